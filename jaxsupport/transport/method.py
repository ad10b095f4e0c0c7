"""Lebedev's method: solve the defining equations, move toward their solution, and change the support."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.loop import select
from jaxsupport.core.precision import dot, finite
from jaxsupport.core.reductions import best, take, total
from jaxsupport.transport.equilibrium import equilibrium
from jaxsupport.transport.graph import Graph, Index, Marks, Nodes
from jaxsupport.transport.network import Network
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.support import (
    Arc,
    Arcs,
    Support,
    arcs_of,
    flows_for,
    potentials_of,
    with_arc,
    without,
)
from jaxsupport.transport.tolerances import tolerances

PUSH = 2
"""An arc that can take any flow is offered this multiple of its row's supply, so that an arc must leave."""


class Iterate(NamedTuple):
    """All that one step hands to the next.

    Attributes:
        support: The support, with a feasible plan on it.
        duals: Each node's potential when its component last reached its target.
        waiting: An entering arc with a cycle at both ends. It joins the support once it has pushed an arc out.
        steps: The steps taken.
        running: Whether there are more to take.
    """

    support: Support
    duals: Nodes
    waiting: Arc
    steps: Int[Array, ""]
    running: Bool[Array, ""]


def advance(network: Network, current: Iterate, eps: Float[Array, ""], max_steps: Array) -> Iterate:
    """Take one step. It keeps the plan feasible and does not raise the objective."""
    support, duals, waiting, steps, running = current
    graph, m, active = network.graph, network.graph.m, running & (steps < max_steps)
    arcs = arcs_of(graph, network.gain, network.cost, support)
    potentials = potentials_of(support, arcs)
    delivered = arcs.totals(support.flow, support.parent)[m:]
    supply = take(network.supply, arcs.row)

    # The target is the optimum on the support. Each component moves toward it until a flow reaches zero.
    target_prices, wanted = equilibrium(network, potentials, delivered, duals, ~active)
    offer = jnp.where(waiting.exists, PUSH * take(network.supply, waiting.row), 0)
    excess = jnp.pad(delivered - wanted, (m, 0)) + offer * _incidence(graph, waiting)
    direction = flows_for(
        support, arcs, potentials, excess, jnp.where(potentials.toll < 0, PUSH, -PUSH) * supply
    )
    length, leaving = _ratio_test(
        graph, support.flow, direction, supply, jnp.where(waiting.exists, 0, potentials.root)
    )
    support = support._replace(flow=jnp.maximum(support.flow + length * direction, 0))
    arrived = length[m:] == 1
    prices = jnp.where(arrived, target_prices, duals[m:])
    support = without(support, leaving | (take(arrived & (wanted == 0), arcs.column) & (arcs.gain > 0)))

    # At the target, the arc with the most negative estimate enters; if there is none, the plan is optimal.
    settled = ~jnp.any(leaving) & ~waiting.exists
    candidate, paid, gap = _price(network, arcs, support.flow, prices)
    candidate = candidate._replace(exists=candidate.exists & settled & (gap > eps))
    entering = select(waiting.exists, waiting, candidate)
    support, added = with_arc(support, arcs, entering, offer * length[0])
    waiting = candidate._replace(exists=candidate.exists & ~added)
    duals = jnp.concatenate([finite(paid), prices])
    return select(active, Iterate(support, duals, waiting, steps + 1, candidate.exists | ~settled), current)


def _incidence(graph: Graph, arc: Arc) -> Nodes:
    """The excess that a unit of flow on `arc` causes at each node."""
    return jnp.where(graph.nodes == arc.row, -1, jnp.where(graph.nodes == arc.column, arc.gain, 0))


def _ratio_test(
    graph: Graph, flow: Nodes, direction: Nodes, supply: Nodes, component: Index
) -> tuple[Nodes, Marks]:
    """The share of the way that each node's component can go, and the arcs that stop it."""
    blocks = flow + direction < -tolerances().flow * supply
    ratio = jnp.where(blocks, flow / -direction, 1)
    length = take(graph.minima(component, ratio), component)
    return length, blocks & (ratio <= length)


def _price(network: Network, arcs: Arcs, flow: Nodes, prices: Columns) -> tuple[Arc, Array, Float[Array, ""]]:
    """The best arc of the row that stands to gain most, the rows' potentials, and what all rows could gain."""
    m, supply = len(network.supply), network.supply
    paid = network.graph.minima(arcs.row, jnp.where(arcs.owned, arcs.unit_costs(prices), jnp.inf), m)
    saving = jnp.where(paid < jnp.inf, supply * (paid - network.cheapest(prices)), 0)
    spent, gap = dot(jnp.abs(arcs.cost), flow), total(saving)
    worthwhile = saving > tolerances().estimate * (supply * jnp.abs(paid) + spent / m)
    # As shares of the whole, savings of any magnitude are in the range that `best` can tell apart.
    row, exists = best(saving / gap, worthwhile)
    column = network.cheapest_node(row, prices)
    gain = jnp.where(
        column < m, 0, take(network.gain.reshape(-1), row * len(prices) + jnp.maximum(column - m, 0))
    )
    return Arc(row, column, gain, exists), paid, gap
