"""INFEASIBLE: a combination of the rows that no point of the box can meet (Farkas's lemma)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.lp.form import Form
from jaxsupport.lp.proof.residuals import Dual, preferred
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.reductions import total


class Contradiction(NamedTuple):
    """The least of `estimates @ z` over the box, and how much of it the bounds' rounding could explain.

    The estimates of a zero cost are a combination of the rows, so that product is zero on every plan.
    """

    amount: Float[Array, ""]
    rounding: Float[Array, ""]


def contradiction(form: Form, dual: Dual) -> Contradiction:
    """What the estimates of a zero cost demand of the box."""
    corner = preferred(form, dual.estimates, jnp.zeros_like(form.lower))
    errors = bound_tolerances(form) * jnp.abs(dual.estimates) + jnp.finfo(corner.dtype).eps * dual.terms
    return Contradiction(total(dual.estimates * corner), total(errors * jnp.abs(corner)))


def proves_infeasible(found: Contradiction) -> Bool[Array, ""]:
    """Whether there is no plan, however the bounds were rounded."""
    return found.amount > found.rounding


def bound_tolerances(form: Form) -> Float[Array, " N"]:
    """The relative uncertainty of each variable's bounds, for bounds that contradict each other.

    A fraction that float32 holds exactly has most likely been rounded to it, as have marginals that sum to
    1 in float32. Whole numbers and other float64 values are taken at their word.
    """

    def looks_rounded(bound: Float[Array, " N"]) -> Bool[Array, " N"]:
        value = bound * form.units
        return (value.astype(jnp.float32).astype(value.dtype) == value) & (jnp.round(value) != value)

    tol, rounded = tolerances(), looks_rounded(form.lower) | looks_rounded(form.upper)
    return jnp.where(rounded, tol.rounded_data, tol.hard_data).astype(form.lower.dtype)
