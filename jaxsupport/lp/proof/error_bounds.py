"""Telling a tiny value from the rounding of zero, by componentwise forward error bounds.

A value that should be zero has no size of its own to measure its error by, so `residuals` allows it a small
share of the largest value. That would also forgive a value that is tiny but true, as at the far end of a
chain of growth. So where an answer rests on that share, it is cut down to the error that the support's
equations can really carry there.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.lp.form import Form
from jaxsupport.lp.proof.residuals import Dual, Primal, is_within, preferred
from jaxsupport.lp.support import Matrix, Support
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.reductions import total

_MARGIN = 4  # A residual tells the error of a solve only as well as the inverse is known.


def could_gain(
    form: Form, support: Support, y: Float[Array, " m"], z: Float[Array, " N"], dual: Dual, tolerance: Array
) -> Bool[Array, ""]:
    """Whether the estimates that `dual` has taken for zero would, if true, improve noticeably on `z`."""
    forgiven = jnp.where((dual.estimates == 0) & ~support.members, form.cost - form.A.combine_rows(y), 0)
    gains = forgiven * (z - preferred(form, forgiven, z))
    return total(gains - tolerance * jnp.abs(form.cost * z)) > 0


def tightened_dual(
    form: Form,
    support: Support,
    cost: Float[Array, " N"],
    shift: Float[Array, " N"] | float,
    y: Float[Array, " m"],
    tolerance: Array | float,
    dual: Dual,
) -> Dual:
    """`dual`, which is `check_dual` of `cost` under the potentials `y` of `cost + shift`, made strict."""
    entries, estimates = _entry_sizes(form), cost - form.A.combine_rows(y)

    def terms(sizes: Float[Array, " m"]) -> Float[Array, " N"]:
        return jnp.abs(cost) + jnp.concat([entries.transposed_times(sizes), sizes])

    sources = terms(jnp.abs(y)) + _MARGIN / tolerance * jnp.abs(estimates + shift)
    errors = support.potentials_bound(form.sizes, sources)
    is_true = jnp.abs(estimates) > tolerance * terms(jnp.abs(y) + errors)
    return dual._replace(estimates=jnp.where(is_true, estimates, dual.estimates))


def tightened_direction(
    box: Form, support: Support, z: Float[Array, " N"], tolerance: Array, direction: Primal
) -> Primal:
    """`direction`, which is `check_primal` of `z`, made strict.

    A plan may miss a bound by a trifle, but a ray would multiply that without limit.
    """
    n, point, entries = box.A.shape[1], direction.point, _entry_sizes(box)
    own = tolerance * jnp.abs(point)
    sources = entries.times(own[:n]) + own[n:] + _MARGIN * jnp.abs(point[n:] - z[n:])
    errors = own + support.solve_bound(box.A, box.sizes, sources)
    underflow = jnp.finfo(z.dtype).tiny / jnp.finfo(z.dtype).eps
    allowance = jnp.minimum(direction.allowance, errors + entries.with_rows(errors[:n]) + underflow)
    return Primal(point, allowance, direction.feasible & is_within(box, point, allowance))


def _entry_sizes(form: Form) -> Matrix:
    """What each entry's error is measured by. A zero is exact; a tiny entry is no surer than its row."""
    return form.sizes.map(lambda size: jnp.where(size == 0, 0, jnp.maximum(size, tolerances().coupling)))
