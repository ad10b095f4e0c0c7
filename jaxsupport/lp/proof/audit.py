"""What the violations that float32 forgives can be worth.

A column that is nearly a combination of the support's, as `year**2` is of `1` and `year`, has an estimate
that looks like rounding. Yet it can move so far that it halves the objective. A nearly dependent row hides a
violation in the same way. So wherever a value is too near zero to trust its sign, it is recomputed to more
digits, and each true violation is priced by the step that would remove it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import working_dtype
from jaxsupport.lp.form import Form
from jaxsupport.lp.proof.residuals import Dual, lost_terms, preferred
from jaxsupport.lp.proof.sliced import add_product
from jaxsupport.lp.support import Support
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import repeat, when
from jaxsupport.xla.reductions import best, largest, put, smallest, some, take, total

_ABOVE_NOISE = 16  # A recomputed value must stand this far above the errors in those that should be zero.
_DETOUR = 128  # An estimate past this multiple of the dearest cost in use forbids its move.
_RESOLUTION = 2.0**-34  # Of a sliced product in float32, over its largest terms.
_MOST_NOISE = 4 * _RESOLUTION


class Audit(NamedTuple):
    """The violations of the bounds, and the small estimates, as more digits show them."""

    violations: Float[Array, " N"]
    estimates: Float[Array, " N"]

    def gap(self, form: Form, support: Support, z: Array, dual: Dual, dearest: Array) -> Float[Array, ""]:
        """What they can be worth at the pseudo-plan `z`, whose `dearest` cost in use is known."""
        gain = _possible_gain(form, support, z, self.estimates) + lost_terms(form, dual, z)
        return gain + _possible_loss(form, support, z, self.violations, dual.estimates, dearest)


def is_audited() -> bool:
    """Whether this precision needs it. In float64, dependence to within rounding is meant as exact."""
    return working_dtype() == jnp.float32


def audited_gap(form: Form, support: Support, z: Array, dual: Dual, dearest: Array, enabled: Array) -> Array:
    """The `Audit.gap` of a pseudo-plan that seems optimal; zero unless `enabled`."""
    estimates = true_estimates(form, support, form.cost, 0.0, dual, enabled)
    return Audit(true_violations(form, support, z, enabled), estimates).gap(form, support, z, dual, dearest)


def true_violations(
    form: Form, support: Support, z: Float[Array, " N"], enabled: Bool[Array, ""]
) -> Float[Array, " N"]:
    """How far the support's exact solution is below each lower bound, or minus how far above an upper."""
    n, size = form.A.shape[1], largest(jnp.abs(z))

    def recompute(_: Array) -> Array:
        sums = form.sizes.times(jnp.ones_like(z[:n]))
        residual = add_product(-z[n:], form.A, sums, z[:n], transposed=False)
        error = support.solve(form.A, residual)
        noise = _noise(form.A.residual(error) - residual, error, size, jnp.pad(sums, (n, 0)))
        below, above = form.lower - z + error, z - form.upper - error
        return jnp.where(below > noise, below, jnp.where(above > noise, -above, 0))

    near = jnp.minimum(z - form.lower, form.upper - z) <= tolerances().excess * size
    return when(enabled & some(near & support.members), recompute, jnp.zeros_like(z))


def true_estimates(
    form: Form, support: Support, cost: Array, shift: Array | float, dual: Dual, enabled: Bool[Array, ""]
) -> Float[Array, " N"]:
    """The exact estimates of `cost` under the potentials of `cost + shift`, where `dual`'s may mislead."""
    n = form.A.shape[1]
    y = dual.estimates[n:]
    size = largest(jnp.abs(y))
    near = jnp.abs(dual.estimates) <= tolerances().excess * (dual.terms + size)
    near &= ~support.members & (form.lower < form.upper)

    def recompute(_: Array) -> Array:
        sums = form.sizes.transposed_times(jnp.ones_like(y))
        estimates = jnp.concat([add_product(cost[:n], form.A, sums, -y, transposed=True), y])
        error = support.potentials(form.A, estimates + shift)
        estimates -= form.A.combine_rows(error)
        left = jnp.where(support.members, estimates + shift, 0)
        # Only the rows with a potential bring in errors, and of a tall LP's those are few.
        priced = (~support.members | (shift != 0))[n:].astype(y.dtype)
        sums = jnp.pad(form.sizes.transposed_times(priced), (0, len(y)))
        noise = _noise(left, error, size, sums)
        return jnp.where(near & ~(jnp.abs(estimates) <= noise), estimates, 0)

    return when(enabled & some(near), recompute, jnp.zeros_like(dual.estimates))


def _possible_gain(
    form: Form, support: Support, z: Float[Array, " N"], estimates: Float[Array, " N"]
) -> Float[Array, ""]:
    """About the most that the objective can fall by moving the variables whose `estimates` ask for it."""
    rooms = jnp.abs(z - preferred(form, estimates, z))
    # A bound that blocks at once may give way to another pivot, so each is taken to lie this much further.
    give = largest(jnp.where(support.members, 0, jnp.abs(z)))

    def gain(variable: Int[Array, ""]) -> Float[Array, ""]:
        estimate = take(estimates, variable)
        rates, of = -jnp.sign(estimate) * support.column(form.A, variable).entries, support.rows.of
        ahead = jnp.abs(jnp.where(rates > 0, of(form.upper), of(form.lower)) - of(z)) + give
        length = smallest(jnp.where(rates == 0, jnp.inf, ahead / jnp.abs(rates)))
        return jnp.abs(estimate) * jnp.minimum(length, take(rooms, variable))

    return _sum_over(rooms != 0, gain, z)


def _possible_loss(
    form: Form, support: Support, z: Array, violations: Array, estimates: Array, dearest: Float[Array, ""]
) -> Float[Array, ""]:
    """About the most that the objective can rise as the `violations` are removed.

    A row that depends on others to within rounding, and whose bound agrees with theirs, is redundant. Nor is
    the rounding of bounds paid for at a huge cost. Any other violation that no step is seen to remove has no
    limit on its price: the entries that would remove it may have been rounded to zero.
    """
    tol = tolerances()

    def loss(variable: Int[Array, ""]) -> Float[Array, ""]:
        violation, row = take(violations, variable), support.row(form.A, variable)
        rates, of = jnp.where(row.outside, jnp.sign(violation) * row.entries, 0), row.columns.of
        bounds = total(jnp.abs(rates * of(z))) + jnp.abs(take(z, variable))
        agrees = jnp.abs(violation) <= tol.hard_data * bounds
        least = jnp.where(agrees, jnp.maximum(tol.data * row.norm, 4 * row.error), 0)
        helps = (jnp.abs(rates) > least) & (jnp.where(rates > 0, of(form.upper), of(form.lower)) != of(z))
        dear = jnp.minimum(jnp.abs(of(estimates)), jnp.where(agrees, _DETOUR * dearest, jnp.inf))
        price = smallest(jnp.where(helps, (dear + dearest) / jnp.abs(rates), jnp.inf))
        return jnp.where(some(helps) | ~agrees, jnp.abs(violation) * price, 0)

    return _sum_over((violations != 0) & support.members, loss, z)


def _noise(left: Array, correction: Array, size: Array, sums: Float[Array, " N"]) -> Float[Array, " N"]:
    """The error of values of about `size` after a `correction` that has `left` these residuals.

    A tiny value is worth most just where an ill-conditioned support adds noise. So the error has a limit, and
    if the residuals themselves are past that, no value can be dismissed.
    """
    rounding = jnp.finfo(size.dtype).eps * largest(jnp.abs(correction)) + _RESOLUTION * size
    worst, limit = largest(jnp.abs(left)), _MOST_NOISE * size * (1 + sums)
    return jnp.where(worst > limit, 0, jnp.minimum(_ABOVE_NOISE * worst + (1 + sums) * rounding, limit))


def _sum_over(marked: Bool[Array, " N"], term: Callable[[Array], Array], like: Array) -> Float[Array, ""]:
    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        marked, so_far = state
        variable, _ = best(jnp.zeros_like(like), marked)
        return put(marked, variable, False), so_far + term(variable)

    return repeat(add, (marked, jnp.zeros_like(like[0])), lambda state: some(state[0]))[1]
