"""Derivatives of a solution, from the optimality conditions on its tree.

On the tree, the flows are linear in the masses and the potentials are linear in the costs. So the plan's
derivative in the costs is zero, as is that of the duals in the masses, but for their centring.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.status import Status
from jaxsupport.optimal_transport.problem import OptimalTransport, OptimalTransportSolution
from jaxsupport.optimal_transport.tree import ends, flows_on, potentials_on
from jaxsupport.transport.graph import Graph, Index, Marks
from jaxsupport.xla.reductions import take


def tangent(
    problem: OptimalTransport, d: OptimalTransport, solution: OptimalTransportSolution, artificial: Marks
) -> dict[str, Any]:
    """The tangents of the solution's fields. They are zero unless it is OPTIMAL.

    `artificial` marks the nodes whose arc to their parent is.
    """
    m, n = problem.cost.shape
    graph, optimal = Graph(m, n), solution.status == Status.OPTIMAL
    has_mass = optimal & (jnp.sum(problem.demand) > 0)
    supply, demand = (jnp.where(has_mass, x, 1) for x in (problem.supply, problem.demand))
    d_supply, d_demand = (
        jnp.zeros(size) if t is None else jnp.where(has_mass, t, 0)
        for t, size in ((d.supply, m), (d.demand, n))
    )
    # The solver scales the demand to the supply's total.
    share, scale = demand / demand.sum(), supply.sum() / demand.sum()
    d_share = (d_demand - share * d_demand.sum()) / demand.sum()
    d_mass = jnp.concatenate([d_supply, scale * d_demand + share * (d_supply.sum() - scale * d_demand.sum())])
    duals = jnp.where(optimal, jnp.concatenate([solution.row_duals, solution.prices]), 0)

    empty = jnp.concatenate([supply, demand]) == 0
    parent = _with_empty_nodes(jax.lax.stop_gradient(problem.cost), solution._parent, duals, empty)
    row, column = ends(graph, parent)
    place = row * n + column - m
    allowed = optimal & jnp.isfinite(take(problem.cost.reshape(-1), place))
    d_objective, d_duals, changes = jnp.sum(duals * d_mass), jnp.zeros(m + n), {}
    if d.supply is not None or d.demand is not None:
        d_flow = jnp.where(allowed, flows_on(graph, parent, d_mass), 0)
        changes["x"] = graph.sums(place, d_flow, m * n).reshape(m, n)
    if d.cost is not None:
        d_objective += objective_tangent(solution.x, d.cost, optimal)
        tight = allowed & (empty | ~artificial)
        d_duals = potentials_on(graph, parent, jnp.where(tight, take(d.cost.reshape(-1), place), 0))
    d_centre = jnp.sum(share * d_duals[m:] + d_share * duals[m:])
    return changes | {
        "objective": d_objective,
        "row_duals": d_duals[:m] + d_centre,
        "prices": d_duals[m:] - d_centre,
    }


def objective_tangent(x: Float[Array, "m n"], d_cost: Float[Array, "m n"], optimal: Bool[Array, ""]) -> Array:
    """`sum(x * d_cost)`, in which a pair that is not in use has no part even if its tangent is not finite."""
    return jnp.sum(x * jnp.where(optimal & (x > 0), d_cost, 0))


def _with_empty_nodes(cost: Float[Array, "m n"], parent: Index, duals: Array, empty: Marks) -> Index:
    """Hang each empty node from the node that sets its dual, which is where its first mass would go."""
    m = len(cost)
    best_column = m + jnp.argmin(jnp.where(empty[None, m:], jnp.inf, cost - duals[None, m:]), axis=1)
    best_row = jnp.argmin(cost - duals[:m, None], axis=0)
    return jnp.where(empty, jnp.concatenate([best_column, best_row]).astype(parent.dtype), parent)
