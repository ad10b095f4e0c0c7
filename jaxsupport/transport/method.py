"""Lebedev's method: solve the defining equations, move toward their solution, and change the support."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.loop import select
from jaxsupport.core.precision import finite
from jaxsupport.core.reductions import best, some, take, total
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

PATIENCE = 8
"""After this many steps for each node the method may be cycling on ties, and rows enter in a changing order."""


class Iterate(NamedTuple):
    """All that one step hands to the next.

    Attributes:
        support: The support, with a feasible plan on it.
        totals: What each row sends and each column receives.
        duals: Each node's potential when its component last reached its target.
        waiting: An entering arc with a cycle at both ends. It joins the support once it has pushed one out.
        refining: Whether the next step is only to remove the rounding errors of the last.
        steps: The steps taken.
        running: Whether there are more to take.
    """

    support: Support
    totals: Nodes
    duals: Nodes
    waiting: Arc
    refining: Bool[Array, ""]
    steps: Int[Array, ""]
    running: Bool[Array, ""]


def advance(network: Network, current: Iterate, eps: Float[Array, ""]) -> Iterate:
    """Take one step. It keeps the plan feasible and does not raise the objective."""
    support, totals, duals, waiting, refining, steps, running = current
    graph, m = network.graph, network.graph.m
    arcs = arcs_of(graph, network.gain, network.cost, support)
    potentials = potentials_of(support, arcs)
    supply = take(network.supply, arcs.row)

    # The target is the optimum on the support. Each component moves toward it until a flow reaches zero.
    target_prices, wanted = equilibrium(network, potentials, totals, duals, ~running)
    target = jnp.concatenate([network.supply, wanted])
    offer = jnp.where(waiting.exists, PUSH * take(network.supply, waiting.row), 0)
    offered = offer * _ends(graph, waiting)
    excess = jnp.where(arcs.by_row, 1, -1) * (target - totals - offered)
    direction = flows_for(
        support, arcs, potentials, excess, jnp.where(potentials.toll < 0, PUSH, -PUSH) * supply
    )
    component = jnp.where(waiting.exists, 0, potentials.root)
    length, leaving = _ratio_test(graph, support.flow, direction, supply, component)
    arrived = length[m:] == 1
    emptied = take(arrived & (wanted == 0), arcs.column) & (arcs.gain > 0)
    moved = without(
        support._replace(flow=jnp.maximum(support.flow + length * direction, 0)), leaving | emptied
    )
    totals = arcs.totals(moved.flow, support.parent) + length[0] * offered
    prices = jnp.where(arrived, target_prices, duals[m:])

    # At the target, the arc with the most negative estimate enters; if there is none, the plan is optimal.
    settled = ~some(leaving) & ~waiting.exists
    candidate, paid, gap = _price(network, arcs, supply, prices, steps)
    # Half of `eps` leaves room for the certificate, which counts the rounding errors too.
    candidate = candidate._replace(exists=candidate.exists & settled & (gap > eps / 2))
    support, added = with_arc(moved, arcs, select(waiting.exists, waiting, candidate), length[0] * offer)
    waiting = candidate._replace(exists=candidate.exists & ~added)
    ended = settled & ~candidate.exists
    refining = ended & ~refining & some(jnp.abs(totals - target) > tolerances().rounding / 4 * target)
    duals = jnp.concatenate([finite(paid), prices])
    return Iterate(support, totals, duals, waiting, refining, steps + 1, refining | ~ended)


def _ends(graph: Graph, arc: Arc) -> Nodes:
    """What a unit of flow on `arc` adds to each node's total."""
    return jnp.where(graph.nodes == arc.row, 1, jnp.where(graph.nodes == arc.column, arc.gain, 0))


def _ratio_test(
    graph: Graph, flow: Nodes, direction: Nodes, supply: Nodes, component: Index
) -> tuple[Nodes, Marks]:
    """The share of the way that each node's component can go, and the arcs that stop it."""
    blocks = flow + direction < -tolerances().flow * supply
    ratio = jnp.where(blocks, flow / -direction, 1)
    length = take(graph.minima(component, ratio), component)
    return length, blocks & (ratio <= length)


def _price(
    network: Network, arcs: Arcs, arc_supply: Nodes, prices: Columns, steps: Int[Array, ""]
) -> tuple[Arc, Float[Array, " m"], Float[Array, ""]]:
    """The best arc of the row that stands to save most, the rows' potentials, and what all rows could save."""
    (m, n, _), supply, tolerance = network.graph, network.supply, tolerances().estimate
    paid = network.graph.minima(arcs.row, jnp.where(arcs.owned, arcs.unit_costs(prices), jnp.inf), m)
    # An arc must beat the rounding of its own price, and of the support's costs, from which prices are made.
    cheapest = network.cheapest(prices + tolerance * jnp.abs(prices))
    saving = jnp.where(paid < jnp.inf, jnp.maximum(supply * (paid - cheapest), 0), 0)
    worthwhile = saving > tolerance * total(jnp.abs(arcs.cost) * arc_supply) / (m + n)
    gap = total(saving)
    shuffled = (
        (jnp.arange(m, dtype=jnp.uint32) + 1) * (steps.astype(jnp.uint32) * np.uint32(2654435761))
    ) >> 16
    # As shares of the whole, savings of any magnitude are in the range that `best` can tell apart.
    row, exists = best(jnp.where(steps < PATIENCE * (m + n), saving / gap, shuffled), worthwhile)
    column = network.cheapest_node(row, prices + tolerance * jnp.abs(prices))
    gain = jnp.where(column < m, 0, take(network.gain.reshape(-1), row * n + jnp.maximum(column - m, 0)))
    return Arc(row, column, gain, exists), paid, gap
