"""The checks behind every status, made on the problem's own data.

Scaling by powers of two changes no digit, so the scaled data is the user's. The support proposes a point
and multipliers; nothing that the steps carried is believed. Tolerances are componentwise: a residual is
accepted only if a tiny relative change of the numbers that it is made of explains it. So one huge bound
or cost does not loosen the checks on the rest. Values that should be zero are the exception: see `leaks`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import dot
from jaxsupport.lp.form import Form, combine_rows, with_rows
from jaxsupport.lp.support import Support, potentials
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.reductions import largest, smallest, some, take, total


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
    form: Form, support: Support | None, z: Float[Array, " N"], doubt: Float[Array, "#N"] | float
) -> Primal:
    """Recompute the rows of `z`, and test it against the bounds of `form`.

    Args:
        form: The problem.
        support: The support whose variables were solved for, and so inherit the others' errors; None for
            a point that must stand by itself.
        z: The point.
        doubt: The relative uncertainty of each variable's value.
    """
    tol, n = tolerances(), form.A.shape[1]
    point = with_rows(form.A, z[:n])
    size = largest(jnp.abs(point))
    own = doubt * jnp.abs(point)
    rows = dot(jnp.abs(form.A), own[:n]) + own[n:]
    allowance = jnp.concat([own[:n], rows]) + smallest(jnp.atleast_1d(doubt)) * (
        form.least_bound + tol.coupling**3 * size
    )
    if support is not None:
        inherited = jnp.minimum(dot(jnp.abs(support.inverse), rows), tol.excess * size + total(own))
        allowance += support.spread(inherited)
    within = (point >= form.lower - allowance) & (point <= form.upper + allowance)
    return Primal(point, allowance, ~some(~within) & (size < jnp.inf))


def refined_potentials(form: Form, support: Support, cost: Float[Array, " N"]) -> Float[Array, " m"]:
    """`potentials`, with one step of iterative refinement."""
    y = potentials(support, cost)
    return y + dot(take(cost - combine_rows(form.A, y), support.variables), support.inverse)


def check_dual(form: Form, cost: Float[Array, " N"], y: Float[Array, " m"], doubt: Array | float) -> Dual:
    """The estimates of `cost` under any multipliers `y`."""
    estimates = cost - combine_rows(form.A, y)
    sizes = jnp.abs(y) + tolerances().coupling * largest(jnp.abs(y))
    terms = jnp.abs(cost) + jnp.concat([dot(sizes, jnp.abs(form.A)), sizes])
    return Dual(jnp.where(jnp.abs(estimates) <= doubt * terms, 0, estimates), terms)


def preferred(form: Form, estimates: Float[Array, " N"], z: Float[Array, " N"]) -> Float[Array, " N"]:
    """The point of the box that minimises `estimates @ z`; `z` itself where the estimate is zero."""
    return jnp.where(estimates == 0, z, jnp.where(estimates > 0, form.lower, form.upper))


def gap(form: Form, dual: Dual, point: Float[Array, " N"]) -> Float[Array, ""]:
    """The objective at `point` less the dual bound; infinite if an estimate prefers an infinite bound."""
    return total(jnp.abs(dual.estimates * (point - preferred(form, dual.estimates, point))))


def is_optimal(form: Form, dual: Dual, point: Float[Array, " N"], gap: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether a feasible point's `gap` is negligible, and the precision is enough to know its objective."""
    sizes = jnp.abs(point)
    terms = total(jnp.abs(form.cost) * sizes)
    rounding = jnp.finfo(point.dtype).eps * total(dual.terms * sizes)
    allowed = tolerances().objective * (terms + form.typical_cost * form.least_bound)
    known = rounding <= 4 * tolerances().objective * (terms + form.typical_cost * largest(sizes))
    return (gap <= allowed + 4 * rounding) & known


def contradiction(form: Form, dual: Dual) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The least of `estimates @ z` over the box, and how much of it the bounds' rounding could explain.

    Estimates of a zero cost vanish on every plan, so the first above the second proves that there is none.
    """
    corner = preferred(form, dual.estimates, jnp.zeros_like(form.lower))
    doubt = data_doubt(form) * jnp.abs(dual.estimates) + jnp.finfo(corner.dtype).eps * dual.terms
    return total(dual.estimates * corner), total(doubt * jnp.abs(corner))


def is_descent(form: Form, direction: Primal) -> Bool[Array, ""]:
    """Whether the objective falls along `direction` by more than the errors of its entries explain."""
    slope = total(form.cost * direction.point + jnp.abs(form.cost) * direction.allowance)
    # A direction reaches a side of its box, at 1. Anything much shorter is the rounding of zero.
    return (slope < 0) & some(jnp.abs(direction.point) > 0.5)


def data_doubt(form: Form) -> Float[Array, " N"]:
    """The relative uncertainty of each variable's bounds, for bounds that contradict each other.

    A fraction that float32 holds exactly has most likely been rounded to it, as have marginals that sum to
    1 in float32. Whole numbers and other float64 values are taken at their word.
    """

    def looks_rounded(bound: Float[Array, " N"]) -> Bool[Array, " N"]:
        value = bound * form.units
        return (value.astype(jnp.float32) == value) & (jnp.round(value) != value)

    tol = tolerances()
    return jnp.where(looks_rounded(form.lower) | looks_rounded(form.upper), tol.rounded_data, tol.hard_data)
