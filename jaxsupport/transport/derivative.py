"""Derivatives of a solution, from the optimality conditions on its support.

On the support, `row_dual = gain * price + cost`, rows send their supply, and each price is the slope of its
penalty. Differentiated, these are the same equations with a quadratic penalty, so one pass down the forest,
one linear defining equation for each tree and one pass up solve them. All of it is differentiable again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsupport.core.precision import finite
from jaxsupport.core.status import Status
from jaxsupport.transport.custom import Custom
from jaxsupport.transport.graph import Graph
from jaxsupport.transport.penalty import Columns, Penalty
from jaxsupport.transport.problem import Transport, TransportSolution
from jaxsupport.transport.support import Potentials, Support, arcs_of, flows_for, potentials_of
from jaxsupport.transport.tolerances import tolerances
from jaxsupport.xla.reductions import take


class Response(NamedTuple):
    """How each column answers a change of its price and of its parameters.

    Attributes:
        pinned: Whether the amount stays at zero or at a kink, whatever the price.
        curvature: Elsewhere, `d price = curvature * d amount + d_slope`.
        d_slope: The change of the slope at a fixed amount.
        d_kink: The change of a pinned amount.
        d_value: The change of `penalty - price * amount` at a fixed price.
    """

    pinned: Bool[Array, " n"]
    curvature: Columns
    d_slope: Columns
    d_kink: Columns
    d_value: Columns


def tangent(
    problem: Transport, d: Transport, solution: TransportSolution, support: Support
) -> dict[str, Any]:
    """The tangents of the solution's fields. They are zero unless it is OPTIMAL."""
    m, n = problem.gain.shape
    graph = Graph(m, n)
    optimal = solution.status == Status.OPTIMAL

    def masked(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.where(optimal, x, 0), tree)

    def guarded(tree: Any) -> Any:
        """Selecting on the way in, as well as on the way out, stops a NaN in reverse mode too."""
        return jax.tree.map(lambda x: jnp.where(optimal, x, jax.lax.stop_gradient(x)), tree)

    arcs = arcs_of(graph, problem.gain, problem.cost, support)
    z, prices, gain, flow = guarded((solution.delivered, solution.prices, arcs.gain, arcs.read(solution.x)))
    arcs = arcs._replace(gain=gain)
    d_gain, d_cost = (jnp.zeros(m + n) if t is None else masked(arcs.read(t)) for t in (d.gain, d.cost))
    d_supply = jnp.zeros(m) if d.supply is None else masked(d.supply)
    response = _response(guarded(problem.penalty), masked(d.penalty), z, prices)

    d_unit_cost = d_gain * take(prices, arcs.column) + d_cost
    potentials = potentials_of(support, arcs._replace(cost=d_unit_cost))
    arrives = graph.sums(arcs.column, d_gain * flow, n)
    d_prices, d_z = _linear_equilibrium(
        graph, potentials, response, z, prices, jnp.concatenate([d_supply, arrives])
    )
    d_flow = flows_for(
        support, arcs, potentials, jnp.concatenate([d_supply, arrives - d_z]), jnp.zeros(m + n)
    )

    # A row's dual follows one of its support arcs or, if it has no supply and so no arc, its cheapest.
    unit_costs = jnp.where(problem.allowed, problem.gain * solution.prices[None] + problem.cost, jnp.inf)
    best = jnp.argmin(unit_costs, axis=1).astype(arcs.column.dtype)
    best = jnp.where(
        jnp.min(unit_costs, axis=1) > (jnp.finfo(z.dtype).max if problem.use_all else 0), n, best
    )
    best = best.at[jnp.where(arcs.owned, arcs.row, m)].set(jnp.where(arcs.joins, arcs.column, n), mode="drop")
    own = arcs._replace(joins=best < n, row=graph.nodes[:m], column=jnp.minimum(best, n - 1))
    d_row_duals = guarded(own.read(problem.gain)) * take(d_prices, own.column)
    d_row_duals += 0 if d.gain is None else masked(own.read(d.gain)) * take(prices, own.column)
    d_row_duals += 0 if d.cost is None else masked(own.read(d.cost))

    d_objective = jnp.sum(guarded(solution.row_duals) * d_supply) + jnp.sum(flow * d_unit_cost)
    return {
        "x": arcs.table(masked(d_flow)),
        "delivered": masked(d_z),
        "objective": masked(d_objective + jnp.sum(response.d_value)),
        "row_duals": masked(d_row_duals),
        "prices": masked(d_prices),
    }


def _response(penalty: Penalty, d_penalty: Penalty, z: Columns, prices: Columns) -> Response:
    tree: Any
    leaves, tree = jax.tree.flatten(penalty)
    d_leaves = tree.flatten_up_to(d_penalty)
    moving = [k for k, leaf in enumerate(d_leaves) if leaf is not None]

    def change(method: str, at: Columns) -> Columns:
        def evaluate(*parameters: Array) -> Columns:
            moved = dict(zip(moving, parameters, strict=True))
            return getattr(jax.tree.unflatten(tree, [moved.get(k, x) for k, x in enumerate(leaves)]), method)(
                at
            )

        along = _defined_jvp if isinstance(penalty, Custom) else jax.jvp
        return along(evaluate, [leaves[k] for k in moving], [d_leaves[k] for k in moving])[1]

    def bend(at: Columns) -> tuple[Columns, Columns]:
        slope, curvature = jax.jvp(penalty._slope, (at,), (jnp.ones_like(at),))
        return slope, finite(curvature)

    empty = z <= 0
    curvature = bend(z)[1]
    smooth = Response(empty, curvature, change("_slope", z), jnp.zeros_like(z), change("_value", z))
    if penalty._smooth:
        return smooth

    # A kink moves so that the pieces on its two sides still meet.
    width = tolerances().kink * jax.lax.stop_gradient(z)
    sides = jnp.stack([z - width, z + width])
    (left, right), curvatures = jax.vmap(bend)(sides)
    explained = 4 * width * jnp.maximum(jnp.max(curvatures, axis=0), curvature)
    kinked = ~empty & (right - left > explained + tolerances().rounding * (jnp.abs(left) + jnp.abs(right)))
    d_left, d_right = jax.vmap(lambda at: change("_value", at))(sides)
    d_kink = jnp.where(kinked, (d_left - d_right) / jnp.where(kinked, right - left, 1), 0)
    d_value = jnp.where(kinked, d_left + (left - prices) * d_kink, smooth.d_value)
    return smooth._replace(pinned=empty | kinked, d_kink=d_kink, d_value=d_value)


def _defined_jvp(
    f: Callable[..., Columns], primals: list[Array], tangents: list[Array]
) -> tuple[Array, Array]:
    """`jax.jvp`, but zero where it meets `0 * inf`, as on the flat side of `max(a - z, 0)**1.5`."""
    defined = jnp.isfinite(jax.jvp(f, primals, [jnp.ones_like(x) for x in primals])[1])
    value, change = jax.jvp(f, primals, [jnp.where(defined, d.T, 0).T for d in tangents])
    return value, jnp.where(defined, change, 0)


def _linear_equilibrium(
    graph: Graph, potentials: Potentials, response: Response, z: Columns, prices: Columns, excess: Array
) -> tuple[Columns, Columns]:
    """The changes of prices and amounts that absorb a change of `excess` at the nodes."""
    m, n, _ = graph
    root, p, q = potentials.root[m:], potentials.p[m:], potentials.q[m:]
    fixed = take(potentials.fixed, root)
    pinned, curvature, d_slope, d_kink, _ = response

    # Each tree is solved for the amount of its flattest column, the lead, whose curvature may be zero.
    stiffness = jax.lax.stop_gradient(jnp.where(pinned | fixed, jnp.inf, curvature / p**2))
    flattest = ~pinned & ~fixed & (stiffness <= take(graph.minima(root, stiffness), root))
    lead = take(jnp.full(graph.size, n).at[root].min(jnp.where(flattest, jnp.arange(n), n)), root)
    is_lead, has_lead, lead = lead == jnp.arange(n), lead < n, jnp.minimum(lead, n - 1)
    # Where a second column is flat too, the optimum is not unique; that column keeps its amount.
    bends = ~pinned & ~is_lead & (curvature * z > jnp.finfo(z.dtype).eps * jnp.abs(prices))
    bends &= curvature > 1 / tolerances().largest_slope
    rate = jnp.where(bends, 1 / jnp.where(bends, curvature, 1), 0)

    # d t = base + growth * (the change of the lead's amount).
    by_cycle = take(potentials.cycle_cost / jnp.where(potentials.fixed, potentials.cycle_loss, 1), root)
    base = jnp.where(fixed, by_cycle, jnp.where(has_lead, take((d_slope - q) / p, lead), 0))
    growth = jnp.where(has_lead, take(jnp.where(is_lead, curvature, 0) / p, lead), 0)
    d_z = d_kink + rate * jnp.where(bends, p * base + q - d_slope, 0)
    d_z_per_lead = jnp.where(is_lead, 1, rate * p * growth)
    spare = graph.sums(potentials.root, potentials.p * excess) - graph.sums(root, p * d_z)
    taken_up = take(graph.sums(root, p * d_z_per_lead), root)
    d_lead = jnp.where(has_lead, take(spare, root) / jnp.where(has_lead, taken_up, 1), 0)
    d_prices = jnp.where(z > 0, p * (base + growth * d_lead) + q, d_slope)
    return d_prices, d_z + d_z_per_lead * d_lead
