"""The support: a set of arcs in which every component is a tree or has one cycle.

In such a graph each arc can be owned by one of its ends, with no node owning two. So the support is one
pointer for each node, to the far end of its arc. A tree has one node that owns nothing, its root. A cycle is
cut at one marked arc, whose owner serves as the root. An arc of zero gain, and a row's pointer to itself,
which stands for unused supply, are loops: they fix the row's potential and tie it to nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.transport.graph import Graph, Index, Marks, Nodes
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.tolerances import tolerances
from jaxsupport.xla.fusion import stack
from jaxsupport.xla.reductions import some_of_each, take


class Support(NamedTuple):
    """The arc that each node owns.

    Attributes:
        parent: The arc's far end; the node itself if it owns none, or is a row with unused supply.
        closes: Whether the arc is the one at which a cycle is cut.
        flow: What the arc carries.
    """

    parent: Index
    closes: Marks
    flow: Nodes


class Arc(NamedTuple):
    """An arc outside the support: its two nodes, its gain, and whether there is such an arc at all."""

    row: Int[Array, ""]
    column: Int[Array, ""]
    gain: Float[Array, ""]
    exists: Bool[Array, ""]


class Arcs(NamedTuple):
    """The support's arcs, by owner. One that `joins` no two nodes has zero data, and any column."""

    graph: Graph
    owned: Marks
    joins: Marks
    by_row: Marks
    row: Index
    column: Index
    gain: Nodes
    cost: Nodes

    def read(self, table: Float[Array, "m n"]) -> Nodes:
        """Each arc's entry in `table`."""
        return jnp.where(self.joins, take(table.reshape(-1), self.row * table.shape[1] + self.column), 0)

    def table(self, values: Nodes) -> Float[Array, "m n"]:
        """The table that holds each arc's value, and zeros elsewhere."""
        m, n, _ = self.graph
        return self.graph.sums(self.row * n + self.column, jnp.where(self.joins, values, 0), m * n).reshape(
            m, n
        )

    def unit_costs(self, prices: Columns) -> Nodes:
        """What a unit sent on each arc costs."""
        return self.gain * take(prices, self.column) + self.cost

    def totals(self, flow: Nodes, parent: Index) -> Nodes:
        """What each row sends and each column receives."""
        arrives = self.gain * flow
        return jnp.where(self.by_row, flow, arrives) + self.graph.sums(
            parent, jnp.where(self.by_row, arrives, flow)
        )


def arcs_of(graph: Graph, gain: Float[Array, "m n"], cost: Float[Array, "m n"], support: Support) -> Arcs:
    """Look up the support's arcs."""
    m, node, parent = graph.m, graph.nodes, support.parent
    by_row, joins = node < m, parent != node
    row, column = jnp.minimum(jnp.minimum(node, parent), m - 1), jnp.maximum(jnp.maximum(node, parent) - m, 0)
    arcs = Arcs(graph, joins | support.closes, joins, by_row, row, column, support.flow, support.flow)
    return arcs._replace(gain=arcs.read(gain), cost=arcs.read(cost))


class Potentials(NamedTuple):
    """Each node's potential as `p * t + q`, where `t` is its root's, and the equation of each cycle.

    Attributes:
        root: Each node's root.
        p: Positive. A unit at a node is worth `p` units at its root.
        q: The potentials if `t` were 0.
        cycle_loss: For an arc that closes a cycle: what is lost, at the root, of a unit sent round.
        cycle_cost: For such an arc: what that costs. Its estimate is `cycle_cost - cycle_loss * t`.
        fixed: Whether the node is a root whose cycle fixes `t`, as one does unless its gains multiply to 1.
    """

    root: Index
    p: Nodes
    q: Nodes
    cycle_loss: Nodes
    cycle_cost: Nodes
    fixed: Marks


def _cut(graph: Graph, support: Support) -> Index:
    return jnp.where(support.closes, graph.nodes, support.parent)


def potentials_of(support: Support, arcs: Arcs) -> Potentials:
    """Solve `row potential = gain * price + cost` on the support, as far as it is linear."""
    inverse_gain = 1 / jnp.where(arcs.gain > 0, arcs.gain, 1)
    scale = jnp.where(arcs.by_row, arcs.gain, inverse_gain)
    root, p, q = arcs.graph.descend(
        _cut(arcs.graph, support), scale, jnp.where(arcs.by_row, arcs.cost, -arcs.cost * inverse_gain)
    )
    far_p, far_q = take(p, support.parent), take(q, support.parent)
    sent = jnp.where(arcs.by_row, 1, far_p)
    loss = sent - arcs.gain * jnp.where(arcs.by_row, far_p, 1)
    cost = arcs.cost + jnp.where(arcs.by_row, arcs.gain * far_q, -far_q)
    return Potentials(
        root, p, q, loss, cost, support.closes & (jnp.abs(loss) > tolerances().unit_cycle * sent)
    )


def flows_for(support: Support, arcs: Arcs, potentials: Potentials, excess: Nodes, push: Nodes) -> Nodes:
    """The flows that carry away an `excess` at each node. What is left in a tree stays at its root.

    A cycle whose gains multiply to 1 can take any flow, and its closing arc is given `push`.
    """
    graph, (root, p, _, loss, _, fixed) = arcs.graph, potentials
    closing = jnp.where(fixed, graph.sums(root, p * excess) / jnp.where(fixed, loss, 1), push)
    closing = jnp.where(support.closes, closing, 0)
    excess += graph.sums(support.parent, closing * jnp.where(arcs.by_row, arcs.gain, -1))
    upward = graph.subtree_sums(_cut(graph, support), p * excess) / (
        p * jnp.where(arcs.by_row | ~arcs.owned, 1, -arcs.gain)
    )
    return jnp.where(support.closes, closing, jnp.where(arcs.owned, upward, 0))


def without(support: Support, leaving: Marks) -> Support:
    """Drop arcs. That may open a cycle, whose mark stays until `with_arc` clears it."""
    parent, closes, flow = support
    return Support(
        jnp.where(leaving, jnp.arange(len(parent), dtype=parent.dtype), parent),
        closes & ~leaving,
        jnp.where(leaving, 0, flow),
    )


def with_arc(support: Support, arcs: Arcs, arc: Arc, flow: Array) -> tuple[Support, Bool[Array, ""]]:
    """Add `arc` if one of its ends lies in a tree, and say whether it did.

    That end takes the arc, and each arc on its path to the root passes to its upper end.
    """
    graph, node = arcs.graph, arcs.graph.nodes
    parent = jnp.where(arcs.gain == 0, node, support.parent)
    end, marks = graph.paths(parent, node[:, None] == stack([arc.row, arc.column])[None])
    free = (parent == node) & ~support.closes
    from_row, from_column = marks.T
    row_in_tree, column_in_tree, same_tree = some_of_each(
        free & from_row, free & from_column & (arc.gain > 0), free & from_row & from_column
    )
    by_column, added = column_in_tree, arc.exists & (row_in_tree | column_in_tree)
    owner = added & (node == jnp.where(by_column, arc.column, arc.row))
    on_path = added & jnp.where(by_column, from_column, from_row)
    child = graph.sums(parent, jnp.where(on_path & ~free, node, 0))
    return Support(
        jnp.where(
            owner, jnp.where(by_column, arc.row, arc.column), jnp.where(on_path, child, support.parent)
        ),
        jnp.where(owner, (arc.gain == 0) | same_tree, support.closes & ~take(free, end)),
        jnp.where(owner, flow, jnp.where(on_path, take(support.flow, child), support.flow)),
    ), added
