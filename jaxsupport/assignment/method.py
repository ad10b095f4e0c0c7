"""Shortest augmenting paths, for a minimum with no more rows than columns.

The method is that of Jonker and Volgenant, A shortest augmenting path algorithm for dense and sparse linear
assignment problems, 1987. At all times each matched row has its cheapest column at the present prices. With
more columns than rows, no price is positive and a free column's is zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.xla.control import iterate
from jaxsupport.xla.ranks import first, nearest
from jaxsupport.xla.reductions import is_index, put, some, take

FREE = -1
"""The partner of a row or column that has none."""


class Matching(NamedTuple):
    """The column of each row, the row of each column, and the columns' prices."""

    columns: Int[Array, " m"]
    rows: Int[Array, " n"]
    prices: Float[Array, " n"]


class Search(NamedTuple):
    """Dijkstra's algorithm on the reduced costs, from a free row to the nearest free column.

    Attributes:
        tentative: The shortest known path to each column; NaN once it is settled, so that none is shorter.
        distance: That of each settled column; infinite for the others.
        previous: The last row on the path to each column.
        column: The column that was settled last. Its distance is infinite if none was left within reach.
        row: Its row, from which the search goes on; FREE once the search has ended.
        offset: The distance of that row, less its dual.
    """

    tentative: Float[Array, " n"]
    distance: Float[Array, " n"]
    previous: Int[Array, " n"]
    column: Int[Array, ""]
    row: Int[Array, ""]
    offset: Float[Array, ""]


def augment(
    cost: Float[Array, "m n"], matching: Matching
) -> tuple[Matching, Bool[Array, ""], Bool[Array, " n"]]:
    """Match the first free row. Returns the matching, whether a path was found, and the columns searched."""
    search = _shortest_path(cost, matching)
    settled, length = search.distance < jnp.inf, take(search.distance, search.column)
    found = (length < jnp.inf) & (take(matching.rows, search.column) == FREE)
    prices = matching.prices - jnp.where(found & settled, jnp.maximum(length - search.distance, 0), 0)

    def flip(path: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        column, columns, rows = path
        row = take(search.previous, column)
        return take(columns, row), put(columns, row, column), put(rows, column, row)

    path = jnp.where(found, search.column, FREE), matching.columns, matching.rows
    _, columns, rows = iterate(flip, path, lambda path: path[0] != FREE)
    return Matching(columns, rows, prices), found, settled


def _shortest_path(cost: Float[Array, "m n"], matching: Matching) -> Search:
    (_, n), (columns, rows, prices) = cost.shape, matching

    def settle_nearest(search: Search) -> Search:
        through_row = take(cost, search.row) - prices + search.offset
        shorter = through_row < search.tentative
        previous = jnp.where(shorter, search.row, search.previous)
        tentative = jnp.where(shorter, through_row, search.tentative)
        # Among equally near columns a free one comes first, which ends the search.
        column = nearest(tentative, avoided=rows != FREE)
        length = take(tentative, column)
        row = jnp.where(length < jnp.inf, take(rows, column), FREE)
        dual = take(cost.reshape(-1), jnp.maximum(row, 0) * n + column) - take(prices, column)
        tentative = jnp.where(is_index(column, n), jnp.nan, tentative)
        return Search(tentative, put(search.distance, column, length), previous, column, row, length - dual)

    far, zeros = jnp.full_like(prices, jnp.inf), jnp.zeros_like(rows)
    row = jnp.where(some(columns == FREE), first(columns == FREE), FREE)
    search = Search(far, far, zeros, zeros[0], row, jnp.zeros_like(far[0]))
    return iterate(settle_nearest, search, lambda search: search.row != FREE)
