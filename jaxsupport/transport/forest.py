"""Sums along the paths of a forest, by pointer jumping: a logarithmic number of wide operations.

Rows and columns alternate on every path, so only the rows jump, two arcs at a time, and the columns follow
in one more operation. A jump below `m` is a row on the way up; `m + v` says that the root `v` is reached.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsupport.transport.network import Index, Marks, Nodes, add_at, take


class Forest(NamedTuple):
    """Parent pointers, and the jumps that they give.

    Attributes:
        up: Each node's parent; a root is its own.
        jumps: Where each row lands after 1, 2, 4, ... jumps.
        root: Each node's root. It is negative where the pointers lead round a cycle instead.
    """

    up: Index
    jumps: Int[Array, "rounds m"]
    root: Index


def forest_of(m: int, up: Index, stuck: Marks | None = None) -> Forest:
    """Follow the pointers `up`. Rows that are `stuck` count as cycles of their own."""
    node = jnp.arange(len(up), dtype=up.dtype)
    above = take(up, up[:m])
    first = jnp.where(above == up[:m], m + above, above)
    first = first if stuck is None else jnp.where(stuck[:m], node[:m], first)

    def double(jump: Array, _: None) -> tuple[Array, Array]:
        return jnp.where(jump < m, take(jump, jump), jump), jump

    most_rows_on_a_path = min(m, len(up) - m + 1)
    last, jumps = jax.lax.scan(double, first, length=max(1, (most_rows_on_a_path - 1).bit_length()))
    return Forest(
        up, jumps, jnp.where(up < m, take(last, up) - m, jnp.where(node < m, take(last, node) - m, node))
    )


def descend(forest: Forest, scale: Nodes, shift: Nodes) -> tuple[Nodes, Nodes]:
    """Where each node's value is `scale * its parent's + shift`, give it as `p * its root's + q`."""
    m = forest.jumps.shape[1]
    up = forest.up
    is_root = up == jnp.arange(len(up))
    scale, shift = jnp.where(is_root, 1, scale), jnp.where(is_root, 0, shift)

    def compose(lower: tuple[Array, Array], upper: tuple[Array, Array], index: Array, go: Array) -> tuple:
        p, q = lower
        return jnp.where(go, p * take(upper[0], index), p), jnp.where(go, p * take(upper[1], index) + q, q)

    rows = compose((scale[:m], shift[:m]), (scale, shift), up[:m], ~is_root[:m])
    rows, _ = jax.lax.scan(lambda maps, jump: (compose(maps, maps, jump, jump < m), None), rows, forest.jumps)
    columns = compose((scale[m:], shift[m:]), rows, up[m:], ~is_root[m:])
    return jnp.concatenate([rows[0], columns[0]]), jnp.concatenate([rows[1], columns[1]])


def subtree_sums(forest: Forest, values: Array) -> Array:
    """The sum of `values` over each node and all below it."""
    m = forest.jumps.shape[1]
    rows = add_at(values[:m], forest.up[m:], values[m:])
    rows, _ = jax.lax.scan(lambda rows, jump: (add_at(rows, jump, rows), None), rows, forest.jumps)
    column = jnp.where(forest.up[:m] < m, len(values), forest.up[:m] - m)
    return jnp.concatenate([rows, add_at(values[m:], column, rows)])


def cycle_leaders(forest: Forest) -> Marks:
    """One row on each cycle of the pointers: the first."""
    m = forest.jumps.shape[1]
    row = jnp.arange(m, dtype=forest.up.dtype)

    def widen(least: Array, jump: Array) -> tuple[Array, None]:
        return jnp.minimum(least, take(least, jump)), None

    least, _ = jax.lax.scan(widen, row, forest.jumps)
    # All the jumps together take a row onto its cycle, from where `least` has seen the whole of it.
    on_cycle = forest.root[:m] + m
    return jnp.pad((on_cycle < m) & (take(least, on_cycle) == row), (0, len(forest.up) - m))
