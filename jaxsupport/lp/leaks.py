"""Telling a tiny value from the rounding of zero.

A value that should be zero has no size of its own to measure its error by, so the certificates let a small
share of the largest value *leak* into it. That would also forgive a value that is tiny but true, as at the
far end of a chain of growth. So where an answer rests on a leak, it is traced: only as much is allowed as
the support's equations can carry there.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import dot
from jaxsupport.lp.certificate import Dual, Primal, preferred
from jaxsupport.lp.form import Form, combine_rows, with_rows
from jaxsupport.lp.support import Support
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.reductions import some, take, total

_MARGIN = 4  # A residual tells the error of a solve only as well as the inverse is known.


def could_gain(
    form: Form, support: Support, y: Float[Array, " m"], z: Float[Array, " N"], dual: Dual, doubt: Array
) -> Bool[Array, ""]:
    """Whether the estimates that `dual` has taken for zero would, if true, improve noticeably on `z`."""
    forgiven = jnp.where((dual.estimates == 0) & ~support.members, form.cost - combine_rows(form.A, y), 0)
    gains = forgiven * (z - preferred(form, forgiven, z))
    return total(gains - doubt * jnp.abs(form.cost * z)) > 0


def trace_dual(
    form: Form,
    support: Support,
    cost: Float[Array, " N"],
    push: Float[Array, " N"],
    y: Float[Array, " m"],
    doubt: Array | float,
    dual: Dual,
) -> Dual:
    """`dual`, which is `check_dual` of `cost` under the potentials `y` of `cost + push`, traced."""
    entries, estimates = _entry_sizes(form), cost - combine_rows(form.A, y)

    def terms(sizes: Float[Array, " m"]) -> Float[Array, " N"]:
        return jnp.abs(cost) + jnp.concat([dot(sizes, entries), sizes])

    sources = terms(jnp.abs(y)) + _MARGIN / doubt * jnp.abs(estimates + push)
    leak = dot(take(sources, support.variables), jnp.abs(support.inverse))
    is_true = jnp.abs(estimates) > doubt * terms(jnp.abs(y) + leak)
    return dual._replace(estimates=jnp.where(is_true, estimates, dual.estimates))


def trace_ray(box: Form, support: Support, z: Float[Array, " N"], doubt: Array, direction: Primal) -> Primal:
    """`direction`, which is `check_primal` of `z`, with leaks traced.

    A plan may miss a bound by a trifle, but a ray would multiply that without limit.
    """
    n, point, entries = box.A.shape[1], direction.point, _entry_sizes(box)
    own = doubt * jnp.abs(point)
    sources = dot(entries, own[:n]) + own[n:] + _MARGIN * jnp.abs(point[n:] - z[n:])
    errors = own + support.spread(dot(jnp.abs(support.inverse), sources))
    underflow = jnp.finfo(z.dtype).tiny / jnp.finfo(z.dtype).eps
    allowance = jnp.minimum(direction.allowance, errors + with_rows(entries, errors[:n]) + underflow)
    within = (point >= box.lower - allowance) & (point <= box.upper + allowance)
    return Primal(point, allowance, direction.feasible & ~some(~within))


def _entry_sizes(form: Form) -> Float[Array, "m n"]:
    """What each entry's error is measured by. A zero is exact; a tiny entry is no surer than its row."""
    return jnp.where(form.A == 0, 0, jnp.maximum(jnp.abs(form.A), tolerances().coupling))
