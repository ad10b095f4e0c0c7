"""One step of a support method: choose the row, take the long step, pivot."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot
from jaxsupport.core.reductions import largest, take
from jaxsupport.core.status import first_status
from jaxsupport.lp.change import Leaving, change_support, leaving_row
from jaxsupport.lp.form import Form
from jaxsupport.lp.ratio import dual_step
from jaxsupport.lp.state import BLOCKED, DRIFTED, GOING, SETTLED, STALLED, Iterate, Run
from jaxsupport.lp.support import balance
from jaxsupport.lp.tolerances import tolerances

# A fresh inverse of an ill-conditioned support drifts at once; rebuilding it every step would not help.
_STEPS_BEFORE_REBUILD = 16


class Violations(NamedTuple):
    """How the pseudo-plan breaks the bounds of the support variables, by position.

    Attributes:
        amounts: The distance to the bounds: positive below the lower, negative above the upper.
        excess: The size of `amounts` less what rounding explains. A variable may leave if it is positive.
        steepness: The gain of the dual objective for each unit that the potentials move, up to a factor.
    """

    amounts: Float[Array, " m"]
    excess: Float[Array, " m"]
    steepness: Float[Array, " m"]


Choice = tuple[Int[Array, ""], Bool[Array, ""], Float[Array, " N"] | None]
"""The position that leaves, whether any needs to, and the plan."""

Rule = Callable[[Form, Run, Iterate, Violations], Choice]


def step(rule: Rule, form: Form, run: Run, state: Iterate) -> Iterate:
    """Change the support once, or say why the run stops. A stopped state stays as it is."""
    going = state.stop == GOING
    pseudo_plan = jnp.where(going, balance(form.A, state.support, state.pseudo_plan), state.pseudo_plan)
    violations = _violations(run, state, pseudo_plan)
    position, needed, plan = rule(form, run, state._replace(pseudo_plan=pseudo_plan), violations)
    leaving = Leaving(position, jnp.where(take(violations.amounts, position) > 0, 1, -1).astype(form.A.dtype))

    row = leaving_row(form.A, state.support, leaving, tolerances().pivot * jnp.sqrt(run.strictness))
    helpful_bound = jnp.where(row.entries > 0, run.upper, run.lower)
    drops = jnp.where(row.usable, row.entries * (helpful_bound - pseudo_plan), 0)
    slope = jnp.where(going & needed, take(violations.excess, position), 0)
    move = dual_step(row.entries, state.estimates, drops, slope, run.harris, _flips_many(*form.A.shape))

    stop = first_status(
        (~going, state.stop),
        (~needed, SETTLED),
        ((state.steps >= run.last_step) | (state.wasted > _patience(*form.A.shape)), STALLED),
        ((row.drift > tolerances().drift) & (state.steps - run.first_step >= _STEPS_BEFORE_REBUILD), DRIFTED),
        (~move.found, BLOCKED),
        otherwise=GOING,
    )
    pivots = stop == GOING
    support, estimates = change_support(form.A, state.support, state.estimates, leaving, row, move, pivots)
    # The leaving variable's own entry is `-sign`, so its helpful bound is the one that it violates.
    to_bound = pivots & (move.flips | (state.support.positions == position))
    return Iterate(
        support=support,
        estimates=estimates,
        pseudo_plan=jnp.where(to_bound, helpful_bound, pseudo_plan),
        plan=plan,
        steps=state.steps + pivots,
        wasted=state.wasted + (pivots & (move.length <= run.harris)),
        stop=stop,
        blocked=jnp.where(going, (position + 1) * leaving.sign.astype(jnp.int32), state.blocked),
    )


def _violations(run: Run, state: Iterate, pseudo_plan: Float[Array, " N"]) -> Violations:
    variables, _, inverse = state.support
    amounts = take(jnp.clip(pseudo_plan, run.lower, run.upper) - pseudo_plan, variables)
    # Exact steepest-edge weights: one pass over the inverse, no dearer than updating them, and stateless.
    norms = jnp.sqrt(dot(inverse * inverse, jnp.ones_like(amounts)))
    reach = norms * largest(jnp.abs(pseudo_plan))
    rounding = tolerances().violation * run.strictness * reach + take(run.slack, variables)
    return Violations(amounts, jnp.abs(amounts) - rounding, jnp.abs(amounts) / norms)


def _flips_many(m: int, n: int) -> bool:
    """A step flips some `n / m` variables. Past a handful, bisection beats walking to them."""
    return n > max(64, 8 * m)


def _patience(m: int, n: int) -> int:
    """Wasted steps before the costs are perturbed. Ties alone explain about one for each row."""
    return 16 + min(m, 100)
