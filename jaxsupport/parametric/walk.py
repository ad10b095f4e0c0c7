"""A dual feasible support that follows `t`: how it is found, how it changes, and what follows when it cannot.

A walk goes in *legs*. Each begins with the LP engine at one `t`, goes on by short dual steps, and ends in a
review. Most walks are one leg; another follows a jump over infeasible `t`, or a failed check.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.status import Status, first_status
from jaxsupport.lp import certificate, engine
from jaxsupport.lp.change import Leaving, Row, change_support, leaving_row
from jaxsupport.lp.form import Form
from jaxsupport.lp.ratio import DualStep, dual_step
from jaxsupport.lp.rules import DUAL
from jaxsupport.lp.start import Opening
from jaxsupport.lp.state import Findings, Iterate
from jaxsupport.lp.support import Support, install, logical_support, reprice
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.parametric.family import Cut, Family, Sides, cut, within_reach
from jaxsupport.xla.control import when
from jaxsupport.xla.reductions import is_index, largest, put, take

# Why a leg has stopped.
GOING = 0
ARRIVED = 1  # It has done what it was for.
BLOCKED = 2  # Nothing can enter: the leaving row may prove infeasibility.
DOUBTED = 3  # A check failed, or the steps lead nowhere.
SPENT = 4  # The steps or the buffer ran out.

_MAX_TRIES = 6  # The inverse is rebuilt at the first, and the tolerances have all moved by the fourth.
_PATIENCE = 16  # Steps that gain nothing before the estimates are perturbed. Ties alone seldom explain more.


class Walk(NamedTuple):
    """The support at `t`, and what has been learnt on the way.

    Attributes:
        lowest, highest: No `t` outside these is feasible.
        leaving: The last variable chosen to leave.
        stop: GOING, or why the leg has stopped.
        wasted: The steps since `t` last moved.
        tries: The legs in a row that have achieved nothing.
        doubt: The relative change of the data that may explain a residual.
        has_ray: Whether the objective is unbounded wherever there is a plan. The walk then ignores costs.
    """

    t: Float[Array, ""]
    support: Support
    sides: Sides
    estimates: Float[Array, " N"]
    lowest: Float[Array, ""]
    highest: Float[Array, ""]
    leaving: Leaving
    stop: Int[Array, ""]
    steps: Int[Array, ""]
    wasted: Int[Array, ""]
    tries: Int[Array, ""]
    doubt: Float[Array, ""]
    has_ray: Bool[Array, ""]

    @property
    def is_lost(self) -> Bool[Array, ""]:
        """Whether another leg would change nothing."""
        return self.tries > _MAX_TRIES


def first_walk(form: Form, t: Array, lowest: Array, highest: Array, wanted: Bool[Array, " N"] | None) -> Walk:
    """The walk before its first leg, with as many of the `wanted` variables in its support as can be."""
    zero, support = jnp.int32(0), logical_support(form.A)
    if wanted is not None:
        support = install(form.A, support, wanted, jnp.bool_(True))
    return Walk(
        t=t,
        support=support,
        sides=jnp.zeros_like(support.positions),
        estimates=jnp.zeros_like(form.cost),
        lowest=lowest,
        highest=highest,
        leaving=Leaving(zero, jnp.ones_like(t)),
        stop=jnp.int32(ARRIVED),
        steps=zero,
        wasted=zero,
        tries=zero,
        doubt=jnp.full_like(t, tolerances().data),
        has_ray=jnp.bool_(False),
    )


def optimise(form: Form, walk: Walk, enabled: Bool[Array, ""], max_steps: Array) -> tuple[Iterate, Findings]:
    """If `enabled`, solve one LP from the walk's support, which is inverted afresh after a failure."""
    afresh = Opening(jnp.zeros_like(form.cost), jnp.bool_(False), walk.support.members, walk.tries > 0)
    eps = jnp.zeros_like(walk.t)
    return engine.optimise(
        DUAL, form, ~enabled, walk.support, afresh, eps, jnp.maximum(max_steps - walk.steps, 0)
    )


def adopt(family: Family, t: Array, walk: Walk, state: Iterate, found: Findings) -> Walk:
    """Begin a leg from the support that `optimise` reached at `t`.

    Its status is only a hint. At the edge of the feasible interval the rounding of `t` decides it, whereas
    the walk's own checks see the intercepts and the rates apart.
    """
    form, has_ray = family.base, walk.has_ray | found.has_ray
    priced = reprice(form.A, state.support, form.cost)
    estimates = jnp.where(has_ray, 0, jnp.where(found.status == Status.OPTIMAL, found.reduced_costs, priced))
    wishes = jnp.where(jnp.abs(estimates) > _harris(form, walk), estimates, 0)
    return walk._replace(
        support=state.support,
        sides=_sides(family, walk, t, wishes, state.pseudo_plan),
        estimates=estimates,
        leaving=Leaving(
            jnp.maximum(jnp.abs(state.blocked) - 1, 0), jnp.sign(state.blocked).astype(walk.t.dtype)
        ),
        stop=first_status(
            (found.status == Status.STEP_LIMIT, SPENT),
            ((found.status == Status.INFEASIBLE) & (walk.tries == 0), BLOCKED),
            otherwise=GOING,
        ),
        steps=walk.steps + state.steps,
        wasted=jnp.zeros_like(walk.wasted),
        has_ray=has_ray,
    )


def _sides(
    family: Family, walk: Walk, t: Array, wishes: Float[Array, " N"], near: Float[Array, " N"]
) -> Sides:
    """The finite bound that each estimate prefers, and else the one that stays nearest to `near`.

    A variable with no estimate rests at zero if its bounds are far, or soon will be, and never pass zero: at
    1e20 it would wipe out its rows' digits.
    """
    (base, rates), far = family, tolerances().far / family.base.units

    def box(t: Array) -> tuple[Array, Array]:
        return base.lower + t * rates.lower, base.upper + t * rates.upper

    (lower, upper), lower_speed, upper_speed = box(t), jnp.abs(rates.lower), jnp.abs(rates.upper)
    loose = (jnp.maximum(-lower, lower_speed) > far) & (jnp.maximum(upper, upper_speed) > far)
    for low, high in (box(within_reach(walk.lowest)), box(within_reach(walk.highest))):
        loose &= (low <= 0) & (high >= 0)
    rises = jnp.where(lower == upper, upper_speed < lower_speed, upper - near < near - lower)
    wished = (wishes != 0) & jnp.isfinite(jnp.where(wishes > 0, lower, upper))
    nearest = jnp.where(loose, 0, jnp.where(rises, 1, -1))
    return jnp.where(wished, jnp.where(wishes > 0, -1, 1), nearest).astype(jnp.int32)


def short_step(family: Family, walk: Walk, leaving: Leaving) -> tuple[Row, DualStep]:
    """The row of `leaving`, and the first estimate that reaches zero along it."""
    base = family.base
    row = leaving_row(base.A, walk.support, leaving, tolerances().pivot)
    helps = row.usable & ~family.fixed & (walk.sides * row.entries <= 0)
    move = dual_step(row.entries, walk.estimates, helps.astype(base.A.dtype), None, _harris(base, walk))
    return row, move


def turn(
    form: Form, walk: Walk, t: Float[Array, ""], leaving: Leaving, row: Row, move: DualStep, stop: Array
) -> Walk:
    """Go to `t`, and change the support there unless the leg is to `stop`."""

    def exchange(walk: Walk) -> Walk:
        sides = put(walk.sides, take(walk.support.variables, leaving.position), -leaving.sign)
        support, estimates = change_support(form.A, walk.support, walk.estimates, leaving, row, move)
        return walk._replace(support=support, sides=sides, estimates=estimates, steps=walk.steps + 1)

    def perturb(estimates: Array) -> Array:
        # Only zero estimates let the steps cycle. Pushing them apart picks one of the optimal supports.
        scatter = 1 + 64 * jnp.sqrt((jnp.arange(size, dtype=jnp.int32) + walk.steps).astype(t.dtype)) % 1
        push = tolerances().perturbation * _strictness(walk) * form.typical_cost * scatter
        tied = ~walk.support.members & (jnp.abs(estimates) <= _harris(form, walk))
        return jnp.where(tied, -walk.sides * push, estimates)

    size, wasted = len(walk.estimates), jnp.where(t != walk.t, 0, walk.wasted + 1)
    walk = when(stop == GOING, exchange, walk)
    estimates = when(wasted % _PATIENCE == _PATIENCE - 1, perturb, walk.estimates)
    stop = jnp.where((stop == GOING) & (wasted > 4 * (_PATIENCE + size)), DOUBTED, stop)
    return walk._replace(t=t, estimates=estimates, leaving=leaving, stop=stop, wasted=wasted)


def push_out(walk: Walk, leaving: Leaving) -> Float[Array, " N"]:
    """The cost whose potentials are the direction of a dual step along the row of `leaving`."""
    variable = take(walk.support.variables, leaving.position)
    return jnp.where(is_index(variable, len(walk.estimates)), -leaving.sign, 0)


def refute(family: Family, walk: Walk) -> tuple[Float[Array, " N"], Cut]:
    """The proof that a BLOCKED leg has found, checked on the data, and what it says about `t`."""
    form = family.base
    multipliers = certificate.refined_potentials(form, walk.support, push_out(walk, walk.leaving))
    proof = certificate.check_dual(form, jnp.zeros_like(form.cost), multipliers, dual_doubt(walk))
    return proof.estimates, (cut(family, (proof)))


def review(family: Family, walk: Walk, found: Cut, jump: Float[Array, ""]) -> Walk:
    """Take in what a stopped leg has proven. If it was BLOCKED, go to `jump`."""
    tol, blocked = tolerances(), walk.stop == BLOCKED
    lowest = jnp.where(blocked, jnp.maximum(walk.lowest, found.lowest), walk.lowest)
    highest = jnp.where(blocked, jnp.minimum(walk.highest, found.highest), walk.highest)
    jumps = ((lowest > walk.lowest) | (highest < walk.highest)) & (jump != walk.t)
    tries = jnp.where(jumps, 0, walk.tries + (blocked | (walk.stop == DOUBTED)))
    # A contradiction too small to be a proof is put down to the rounding of the data.
    rounded = largest(jnp.maximum(certificate.data_doubt(family.base), certificate.data_doubt(family.rates)))
    doubt = jnp.where(blocked & (tries > 3), 2 * rounded, jnp.where(tries > 2, tol.hard_data, 0))
    return walk._replace(
        t=jnp.where(blocked, jump, walk.t),
        lowest=lowest,
        highest=highest,
        steps=walk.steps + jumps,
        tries=tries,
        doubt=jnp.maximum(walk.doubt, doubt.astype(walk.doubt.dtype)),
    )


def dual_doubt(walk: Walk) -> Float[Array, ""]:
    """The relative size below which an estimate counts as zero."""
    return jnp.minimum(walk.doubt, tolerances().hard_data)


def _strictness(walk: Walk) -> Float[Array, ""]:
    return jnp.where(walk.tries > 1, tolerances().tighten, 1).astype(walk.t.dtype)


def _harris(form: Form, walk: Walk) -> Float[Array, ""]:
    return tolerances().harris * tolerances().tighten * _strictness(walk) * form.typical_cost
