"""Finding an extreme entry and its index in one vectorised pass, which `jnp.argmin` is not."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.xla.reductions import largest, smallest

LAST = np.int32(np.iinfo(np.int32).max)
"""Above every rank."""


def ranks(values: Float[Array, "..."], tier: Int[Array, "..."], size: int) -> Int[Array, "..."]:
    """Integers in the order of `tier`, which is 0 or 1, and then of `values`.

    That order has float32's precision, less room for an index below `size`.
    """
    bits = jax.lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    ordered = bits ^ ((bits >> 31) & LAST)
    return ((ordered >> 1) + ((2 * tier - 1) << 30)) & ~_index_bits(size)


def lowest_rank(ranked: Int[Array, " n"], size: int) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """The lowest of some `ranks` or `LAST`s, and the first index that has it."""
    key = smallest(ranked | jax.lax.iota(jnp.int32, len(ranked)))
    return key & ~_index_bits(size), jnp.minimum(key & _index_bits(size), len(ranked) - 1)


def most_positive(values: Float[Array, "m n"]) -> tuple[Int[Array, ""], Int[Array, ""], Bool[Array, ""]]:
    """The row and column of the largest entry, or of one that nearly ties, and whether it is positive."""
    (m, n), integer = values.shape, jnp.dtype(f"int{jnp.finfo(values.dtype).bits}")
    shift = math.ceil(math.log2(n))
    low = _index_bits(m << shift)
    place = jax.lax.broadcasted_iota(integer, (m, n), 0) << shift | jax.lax.broadcasted_iota(
        integer, (m, n), 1
    )
    key = largest(jax.vmap(largest)(jax.lax.bitcast_convert_type(values, integer) & ~low | place))
    index = (key & low).astype(jnp.int32)
    return index >> shift, index & _index_bits(n), key > low


def nearest(values: Float[Array, " n"], avoided: Bool[Array, " n"]) -> Int[Array, ""]:
    """The index of the least value, where NaN is the greatest. Among ties, it is not `avoided` if possible.

    In float64, values that agree to twelve digits may count as tied.
    """
    low = _index_bits(len(values))
    choice = jax.lax.iota(jnp.int32, len(values)) + jnp.where(avoided, low + 1, 0)
    if values.dtype == np.float64 and low < 2**11:
        bits = jax.lax.bitcast_convert_type(values, jnp.int64)
        ordered = bits ^ ((bits >> 63) & np.iinfo(np.int64).max)
        key = smallest(ordered & ~(2 * low + 1) | choice.astype(jnp.int64))
    else:
        key = smallest(jnp.where(values == smallest(values), choice, 2 * low + 2))
    return (key & low).astype(jnp.int32)


def first(marks: Bool[Array, " n"]) -> Int[Array, ""]:
    """The first marked index; the last index if none is marked."""
    return smallest(jnp.where(marks, jax.lax.iota(jnp.int32, len(marks)), len(marks) - 1))


def _index_bits(size: int) -> int:
    return (1 << (size - 1).bit_length()) - 1
