"""One step of a support method: choose the row, take the long step, pivot."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot
from jaxsupport.core.status import first_status
from jaxsupport.lp.change import Leaving, Row, change_support, expand, leaving_row
from jaxsupport.lp.form import Form
from jaxsupport.lp.ratio import dual_step
from jaxsupport.lp.state import BLOCKED, DRIFTED, GOING, SETTLED, STALLED, Iterate, Run, least_bound
from jaxsupport.lp.support import balance
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import when
from jaxsupport.xla.reductions import largest, put, take

# A fresh inverse of an ill-conditioned support drifts at once; rebuilding it every step would not help.
_STEPS_BEFORE_REBUILD = 16
_LEAST_WEIGHT = 1e-4  # Cancellation can take an updated weight below zero; true ones are rarely this small.


class Violations(NamedTuple):
    """How the pseudo-plan breaks the bounds of the support variables, by position.

    Attributes:
        amounts: The distance to the bounds: positive below the lower, negative above the upper.
        violated: Whether that is more than rounding explains.
        steepness: The squared gain of the dual objective for each unit that the potentials move.
    """

    amounts: Float[Array, " m"]
    violated: Bool[Array, " m"]
    steepness: Float[Array, " m"]


Choice = tuple[Int[Array, ""], Bool[Array, ""], Float[Array, " N"] | None]
"""The position that leaves, whether any needs to, and the plan."""

Rule = Callable[[Form, Run, Iterate, Violations], Choice]


def step(rule: Rule, form: Form, run: Run, state: Iterate) -> Iterate:
    """Choose the row by `rule`, and change the support; or say why the run stops."""
    state = state._replace(pseudo_plan=balance(form.A, state.support, state.pseudo_plan))
    # A pseudo-plan smaller than every nonzero bound is the rounding of zero, and must not set the scale.
    size = jnp.maximum(largest(jnp.abs(state.pseudo_plan)), least_bound(form, run))
    violations = _violations(run, state, size)
    position, needed, plan = rule(form, run, state, violations)
    amount = take(violations.amounts, position)
    leaving = Leaving(position, jnp.where(amount > 0, 1, -1).astype(amount.dtype))
    state = state._replace(plan=plan, stop=first_status((needed, GOING), otherwise=SETTLED))
    return when(needed, lambda state: _long_step(form, run, state, leaving, jnp.abs(amount), size), state)


def _long_step(
    form: Form, run: Run, state: Iterate, leaving: Leaving, violation: Array, size: Array
) -> Iterate:
    tol, support = tolerances(), state.support
    variable = take(support.variables, leaving.position)
    row = leaving_row(form.A, support, leaving, tol.pivot * jnp.sqrt(run.strictness))
    helpful_bound = jnp.where(row.entries > 0, run.upper, run.lower)
    drops = jnp.where(row.usable, row.entries * (helpful_bound - state.pseudo_plan), 0)
    slope = violation - take(run.slack, variable) - tol.violation * run.strictness * size * row.size
    move = dual_step(row.entries, state.estimates, drops, slope, run.harris, _flips_many(*form.A.shape))

    def pivot(state: Iterate) -> Iterate:
        weights = _updated_weights(state, leaving, row, expand(form.A, state.support, move.entering))
        changed, estimates = change_support(form.A, state.support, state.estimates, leaving, row, move)
        pseudo_plan = jnp.where(move.flips, helpful_bound, state.pseudo_plan)
        violated_bound = jnp.where(leaving.sign > 0, take(run.lower, variable), take(run.upper, variable))
        return state._replace(
            support=changed,
            estimates=estimates,
            pseudo_plan=put(pseudo_plan, variable, violated_bound),
            weights=weights,
            steps=state.steps + 1,
            wasted=state.wasted + (move.length <= run.harris),
        )

    stop = first_status(
        ((row.drift > tol.drift) & (state.steps - run.first_step >= _STEPS_BEFORE_REBUILD), DRIFTED),
        (~move.found, BLOCKED),
        ((state.steps >= run.last_step) | (state.wasted > _patience(*form.A.shape)), STALLED),
        otherwise=GOING,
    )
    blocked = (leaving.position + 1) * leaving.sign.astype(jnp.int32)
    return when(stop == GOING, pivot, state._replace(stop=stop, blocked=blocked))


def _violations(run: Run, state: Iterate, size: Float[Array, ""]) -> Violations:
    variables, z = state.support.variables, state.pseudo_plan
    amounts = take(
        (jnp.where(z < run.lower, run.lower - z, jnp.where(z > run.upper, run.upper - z, 0))), variables
    )
    excess = (jnp.abs(amounts) - take(run.slack, variables)) * (
        1 / jnp.maximum(size, jnp.finfo(z.dtype).tiny)
    )
    steepness = excess * excess / state.weights
    return Violations(
        amounts, (excess > 0) & (steepness > (tolerances().violation * run.strictness) ** 2), steepness
    )


def _updated_weights(
    state: Iterate, leaving: Leaving, row: Row, expansion: Float[Array, " m"]
) -> Float[Array, " m"]:
    """The steepest-edge weights after a pivot (Forrest and Goldfarb, 1992)."""
    products = dot(state.support.inverse, row.multipliers)
    scale = 1 / take(expansion, leaving.position)
    shares = expansion * scale
    weights = state.weights + shares * (shares * row.size**2 + 2 * leaving.sign * products)
    return put(
        jnp.where(weights > _LEAST_WEIGHT, weights, _LEAST_WEIGHT), leaving.position, (row.size * scale) ** 2
    )


def _flips_many(m: int, n: int) -> bool:
    """A step flips some `n / m` variables. Past a handful, bisection beats walking to them."""
    return n > max(64, 8 * m)


def _patience(m: int, n: int) -> int:
    """Wasted steps before the costs are perturbed. Ties alone explain about one for each row."""
    return 16 + min(m, 100)
