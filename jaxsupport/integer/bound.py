"""A proven bound on a node's cost, from any multipliers.

For every `y`, the least of `(cost - y @ M) @ z` over the box is a lower bound, so the errors of the inverse
can weaken it but not make it false (Neumaier and Shcherbina, Safe bounds in linear and mixed-integer linear
programming, 2004). It takes a few products with the data, where the LP's review takes dozens.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsupport.integer.model import Model
from jaxsupport.lp.method.begin import Box
from jaxsupport.lp.method.state import BLOCKED, Iterate
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import when
from jaxsupport.xla.reductions import largest, total

_LONGEST_REACH = 1024  # A wider range would prune nothing, and a variable that flips across it loses digits.


class Bound(NamedTuple):
    """No plan in the box costs less than `value`.

    Attributes:
        value: Infinite if the box is proven to hold no plan, and minus infinity if nothing is proven.
        rates: The least that a plan pays on top of that, for each unit of its distance from a variable's
            lower bound (if positive) or upper bound (if negative).
    """

    value: Float[Array, ""]
    rates: Float[Array, " N"]


def proven_bound(model: Model, box: Box, iterate: Iterate) -> Bound:
    """What the support's potentials prove; or if the steps are BLOCKED, what their last row does."""
    form, tol, support, blocked = model.form, tolerances(), iterate.support, iterate.stop == BLOCKED
    priced = jnp.where(blocked, iterate.leaving.cost(len(form.cost)), form.cost)
    y = support.potentials(form.A, priced)
    # Over finite bounds an error in `y` costs next to nothing, but toward an infinite one it costs the proof.
    y = when(~model.boxed, lambda y: y + support.potentials(form.A, priced - form.A.combine_rows(y)), y)
    y = _cleaned(y, box)
    cost = jnp.where(blocked, 0, form.cost)
    estimates = cost - form.A.combine_rows(y)
    terms = jnp.abs(cost) + jnp.concat([form.sizes.transposed_times(jnp.abs(y)), jnp.abs(y)])

    # As in the LP's proofs, an estimate that is the rounding of zero does not send its variable to infinity.
    unsure, z = jnp.abs(estimates) <= tol.data * terms, iterate.pseudo_plan
    lower = jnp.where(unsure & (box.lower < -model.far), z, box.lower)
    upper = jnp.where(unsure & (box.upper > model.far), z, box.upper)
    corner = jnp.where(estimates > 0, lower, upper)
    extent = jnp.where(unsure, jnp.abs(lower) + jnp.abs(upper), jnp.abs(corner))
    # A contradiction that the rounding of the data might explain is left to the LP's review.
    rounding = min(len(cost) * float(jnp.finfo(cost.dtype).eps), tol.data)
    errors = jnp.where(blocked, tol.rounded_data * terms, rounding * terms)
    value = total(estimates * corner - errors * extent)

    proven = jnp.isfinite(value) & (~blocked | (value > 0))
    value = jnp.where(proven, jnp.where(blocked, jnp.inf, value), -jnp.inf)
    return Bound(value, jnp.where(unsure, 0, estimates - jnp.where(estimates > 0, errors, -errors)))


def _cleaned(y: Float[Array, " m"], box: Box) -> Float[Array, " m"]:
    """`y` with zeros for its noise, and where it would lean on a bound that its row does not have."""
    leans_on = jnp.where(y > 0, -box.lower[-len(y) :], box.upper[-len(y) :])
    noise = jnp.finfo(y.dtype).eps * largest(jnp.abs(y))
    return jnp.where((jnp.abs(y) > noise) & (leans_on < jnp.inf), y, 0)


def tightened(model: Model, box: Box, bound: Bound, ceiling: Float[Array, ""]) -> Box:
    """Reduced-cost fixing: `box` without the integer values at which every plan costs more than `ceiling`."""
    reach = jnp.floor((ceiling - bound.value) / jnp.abs(bound.rates * model.ones))
    binds, width = model.integer & (reach >= 0) & (reach < _LONGEST_REACH), reach * model.ones
    return Box(
        jnp.where(binds & (bound.rates < 0) & (box.upper - width > box.lower), box.upper - width, box.lower),
        jnp.where(binds & (bound.rates > 0) & (box.lower + width < box.upper), box.lower + width, box.upper),
    )
