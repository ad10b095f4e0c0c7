"""The support: a spanning tree of the rows and columns, kept as an Euler tour.

A walk round the tree crosses each arc twice, once forward (from its row to its column) and once backward.
The tour numbers these crossings, and one visit to each node. Whatever comes after an arc's forward crossing
and before its backward one lies on the side of its column. So comparisons alone find the path between two
nodes, and a pivot only rotates two stretches of the tour. Both are a few operations on whole vectors, where
parent pointers would have to be followed one by one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsupport.transport.graph import Graph, Index, Marks, Nodes
from jaxsupport.xla.reductions import is_index, put, take

Scalar = Int[Array, ""]


class Tree(NamedTuple):
    """The arcs, and the tour. Of the `m + n` places for arcs, the one numbered `root` is never used.

    Attributes:
        row: Each arc's row.
        column: The node of each arc's column.
        forward: When the tour crosses each arc forward.
        backward: When it comes back.
        visit: When it visits each node.
        root: The column from which the potentials are measured.
    """

    row: Index
    column: Index
    forward: Index
    backward: Index
    visit: Index
    root: Scalar

    @property
    def length(self) -> int:
        """The length of the tour."""
        return 3 * len(self.visit) - 2

    @property
    def used(self) -> Marks:
        """The places that hold an arc."""
        return jnp.arange(len(self.row), dtype=jnp.int32) != self.root

    def beyond(self, node: Scalar) -> Marks:
        """For each arc, whether `node` lies on the side of its column."""
        return _between(self.forward, take(self.visit, node), self.backward)

    def column_side(self, arc: Scalar) -> Marks:
        """The nodes that lie on the side of an arc's column."""
        return _between(take(self.forward, arc), self.visit, take(self.backward, arc))

    def time_from(self, node: Scalar) -> Index:
        """How long after `node` the tour first crosses each arc. Along a path from `node`, this rises."""
        start = take(self.visit, node)
        return jnp.minimum(*(_wrap(time - start, self.length) for time in (self.forward, self.backward)))

    def exchange(self, leaving: Scalar, row: Scalar, column: Scalar) -> "Tree":
        """Put the arc from `row` to `column` in the place of one on the path between them.

        The new tour crosses the new arc, goes round its column's side from the column on, crosses back, and
        goes round the other side from the row on.
        """
        # The leaving arc's crossings cut the tour in two. The first of them leads to the side of `column`.
        forward, backward = take(self.forward, leaving), take(self.backward, leaving)
        same_way = _between(forward, take(self.visit, column), backward)
        out, back = jnp.where(same_way, forward, backward), jnp.where(same_way, backward, forward)

        def since_out(time: Array) -> Array:
            return _wrap(time - out, self.length)

        cut = since_out(back)
        at_row, at_column = since_out(take(self.visit, row)), since_out(take(self.visit, column))

        def moved(time: Index) -> Index:
            time = since_out(time)
            on_column_side = 1 + _wrap(time - at_column, cut - 1)
            on_row_side = cut + 1 + _wrap(time - at_row, self.length - cut - 1)
            return jnp.where(time < cut, on_column_side, on_row_side)

        return Tree(
            put(self.row, leaving, row),
            put(self.column, leaving, column),
            jnp.where(is_index(leaving, len(self.row)), 0, moved(self.forward)),
            jnp.where(is_index(leaving, len(self.row)), cut, moved(self.backward)),
            moved(self.visit),
            self.root,
        )

    def hang(self, graph: Graph, values: Nodes) -> tuple[Index, Nodes]:
        """Hang the tree from its root: each node's parent, and the value of the arc that leads there."""
        child = jnp.where(self.used, jnp.where(self.beyond(self.root), self.row, self.column), self.root)
        arc = graph.sums(child, graph.nodes)
        parent = take(self.row + self.column, arc) - graph.nodes
        inherited = jnp.where(self.used, take(values, arc), jnp.zeros_like(values))
        return jnp.where(self.used, parent, self.root), inherited


def tree_of(graph: Graph, parent: Index, size: Index, root: Scalar) -> Tree:
    """The tree in which arc `k` joins node `k`, whose subtree has `size[k]` nodes, to its parent."""
    node, is_row = graph.nodes, graph.nodes < graph.m
    # A subtree's stretch of the tour has a visit and two crossings for each node.
    stretch = jnp.where(node == root, 0, 3 * size)

    def line_up(taken: Index, child: tuple[Scalar, Scalar]) -> tuple[Index, Scalar]:
        above, length = child
        return put(taken, above, take(taken, above) + length), take(taken, above)

    _, earlier_siblings = jax.lax.scan(line_up, jnp.zeros_like(node), (parent, stretch))
    _, visit = graph.path_sums(parent, earlier_siblings + 2)
    down, up = (jnp.where(node == root, 0, time) for time in (visit - 1, visit + stretch - 2))
    row, column = ends(graph, parent)
    return Tree(row, column, jnp.where(is_row, up, down), jnp.where(is_row, down, up), visit, root)


def ends(graph: Graph, parent: Index) -> tuple[Index, Index]:
    """The row and the column of the arc from each node to its parent. The root's are of no meaning."""
    return jnp.minimum(jnp.minimum(graph.nodes, parent), graph.m - 1), jnp.maximum(graph.nodes, parent)


def potentials_on(graph: Graph, parent: Index, cost: Nodes, at_root: Array | float = 0.0) -> Nodes:
    """The potentials that add up to `cost` at the ends of the arc from each node to its parent."""
    sign = jnp.where(graph.nodes < graph.m, -1, 1)
    # The root's potential enters the sums first, where it may cancel a huge cost before that rounds the rest.
    below_root = (take(parent, parent) == parent) & (parent != graph.nodes)
    _, sums = graph.path_sums(parent, sign * cost + jnp.where(below_root, at_root, 0))
    return jnp.where(parent == graph.nodes, at_root, sign * sums)


def flows_on(graph: Graph, parent: Index, mass: Nodes) -> Nodes:
    """The flow between each node and its parent, if every node is to send or receive its `mass`."""
    sign = jnp.where(graph.nodes < graph.m, 1, -1)
    return jnp.where(parent == graph.nodes, 0, sign * graph.subtree_sums(parent, sign * mass))


def _between(start: Array, time: Array, end: Array) -> Marks:
    """Whether a tour that is at `start` comes to `time` before `end`."""
    return (start - time) ^ (end - time) ^ (end - start) < 0  # An odd number of these is negative.


def _wrap(time: Array, length: Array | int) -> Array:
    """`time % length`, for a time that is less than one round behind."""
    return jnp.where(time < 0, time + length, time)
