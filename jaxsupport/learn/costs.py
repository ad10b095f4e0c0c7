"""The problems with linear costs, and how a loss reads and replaces those costs.

A forbidden pair is a constraint. It stays forbidden whatever costs a loss tries, and its labels are not read.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsupport.assignment.problem import Assignment
from jaxsupport.integer.problem import IntegerLP
from jaxsupport.lp.problem import LP
from jaxsupport.optimal_transport.problem import OptimalTransport

Linear = LP | IntegerLP | OptimalTransport | Assignment
Costs = Float[Array, "..."]


def relaxed(problem: Linear) -> LP | OptimalTransport | Assignment:
    """The part of the problem that holds its costs and its sense."""
    return problem.lp if isinstance(problem, IntegerLP) else problem


def maximizes(problem: Linear) -> bool:
    """Whether the problem seeks a maximum."""
    problem = relaxed(problem)
    return not isinstance(problem, OptimalTransport) and problem.maximize


def costs_of(problem: Linear) -> Costs:
    """The problem's costs, with zeros for forbidden pairs."""
    problem = relaxed(problem)
    return problem.c if isinstance(problem, LP) else on_allowed(problem, problem.cost)


def on_allowed(problem: Linear, values: Costs, otherwise: Costs | float = 0) -> Costs:
    """`values`, with `otherwise` for forbidden pairs."""
    if isinstance(problem, LP | IntegerLP):
        return values
    return jnp.where(problem.cost == (-jnp.inf if maximizes(problem) else jnp.inf), otherwise, values)


def with_costs(problem: Linear, costs: Costs) -> Linear:
    """The same constraints with other costs."""
    if isinstance(problem, IntegerLP):
        return problem._replace(lp=problem.lp._replace(c=costs))
    if isinstance(problem, LP):
        return problem._replace(c=costs)
    return problem._replace(cost=on_allowed(problem, costs, jax.lax.stop_gradient(problem.cost)))
