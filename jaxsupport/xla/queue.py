"""A priority queue over a fixed set of items, whose operations are each one pass over one integer vector.

An entry is one integer, with the bits of a float32 weight above and a tag below. So comparing two entries
compares their weights, and a maximum brings its tag along. Weights that differ only in their last bits tie.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.xla.reductions import largest

Priorities = Int[Array, "..."]
"""Non-negative weights in a form that is cheap to compare. A weight of zero is 0."""

Entries = Int[Array, "..."]
"""Priorities with a tag each. They may be compared, too."""


def priorities(weights: Float[Array, "..."], size: int) -> Priorities:
    """The priorities of non-negative `weights`, in a queue of `size` items."""
    return jax.lax.bitcast_convert_type(weights.astype(jnp.float32), jnp.int32) & ~_tag_bits(size)


def tagged(priority: Priorities, tag: Int[Array, "..."]) -> Entries:
    """Attach tags, which are numbers below the size of the queue."""
    return priority | tag


class Queue(NamedTuple):
    """One entry for each item. That of an item that has left the queue is stored as its complement."""

    slots: Entries

    def pop(self) -> tuple[Int[Array, ""], Self]:
        """The waiting item of the highest priority, and the queue without it."""
        items, low = jnp.arange(len(self.slots), dtype=jnp.int32), _tag_bits(len(self.slots))
        item = largest(jnp.where(self.slots < 0, -1, self.slots & ~low | items)) & low
        return item, self._replace(slots=jnp.where(items == item, ~self.slots, self.slots))

    def increase(self, offered: Priorities, tag: Int[Array, ""]) -> Self:
        """Give each waiting item the `offered` priority and the tag, if that priority is higher."""
        higher = (self.slots >= 0) & (offered > self.slots)
        return self._replace(slots=jnp.where(higher, tagged(offered, tag), self.slots))

    def outcome(
        self, first: Entries
    ) -> tuple[Float[Array, " size"], Int[Array, " size"], Bool[Array, " size"]]:
        """Once all have left: each item's weight, its tag, and whether it has kept its `first` entry."""
        last, low = ~self.slots, _tag_bits(len(self.slots))
        return jax.lax.bitcast_convert_type(last & ~low, jnp.float32), last & low, last == first


def _tag_bits(size: int) -> int:
    return (1 << (size - 1).bit_length()) - 1
