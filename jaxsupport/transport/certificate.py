"""The plan, its duality gap and its status, recomputed from the problem's own data."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import finite
from jaxsupport.core.status import Status, first_status
from jaxsupport.transport.custom import Custom
from jaxsupport.transport.method import Iterate
from jaxsupport.transport.network import HEADROOM, Network, take
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.problem import Transport, TransportSolution
from jaxsupport.transport.support import arcs_of, node_totals
from jaxsupport.transport.tolerances import tolerances


def screen(problem: Transport, network: Network) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    """Whether the data is invalid, and whether some row or column alone shows it to be infeasible."""
    sound = jnp.isfinite(problem.cost) & jnp.isfinite(problem.gain) & (problem.gain >= 0)
    valid = jnp.all(sound | ~problem.allowed) & jnp.all(jnp.isfinite(problem.supply) & (problem.supply >= 0))
    for parameter in jax.tree.leaves(problem.penalty):
        valid &= jnp.all(jnp.isfinite(parameter))
    valid &= problem.penalty._valid(network.limit)
    stranded = jnp.any((problem.supply > 0) & ~jnp.any(problem.allowed, axis=1)) & problem.use_all
    return ~valid, stranded | jnp.any(network.limit / HEADROOM <= problem.penalty._least())


def certify(
    network: Network, last: Iterate, eps: Array, invalid: Array, infeasible: Array
) -> TransportSolution:
    """The solution at an iterate. The status is STEP_LIMIT if the iterate is running and proves nothing."""
    m, n = network.gain.shape
    tolerance, penalty, supply = tolerances(), network.penalty, network.supply
    arcs = arcs_of(network.gain, network.cost, last.support)
    flow = last.support.flow * take(finite(supply / node_totals(m, arcs, last.support.flow)[:m]), arcs.row)
    x = jnp.zeros((m, n)).at[arcs.row, arcs.column].add(flow, mode="drop")
    totals = node_totals(m, arcs, flow)
    delivered = totals[m:]
    feasible = jnp.all(flow >= 0) & jnp.all(jnp.abs(totals[:m] - supply) <= tolerance.feasibility * supply)

    # Outside the penalty's own range of slopes a price can only weaken the bound.
    prices = jnp.maximum(jnp.minimum(last.prices, penalty._slope(network.limit)), network.empty_price)
    row_duals = finite(network.cheapest(prices))
    wanted, _ = network.wanted(prices, delivered)
    nudged = [delivered * (1 + sign * tolerance.rounding) for sign in (-1, 1)]
    value, best, *nearby = jax.vmap(penalty._value)(jnp.stack([delivered, wanted, *nudged]))
    objective = jnp.sum(value) + jnp.sum(arcs.cost * flow)

    # The objective less the dual bound, as terms that are each at least 0, so that nothing large cancels.
    estimates = arcs.gain * take(prices, arcs.column) + arcs.cost - take(row_duals, arcs.row)
    mismatch = value - best - prices * (delivered - wanted)
    gap = jnp.sum(flow * estimates) + jnp.sum(jnp.abs(mismatch))
    size = jnp.sum(jnp.abs(value)) + jnp.sum(jnp.abs(arcs.cost) * flow)
    rounding = jnp.sum(finite(jnp.maximum(*(jnp.abs(other - value) for other in nearby))))
    allowance = tolerance.gap * size + rounding
    proven = feasible & jnp.isfinite(objective) & jnp.isfinite(gap)

    if isinstance(penalty, Custom):
        invalid |= ~infeasible & (jnp.any(jnp.isnan(wanted)) | jnp.any(mismatch < -allowance))
        invalid |= ~infeasible & ~penalty._convex_at(delivered)
    infeasible |= ~proven & _starved(network, prices)
    status = first_status(
        (invalid, Status.INVALID_INPUT),
        (infeasible, Status.INFEASIBLE),
        (proven & (gap <= allowance), Status.OPTIMAL),
        (proven & (gap <= eps), Status.EPS_OPTIMAL),
        (last.running, Status.STEP_LIMIT),
        otherwise=Status.NUMERICAL_FAILURE,
    )

    def shown(field: Array, blank: float = 0) -> Array:
        return jnp.where(invalid | infeasible, blank, field)

    return TransportSolution(
        status=status,
        steps=last.steps,
        x=shown(x),
        delivered=shown(delivered),
        objective=jnp.where(invalid, jnp.nan, shown(objective, jnp.inf)),
        gap=shown(jnp.where(proven, jnp.maximum(gap, 0), jnp.inf), jnp.inf),
        row_duals=shown(row_duals),
        prices=shown(prices),
        support=shown(jnp.where(arcs.owned[:, None], jnp.stack([arcs.row, arcs.column], 1), -1), -1),
    )


def _starved(network: Network, prices: Columns) -> Bool[Array, ""] | bool:
    """Whether, valued at `prices`, the amounts that make the penalties finite exceed all the supply."""
    least: Float[Array, " n"] | float = network.penalty._least()
    if isinstance(least, float):
        return False
    worth = jnp.maximum(-prices, 0) / tolerances().steepest
    needed = jnp.sum(worth * jnp.maximum(least, 0))
    return (needed > 0) & (needed >= jnp.sum(network.supply * jnp.max(network.gain * worth, axis=1)))
