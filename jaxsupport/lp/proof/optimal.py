"""OPTIMAL and EPS_OPTIMAL: a feasible plan, and multipliers whose dual bound is close to its objective."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.lp.form import Form
from jaxsupport.lp.proof.residuals import Dual, preferred
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.reductions import largest, total


def duality_gap(form: Form, dual: Dual, point: Float[Array, " N"]) -> Float[Array, ""]:
    """The objective at `point` less the dual bound; infinite if an estimate prefers an infinite bound."""
    return total(jnp.abs(dual.estimates * (point - preferred(form, dual.estimates, point))))


def proves_optimal(
    form: Form, dual: Dual, plan: Float[Array, " N"], gap: Float[Array, ""]
) -> Bool[Array, ""]:
    """Whether a feasible plan's `gap` is negligible, and the precision is enough to know its objective."""
    sizes = jnp.abs(plan)
    terms = total(jnp.abs(form.cost) * sizes)
    rounding = jnp.finfo(plan.dtype).eps * total(dual.terms * sizes)
    allowed = tolerances().objective * (terms + form.typical_cost * form.least_bound)
    known = rounding <= 4 * tolerances().objective * (terms + form.typical_cost * largest(sizes))
    return (gap <= allowed + 4 * rounding) & known


def proves_within(eps: Float[Array, ""], gap: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether a feasible plan's `gap` is as small as the user has asked."""
    return (eps > 0) & (gap <= eps) & (gap < jnp.inf)
