"""The support: a set of arcs in which every component is a tree or has one cycle.

In such a graph each arc can be owned by one of its ends, with no node owning two. So the support is one
pointer for each node, to the far end of its arc. A tree has one node that owns nothing, its root. A cycle is
cut at one marked arc, whose owner serves as the root. An arc of zero gain, and a row's pointer to itself,
which stands for unused supply, are cycles of one arc: they fix the row's potential and tie it to nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.transport.forest import Forest, descend, forest_of, subtree_sums
from jaxsupport.transport.network import Index, Marks, Network, Nodes, minima, sums, take
from jaxsupport.transport.tolerances import tolerances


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
    """An arc outside the support, by its two nodes, and whether there is one at all."""

    row: Int[Array, ""]
    column: Int[Array, ""]
    exists: Bool[Array, ""]


class Arcs(NamedTuple):
    """The support's arcs, by owner. Where there is no arc to a column, `column` is `n` and the data zero."""

    owned: Marks
    by_row: Marks
    row: Index
    column: Index
    gain: Nodes
    cost: Nodes

    def read(self, table: Float[Array, "m n"]) -> Nodes:
        """Each arc's entry in `table`."""
        return jnp.where(self.column < table.shape[1], take(table, (self.row, self.column)), 0)


def arcs_of(gain: Float[Array, "m n"], cost: Float[Array, "m n"], support: Support) -> Arcs:
    """Look up the support's arcs."""
    m, n = gain.shape
    node = jnp.arange(m + n, dtype=support.parent.dtype)
    by_row, joins = node < m, support.parent != node
    row = jnp.where(by_row, node, support.parent)
    column = jnp.where(joins, jnp.where(by_row, support.parent, node) - m, n)
    arcs = Arcs(joins | support.closes, by_row, row, column, support.flow, support.flow)
    return arcs._replace(gain=arcs.read(gain), cost=arcs.read(cost))


def node_totals(m: int, arcs: Arcs, flow: Nodes) -> Nodes:
    """What each row sends and each column receives."""
    arrives = arcs.gain * flow
    far_end = jnp.where(arcs.by_row, m + arcs.column, arcs.row)
    return jnp.where(arcs.by_row, flow, arrives) + sums(
        len(flow), far_end, jnp.where(arcs.by_row, arrives, flow)
    )


def row_potentials(m: int, arcs: Arcs, prices: Float[Array, " n"]) -> Float[Array, " m"]:
    """What a unit of each row's supply costs on the row's support arcs; infinite if it has none."""
    unit_cost = arcs.gain * take(prices, arcs.column) + arcs.cost
    return minima(m, jnp.where(arcs.owned, arcs.row, m), unit_cost)


class Potentials(NamedTuple):
    """Each node's potential as `p * t + q`, where `t` is its root's, and the equation of each cycle.

    Attributes:
        forest: The support with its cycles cut.
        p: Positive. A unit at a node is worth `p` units at its root.
        q: The potentials if `t` were 0.
        loss: For an arc that closes a cycle: what is lost, at the root, of a unit sent round.
        toll: For such an arc: what that costs. Its estimate is `toll - loss * t`.
        fixed: Whether the node is a root whose cycle fixes `t`, as one does unless its gains multiply to 1.
    """

    forest: Forest
    p: Nodes
    q: Nodes
    loss: Nodes
    toll: Nodes
    fixed: Marks


def potentials_of(m: int, support: Support, arcs: Arcs) -> Potentials:
    """Solve `row potential = gain * price + cost` on the support, as far as it is linear."""
    node = jnp.arange(len(support.parent), dtype=support.parent.dtype)
    forest = forest_of(m, jnp.where(support.closes, node, support.parent))
    inverse_gain = 1 / jnp.where(arcs.gain > 0, arcs.gain, 1)
    scale = jnp.where(arcs.by_row, arcs.gain, inverse_gain)
    p, q = descend(forest, scale, jnp.where(arcs.by_row, arcs.cost, -arcs.cost * inverse_gain))
    far_p, far_q = take(p, support.parent), take(q, support.parent)
    sent = jnp.where(arcs.by_row, 1, far_p)
    loss = sent - arcs.gain * jnp.where(arcs.by_row, far_p, 1)
    toll = arcs.cost + jnp.where(arcs.by_row, arcs.gain * far_q, -far_q)
    fixed = support.closes & (jnp.abs(loss) > tolerances().unit_cycle * sent)
    return Potentials(forest, p, q, loss, toll, fixed)


def flows_for(
    support: Support, arcs: Arcs, potentials: Potentials, excess: Nodes, push: Nodes | float
) -> Nodes:
    """The flows that carry away an `excess` at each node. What is left in a tree stays at its root.

    A cycle whose gains multiply to 1 can take any flow, and its closing arc is given `push`.
    """
    forest, p = potentials.forest, potentials.p
    worth = p * excess
    total = sums(len(p), forest.root, worth)
    closing = jnp.where(potentials.fixed, total / jnp.where(potentials.fixed, potentials.loss, 1), push)
    closing = jnp.where(support.closes, closing, 0)
    worth += p * sums(len(p), support.parent, closing * jnp.where(arcs.by_row, arcs.gain, -1))
    upward = subtree_sums(forest, worth) / (p * jnp.where(arcs.by_row | ~arcs.owned, 1, -arcs.gain))
    return jnp.where(support.closes, closing, jnp.where(arcs.owned, upward, 0))


def without(support: Support, leaving: Marks) -> Support:
    """Drop arcs. That may open a cycle, whose mark stays until `with_arc` clears it."""
    node = jnp.arange(len(leaving), dtype=support.parent.dtype)
    parent, closes, flow = support
    return Support(jnp.where(leaving, node, parent), closes & ~leaving, jnp.where(leaving, 0, flow))


def with_arc(
    network: Network, support: Support, loops: Marks, arc: Arc, flow: Array
) -> tuple[Support, Array]:
    """Add `arc` if one of its ends lies in a tree, and say whether it did. `loops` are the one-arc cycles.

    That end takes the arc, and each arc on its path to the root passes to its upper end.
    """
    m = len(network.supply)
    size = len(support.parent)
    node = jnp.arange(size, dtype=support.parent.dtype)
    forest = forest_of(m, support.parent, stuck=loops & support.closes)
    row_root, column_root = take(forest.root, arc.row), take(forest.root, arc.column)
    is_loop = (arc.column < m) | (take(network.gain, (arc.row, arc.column - m)) == 0)
    by_column = (column_root >= 0) & ~is_loop
    added = arc.exists & (by_column | (row_root >= 0))
    owner = added & (node == jnp.where(by_column, arc.column, arc.row))

    on_path = subtree_sums(forest, owner.astype(node.dtype)) > 0
    child = sums(size, jnp.where(on_path & (support.parent != node), support.parent, size), node)
    parent = jnp.where(on_path, child, support.parent)
    return Support(
        jnp.where(owner, jnp.where(by_column, arc.row, arc.column), parent),
        jnp.where(owner, is_loop | (row_root == column_root), support.closes & (forest.root < 0)),
        jnp.where(owner, flow, jnp.where(on_path, take(support.flow, child), support.flow)),
    ), added
