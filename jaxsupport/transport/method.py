"""Lebedev's method: solve the defining equations, move toward their solution, and change the support."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.roots import Search
from jaxsupport.transport.equilibrium import equilibrium
from jaxsupport.transport.graph import Graph, Index, Marks, Nodes
from jaxsupport.transport.network import Network
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.pricing import price_arcs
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
from jaxsupport.xla.control import select
from jaxsupport.xla.fusion import concat
from jaxsupport.xla.reductions import some, take

PUSH = 2
"""An arc that can take any flow is offered this multiple of its row's supply, so that an arc must leave."""

MOST_REFINEMENTS = 2
"""In a row. Gains of very different sizes magnify rounding errors, which solving again removes."""


class Iterate(NamedTuple):
    """All that one step hands to the next.

    Attributes:
        support: The support, with a feasible plan on it.
        totals: What each row sends and each column receives.
        duals: Each node's potential when its component last reached its target.
        waiting: An entering arc with a cycle at both ends. It joins the support once it has pushed one out.
        refinements: How many steps in a row have ended at their target, but for large rounding errors.
        steps: The steps taken.
        running: Whether there are more to take.
        search: On a GPU, how far the search for the next target has come. A step there makes a fixed number
            of trials, and changes nothing else unless they are enough.
    """

    support: Support
    totals: Nodes
    duals: Nodes
    waiting: Arc
    refinements: Int[Array, ""]
    steps: Int[Array, ""]
    running: Bool[Array, ""]
    search: Search | None = None


def advance(network: Network, current: Iterate, eps: Float[Array, ""]) -> Iterate:
    """Take one step. It keeps the plan feasible and does not raise the objective."""
    support, _, duals, waiting, refinements, steps, *_ = current
    arcs = arcs_of(network.graph, network.gain, network.cost, support)
    m = network.graph.m
    # Supply that rests on a loop may be vast, and says nothing of the size of the row's other flows.
    resting = jnp.where(arcs.gain[:m] == 0, support.flow[:m], 0)
    supply = take(jnp.maximum(network.supply - resting, 0), arcs.row)

    # The target is the optimum on the support. Each component moves toward it until a flow reaches zero.
    target = _target(network, current, arcs, supply)
    length, leaving = _ratio_test(network.graph, support.flow, target.direction, supply, target.component)
    arrived = length[m:] == 1
    emptied = take(arrived & (target.totals[m:] == 0), arcs.column) & (arcs.gain > 0)
    flow, pushed = jnp.maximum(support.flow + length * target.direction, 0), length[0] * target.offer
    moved = without(support._replace(flow=flow), leaving | emptied)
    totals = arcs.totals(moved.flow, support.parent) + pushed * _ends(network.graph, waiting)
    prices = jnp.where(arrived, target.prices, duals[m:])
    # A column that gives back a vast amount may lose to rounding what it wants to keep, and asks again.
    lost = emptied & (support.flow > 0) & take(prices > network.empty_price, arcs.column)
    settled = ~some(leaving | lost) & ~waiting.exists

    # There the arc with the most negative estimate enters, unless rounding errors must be removed first.
    pricing = price_arcs(network, arcs, supply, moved.flow, prices, steps)
    inexact = pricing.inexact | (jnp.abs(totals - target.totals) > tolerances().rounding / 4 * target.totals)
    refine = settled & (refinements < MOST_REFINEMENTS) & some(inexact)
    # Half of `eps` leaves room for the certificate, which counts the rounding errors too.
    enters = settled & ~refine & pricing.best.exists & (pricing.gap > eps / 2)
    entering = select(waiting.exists, waiting, pricing.best._replace(exists=enters))
    support, added = with_arc(moved, arcs, entering, pushed)
    following = Iterate(
        support,
        totals,
        duals=concat([pricing.paid, prices]),
        waiting=entering._replace(exists=enters & ~added),
        refinements=jnp.where(refine, refinements + 1, 0),
        steps=steps + 1,
        running=enters | refine | ~settled,
    )
    if target.search is None:
        return following
    moved_on = select(target.search.trials > 0, current._replace(search=None), following)
    return moved_on._replace(search=target.search)


class _Target(NamedTuple):
    """The optimum on a support, the change of flows that leads there, and which nodes must move together."""

    prices: Columns
    totals: Nodes
    direction: Nodes
    offer: Float[Array, ""]
    component: Index
    search: Search | None


def _target(network: Network, current: Iterate, arcs: Arcs, supply: Nodes) -> _Target:
    support, totals, duals, waiting, refinements, _, running, search = current
    m = network.graph.m
    # A refinement solves for corrections to the potentials, so that its errors are relative to those.
    base = jnp.where(refinements > 0, duals, 0)
    potentials = potentials_of(support, arcs._replace(cost=arcs.unit_costs(base[m:]) - take(base, arcs.row)))
    potentials = potentials._replace(q=potentials.q + base)
    prices, change, search = equilibrium(network, potentials, totals, duals - base, ~running, search)

    offer = jnp.where(waiting.exists, PUSH * take(network.supply, waiting.row), 0)
    missing = concat([network.supply - totals[:m], change]) - offer * _ends(network.graph, waiting)
    push = jnp.where(potentials.cycle_cost < potentials.cycle_loss * (duals - base), PUSH, -PUSH) * supply
    direction = flows_for(support, arcs, potentials, jnp.where(arcs.by_row, missing, -missing), push)
    wanted = concat([network.supply, totals[m:] + change])
    return _Target(prices, wanted, direction, offer, jnp.where(waiting.exists, 0, potentials.root), search)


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
