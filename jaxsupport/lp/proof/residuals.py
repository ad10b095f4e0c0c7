"""Primal and dual residuals, from which every proof is made.

Tolerances are componentwise backward errors: a residual is accepted only if a tiny relative change of the
numbers that it is made of explains it. So one huge bound or cost does not loosen the checks on the rest.
Values that should be zero are the exception: see `error_bounds`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.lp.form import Form
from jaxsupport.lp.support import Support
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import when
from jaxsupport.xla.reductions import largest, smallest, some, total


class Primal(NamedTuple):
    """A point `(x, A @ x)`, how far each entry may be outside its bounds, and whether all are within that."""

    point: Float[Array, " N"]
    allowance: Float[Array, " N"]
    feasible: Bool[Array, ""]


class Dual(NamedTuple):
    """Estimates, with zeros for those that rounding explains, and the size of the terms that make each."""

    estimates: Float[Array, " N"]
    terms: Float[Array, " N"]


def check_primal(
    form: Form,
    support: Support | None,
    z: Float[Array, " N"],
    tolerance: Float[Array, "#N"] | float,
    verdict_only: Bool[Array, ""] | None = None,
) -> Primal:
    """Recompute the rows of `z`, and test it against the bounds of `form`.

    Args:
        form: The problem.
        support: The support whose variables were solved for, and so inherit the others' errors; None for
            a point that must stand by itself.
        z: The point.
        tolerance: The relative change of each variable's value that may explain a residual.
        verdict_only: Where true, a point that stands by itself gets no allowance for inherited errors.
    """
    tol, n = tolerances(), form.A.shape[1]
    point = form.A.with_rows(z[:n])
    size = largest(jnp.abs(point))
    own = tolerance * jnp.abs(point)
    rows = form.sizes.times(own[:n]) + own[n:]
    floor = smallest(jnp.atleast_1d(tolerance)) * (form.least_bound + tol.coupling**3 * size)
    allowance = jnp.concat([own[:n], rows]) + floor

    def within(allowance: Float[Array, " N"]) -> Primal:
        return Primal(point, allowance, is_within(form, point, allowance) & (size < jnp.inf))

    alone = within(allowance)
    if support is None:
        return alone

    def with_inherited(alone: Primal) -> Primal:
        inherited = support.solve_bound(form.A, form.sizes, rows)
        return within(alone.allowance + jnp.minimum(inherited, tol.excess * size + total(own)))

    if verdict_only is None:
        return with_inherited(alone)
    return when(~(verdict_only & alone.feasible), with_inherited, alone)


def is_within(form: Form, point: Float[Array, " N"], allowance: Float[Array, " N"]) -> Bool[Array, ""]:
    """Whether no entry is a NaN, or further outside its bounds than its `allowance`."""
    return ~some(~((point >= form.lower - allowance) & (point <= form.upper + allowance)))


def refined_potentials(form: Form, support: Support, cost: Float[Array, " N"]) -> Float[Array, " m"]:
    """The support's potentials, with one step of iterative refinement."""
    y = support.potentials(form.A, cost)
    return y + support.potentials(form.A, cost - form.A.combine_rows(y))


def check_dual(form: Form, cost: Float[Array, " N"], y: Float[Array, " m"], tolerance: Array | float) -> Dual:
    """The estimates of `cost` under any multipliers `y`."""
    estimates = cost - form.A.combine_rows(y)
    sizes = jnp.abs(y) + tolerances().coupling * largest(jnp.abs(y))
    terms = jnp.abs(cost) + jnp.concat([form.sizes.transposed_times(sizes), sizes])
    return Dual(jnp.where(jnp.abs(estimates) <= tolerance * terms, 0, estimates), terms)


def preferred(form: Form, estimates: Float[Array, " N"], z: Float[Array, " N"]) -> Float[Array, " N"]:
    """The point of the box that minimises `estimates @ z`; `z` itself where the estimate is zero."""
    return jnp.where(estimates == 0, z, jnp.where(estimates > 0, form.lower, form.upper))
