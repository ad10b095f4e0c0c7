"""Lebedev's method: solve the defining equations, move toward their solution, and change the support."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.loop import select
from jaxsupport.transport.equilibrium import equilibrium
from jaxsupport.transport.network import Index, Marks, Network, Nodes, minima, take
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.support import (
    Arc,
    Arcs,
    Support,
    arcs_of,
    flows_for,
    node_totals,
    potentials_of,
    row_potentials,
    with_arc,
    without,
)
from jaxsupport.transport.tolerances import tolerances

PUSH = 2
"""An arc that can take any flow is offered this multiple of its row's supply, so that some arc must leave."""


class Iterate(NamedTuple):
    """All that one step hands to the next.

    Attributes:
        support: The support, with a feasible plan on it.
        prices: Each column's price when its component last reached its target.
        waiting: An entering arc with a cycle at both ends. It joins the support once it has pushed an arc out.
        steps: The steps taken.
        running: Whether there are more to take.
    """

    support: Support
    prices: Columns
    waiting: Arc
    steps: Int[Array, ""]
    running: Bool[Array, ""]


def advance(network: Network, current: Iterate, eps: Float[Array, ""]) -> Iterate:
    """Take one step. It keeps the plan feasible and does not raise the objective."""
    support, prices, waiting, steps, running = current
    m = len(network.supply)
    arcs = arcs_of(network.gain, network.cost, support)
    potentials = potentials_of(m, support, arcs)
    totals = node_totals(m, arcs, support.flow)
    unsent, delivered = network.supply - totals[:m], totals[m:]

    # The target is the optimum on the support. Each component moves toward it until a flow reaches zero.
    guess = jnp.concatenate([jnp.nan_to_num(row_potentials(m, arcs, prices), posinf=0), prices])
    target_prices, wanted = equilibrium(network, potentials, delivered, unsent, guess, ~running)
    offer, displaced = _offer(network, waiting)
    excess = jnp.concatenate([unsent, delivered - wanted]) + displaced
    supply = take(network.supply, arcs.row)
    direction = flows_for(
        support, arcs, potentials, excess, jnp.where(potentials.toll < 0, PUSH, -PUSH) * supply
    )
    component = _joined(potentials.forest.root, waiting)
    length, leaving = _ratio_test(support.flow, direction, supply, component)
    support = support._replace(flow=jnp.maximum(support.flow + length * direction, 0))
    arrived = length == 1
    prices = jnp.where(arrived[m:], target_prices, prices)
    emptied = take(arrived[m:] & (wanted == 0), arcs.column) & (arcs.gain > 0)
    support = without(support, leaving | emptied)

    # At the target, the arc with the most negative estimate enters; if there is none, the plan is optimal.
    settled = ~jnp.any(leaving) & ~waiting.exists
    candidate, gap = _price(network, arcs, support.flow, prices)
    entering = select(
        waiting.exists, waiting, candidate._replace(exists=candidate.exists & settled & (gap > eps))
    )
    support, added = with_arc(network, support, arcs.gain == 0, entering, offer * take(length, waiting.row))
    broken = jnp.any(jnp.isnan(wanted))
    following = Iterate(
        support,
        jnp.where(jnp.isnan(wanted), jnp.nan, prices),
        entering._replace(exists=entering.exists & ~added & ~waiting.exists),
        steps + 1,
        (entering.exists | ~settled) & ~broken,
    )
    return select(running, following, current)


def _offer(network: Network, waiting: Arc) -> tuple[Float[Array, ""], Nodes]:
    """The flow offered to a waiting arc, and the excess that it would cause at its two ends."""
    m, n = network.gain.shape
    node = jnp.arange(m + n)
    offer = jnp.where(waiting.exists, PUSH * take(network.supply, waiting.row), 0)
    gain = take(network.gain, (waiting.row, waiting.column - m))
    return offer, offer * jnp.where(node == waiting.row, -1, jnp.where(node == waiting.column, gain, 0))


def _joined(root: Index, waiting: Arc) -> Index:
    """Label the components, counting the two that a waiting arc joins as one."""
    return jnp.where(waiting.exists & (root == take(root, waiting.column)), take(root, waiting.row), root)


def _ratio_test(flow: Nodes, direction: Nodes, supply: Nodes, component: Index) -> tuple[Nodes, Marks]:
    """The share of the way that each node's component can go, and the arcs that stop it."""
    blocks = flow + direction < -tolerances().flow * supply
    ratio = jnp.where(blocks, flow / -direction, 1)
    length = take(minima(len(flow), component, ratio), component)
    return length, blocks & (ratio <= length)


def _price(network: Network, arcs: Arcs, flow: Nodes, prices: Columns) -> tuple[Arc, Float[Array, ""]]:
    """The best arc of the row that stands to gain most, and the sum of what all rows stand to gain."""
    m = len(network.supply)
    paid = row_potentials(m, arcs, prices)
    saving = jnp.where(network.supply > 0, network.supply * (paid - network.cheapest(prices)), 0)
    scale = network.supply * jnp.abs(paid) + jnp.sum(jnp.abs(arcs.cost) * flow) / m
    worthwhile = saving > tolerances().estimate * scale
    row = jnp.argmax(jnp.where(worthwhile, saving, 0)).astype(arcs.row.dtype)
    return Arc(row, best_node(network, row, prices), jnp.any(worthwhile)), jnp.sum(saving)


def best_node(network: Network, row: Int[Array, ""], prices: Columns) -> Int[Array, ""]:
    """The node of a row's cheapest column; the row itself if it does best to keep its supply."""
    unit_costs = take(network.gain, row) * prices + take(network.cost, row)
    column = len(network.supply) + jnp.argmin(unit_costs).astype(row.dtype)
    return jnp.where(jnp.min(unit_costs) > 0, row, column) if network.may_idle else column
