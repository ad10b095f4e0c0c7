"""One step of iterative refinement for the plan and the potentials that are put to the proofs."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsupport.lp.form import Form
from jaxsupport.lp.support import Support
from jaxsupport.lp.support.interface import above
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.reductions import some


def refined_plan(form: Form, support: Support, z: Float[Array, " N"]) -> Float[Array, " N"]:
    """`z` after one step of iterative refinement."""
    # Refinement only shrinks the rounding of a solution that is all zero, and nothing shows its scale.
    z = jnp.where(some(~support.members & (z != 0)), z, 0)
    if support.room is None:
        return support.balance(form.A, z)
    return support.balance(form.A, z, _floor(form.sizes.with_rows(jnp.abs(z[: form.A.shape[1]]))))


def refined_potentials(form: Form, support: Support, cost: Float[Array, " N"]) -> Float[Array, " m"]:
    """The support's potentials, with one step of iterative refinement."""
    y = support.potentials(form.A, cost)
    residual = cost - form.A.combine_rows(y)
    if support.room is not None:
        residual = above(residual, _floor(jnp.abs(form.sizes.combine_rows(jnp.abs(y)))))
    return y + support.potentials(form.A, residual)


def _floor(terms: Float[Array, " N"]) -> Float[Array, " N"]:
    """A residual far below what a proof allows. Each that is refined costs a line of a borrowed inverse."""
    return tolerances().data / 32 * terms
