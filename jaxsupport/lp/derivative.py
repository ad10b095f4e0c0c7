"""Derivatives of an LP's solution, from the optimality conditions at its final support.

There the variables outside the support sit at bounds, `M @ z = 0` gives the rest, and the potentials cancel
the costs on the support. Both are linear systems in the support's matrix, whose inverse the solve kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import dot, finite
from jaxsupport.core.status import Status
from jaxsupport.lp.form import Form, combine_rows, residual
from jaxsupport.lp.problem import LP, LPSolution
from jaxsupport.lp.support import Support


class Factors(NamedTuple):
    """The final support, its inverse in the user's units, and the bound that holds each other variable."""

    support: Support
    at_lower: Bool[Array, " N"]
    at_upper: Bool[Array, " N"]


def factors(
    form: Form,
    support: Support,
    z: Float[Array, " N"],
    estimates: Float[Array, " N"],
    solved: Bool[Array, ""],
) -> Factors:
    """What the derivative needs. Where not `solved` it is all zeros, which makes every derivative zero."""
    n = form.A.shape[1]
    inverse = support.inverse * form.units[support.variables][:, None] / form.units[n:]
    held = solved & ~support.members
    # Of two equal bounds, the one that the estimate presses against holds the variable.
    at_upper = held & (z == form.upper) & ((z != form.lower) | (estimates < 0))
    at_lower = held & (z == form.lower) & ~at_upper
    return Factors(support._replace(inverse=jnp.where(solved, inverse, 0)), at_lower, at_upper)


def solve_support(A: Float[Array, "m n"], support: Support, rows: Float[Array, " m"]) -> Float[Array, " N"]:
    """The `z`, zero outside the support, with `M @ z = rows`. Differentiable in `A` and `rows`."""
    forward, _ = _products(A, support)
    solve, solve_transposed = _solvers(support)
    return _spread(support, jax.lax.custom_linear_solve(forward, rows, solve, solve_transposed))


def solve_potentials(
    A: Float[Array, "m n"], support: Support, cost: Float[Array, " N"]
) -> Float[Array, " m"]:
    """The `y` with `y @ M = cost` on the support. Differentiable in `A` and `cost`."""
    _, backward = _products(A, support)
    solve, solve_transposed = _solvers(support)
    return jax.lax.custom_linear_solve(backward, cost[support.variables], solve_transposed, solve)


def _spread(support: Support, values: Float[Array, " m"]) -> Float[Array, " N"]:
    """`support.spread` as a scatter, so that reverse mode gathers `m` numbers and does not scatter `N`."""
    return jnp.zeros(len(support.positions), values.dtype).at[support.variables].add(values)


def _products(A: Float[Array, "m n"], support: Support) -> tuple[Callable[[Array], Array], ...]:
    return lambda v: residual(A, _spread(support, v)), lambda y: combine_rows(A, y)[support.variables]


def _solvers(support: Support) -> tuple[Callable[..., Array], ...]:
    """Solves with the support's matrix and its transpose, each refined once against the inverse's drift."""

    def refined(apply: Callable[[Array], Array]) -> Callable[..., Array]:
        def solve(product: Callable[[Array], Array], b: Array) -> Array:
            x = apply(b)
            return x + apply(b - product(x))

        return solve

    return refined(lambda b: dot(support.inverse, b)), refined(lambda b: dot(b, support.inverse))


def tangent(lp: LP, d_lp: LP, solution: LPSolution, factors: Factors) -> dict[str, Array]:
    """The change of the solution for the change `d_lp`, in which None stands for no change."""
    (m, n), support = lp.A.shape, factors.support
    solved = solution.status == Status.OPTIMAL
    # A failed instance's numbers become zeros before they meet a tangent: zero times NaN would be NaN.
    x, y, reduced = (
        jnp.where(solved, v, 0) for v in (solution.x, solution.row_duals, solution.reduced_costs)
    )
    A, rows = finite(lp.A), jnp.zeros(m, x.dtype)
    changes, objective = {}, jnp.zeros((), x.dtype)

    held = _held_change(d_lp, factors, m, n)
    if held is not None or d_lp.A is not None:
        held = jnp.zeros(n + m, x.dtype) if held is None else held
        pushed = rows if d_lp.A is None else dot(d_lp.A, x)
        moved = held - solve_support(A, support, residual(A, held) + pushed) if m else held
        changes["x"] = moved[:n]
        objective += dot(jnp.concat([reduced, y]), held) - dot(y, pushed)

    if d_lp.c is not None or d_lp.A is not None:
        cost = jnp.zeros_like(x) if d_lp.c is None else jnp.where(solved, d_lp.c, 0)
        objective += dot(cost, x)
        cost = cost if d_lp.A is None else cost - dot(y, d_lp.A)
        changes["row_duals"] = solve_potentials(A, support, jnp.concat([cost, rows])) if m else rows
        changes["reduced_costs"] = jnp.where(support.members[:n], 0, cost - dot(changes["row_duals"], A))

    if d_lp.offset is not None:
        objective += jnp.where(solved, d_lp.offset, 0)
    # The mask also stops a NaN that the caller's loss sends back to a failed instance.
    return {
        name: jnp.where(solved, change, 0) for name, change in (changes | {"objective": objective}).items()
    }


def _held_change(d_lp: LP, factors: Factors, m: int, n: int) -> Float[Array, " N"] | None:
    """How the variables outside the support move with their bounds; None if no bound changes."""
    changes = d_lp.lower, d_lp.row_lower, d_lp.upper, d_lp.row_upper
    if all(change is None for change in changes):
        return None
    dtype = factors.support.inverse.dtype
    filled = [jnp.zeros(k, dtype) if v is None else v for v, k in zip(changes, (n, m, n, m), strict=True)]
    at_upper = jnp.where(factors.at_upper[: n + m], jnp.concat(filled[2:]), 0)
    return jnp.where(factors.at_lower[: n + m], jnp.concat(filled[:2]), at_upper)
