"""Beginning a run of steps, and reviewing it."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsupport.core.kernel import stored
from jaxsupport.core.precision import dot
from jaxsupport.core.reductions import is_index, some, take
from jaxsupport.core.status import RUNNING, Status, first_status
from jaxsupport.lp import certificate
from jaxsupport.lp.form import Form
from jaxsupport.lp.start import Opening
from jaxsupport.lp.state import (
    BLOCKED,
    BOUND,
    DRIFTED,
    GOING,
    OPTIMISE,
    SEARCH,
    SETTLED,
    STALLED,
    Findings,
    Iterate,
    Run,
)
from jaxsupport.lp.support import balance, install, reprice
from jaxsupport.lp.tolerances import tolerances

_HARD_FAILURES = 3  # From here on the certificate asks for `hard_data`, not `data`.
_MAX_FAILURES = 10  # By now the steps' tolerances are below rounding, and another try changes nothing.
_SPARE_REVIEWS = 4 * _MAX_FAILURES  # Runs that take no step are limited too, so that every solve ends.


def begin(
    form: Form, state: Iterate, found: Findings, start: Opening | None, eps: Array, max_steps: Array
) -> tuple[Run, Iterate]:
    """Choose the next run's phase, and put the variables where their estimates want them."""
    tol, (m, n) = tolerances(), form.A.shape
    running = found.status == RUNNING
    wanted, least_pivot = state.support.members, jnp.zeros((), form.A.dtype)
    if start is not None:
        wanted = jnp.where(found.reviews == 0, start.wanted, wanted)
        least_pivot = jnp.where(found.reviews == 0, start.least_pivot, least_pivot)
    support = install(form.A, state.support, wanted, running & found.rebuild, least_pivot)
    estimates = reprice(form.A, support, state.estimates)
    strictness = jnp.exp(np.log(tol.tighten).item() * found.failures.astype(form.A.dtype))
    harris = tol.harris * strictness * form.typical_cost

    wants_infinity = jnp.where(estimates > 0, form.lower == -jnp.inf, form.upper == jnp.inf)
    phase = first_status(
        (found.resume & (found.phase != BOUND), found.phase),
        (~found.has_plan & (found.has_ray | (state.plan is not None)), SEARCH),
        (some(wants_infinity & (jnp.abs(estimates) > harris)), BOUND),
        otherwise=OPTIMISE,
    )
    phase, harris = stored((phase, harris))
    box = _box(form, phase)
    pseudo_plan = stored(
        _corner(box, jnp.where(jnp.abs(estimates) > harris, estimates, 0), state.pseudo_plan)
    )
    inward = (pseudo_plan < box.upper).astype(estimates.dtype) - (pseudo_plan > box.lower)
    # What is left of the wrong sign is shifted away.
    right = jnp.where(estimates > 0, pseudo_plan == box.lower, pseudo_plan == box.upper)
    estimates = jnp.where(right & ((phase != SEARCH) | found.resume), estimates, 0)
    shake = jnp.where(state.stop == STALLED, tol.perturbation * strictness, 0)
    estimates += inward * shake * (form.typical_cost + jnp.abs(form.cost)) * _scatter(n + m, state.steps)

    last_step = state.steps + jnp.minimum(max_steps - state.steps, 100 + 10 * m)
    slack = jnp.where((phase == BOUND) == (found.phase == BOUND), found.slack, 0)
    run = Run(phase, box.lower, box.upper, slack, strictness, harris, eps, state.steps, last_step)
    inverse = support.inverse
    return run, state._replace(
        support=support,
        estimates=jnp.where(support.members, 0, estimates),
        pseudo_plan=jnp.where(support.members, 0, pseudo_plan),
        weights=dot(inverse * inverse, jnp.ones(m, inverse.dtype)),
        wasted=jnp.zeros_like(state.wasted),
        stop=jnp.where(running, GOING, state.stop),
    )


def review(
    form: Form, run: Run, state: Iterate, found: Findings, max_steps: Array
) -> tuple[Iterate, Findings]:
    """Check what a stopped run has reached, and give a status or say how to go on."""
    tol, support = tolerances(), state.support
    blocked, bounding = state.stop == BLOCKED, run.phase == BOUND
    hard = found.failures >= _HARD_FAILURES
    lenient = found.lenient | blocked
    doubt = jnp.where(hard, tol.hard_data, tol.data).astype(form.A.dtype)

    box = form._replace(
        lower=run.lower, upper=run.upper, least_bound=jnp.where(bounding, 1, form.least_bound)
    )
    pseudo_plan = balance(form.A, support, state.pseudo_plan)
    bound_doubt = jnp.where(lenient & ~bounding, certificate.data_doubt(form), doubt)
    primal = certificate.check_primal(box, support, pseudo_plan, bound_doubt)

    # A proof of infeasibility is a dual solution for zero costs, so one calculation serves for both.
    leaving = is_index(take(support.variables, jnp.maximum(jnp.abs(state.blocked) - 1, 0)), len(form.cost))
    push = jnp.where(leaving, -jnp.sign(state.blocked), 0).astype(form.A.dtype)
    y = certificate.refined_potentials(form, support, jnp.where(blocked, push, form.cost))
    dual = certificate.check_dual(form, jnp.where(blocked, 0, form.cost), y, doubt)
    least, explained = certificate.contradiction(form, dual)
    infeasible = blocked & (least > explained)

    feasible = primal.feasible & ~bounding
    gap = certificate.gap(form, dual, primal.point)
    optimal = feasible & ~blocked & certificate.is_optimal(form, dual, primal.point, gap)
    new_ray = bounding & primal.feasible & ~blocked & certificate.is_descent(form, primal)
    has_plan, plan = feasible, None
    if state.plan is not None:
        kept = certificate.check_primal(form, None, state.plan, tol.hard_data)
        kept_plan = found.has_plan & kept.feasible & ~optimal
        has_plan, plan = feasible | kept_plan, jnp.where(kept_plan, kept.point, primal.point)
        gap = certificate.gap(form, dual, plan)
    gap = jnp.where(has_plan & ~blocked, gap, jnp.inf)

    ended = blocked | (state.stop == SETTLED)
    bounded = bounding & ~blocked & jnp.isfinite(certificate.gap(form, dual, jnp.zeros_like(pseudo_plan)))
    failed = ended & ~(bounded | new_ray | ((run.phase == SEARCH) & feasible))
    lost = (found.failures + failed > _MAX_FAILURES) | (found.reviews - state.steps > _SPARE_REVIEWS)
    status = first_status(
        (infeasible, Status.INFEASIBLE),
        (optimal, Status.OPTIMAL),
        (has_plan & (found.has_ray | new_ray), Status.UNBOUNDED),
        ((run.eps > 0) & (gap <= run.eps), Status.EPS_OPTIMAL),
        ((state.steps >= max_steps) & (state.stop == STALLED), Status.STEP_LIMIT),
        (lost, Status.NUMERICAL_FAILURE),
        otherwise=RUNNING,
    )
    resume = (state.stop != SETTLED) & ~new_ray & ~(feasible & (run.phase == SEARCH))
    # A contradiction that rounding explains is excused, as is all else that this review would accept.
    excused = jnp.where(leaving & blocked & (least > 0), explained, 0)
    reviewed = Findings(
        status=status,
        phase=run.phase,
        resume=resume,
        rebuild=failed | (state.stop == DRIFTED),
        failures=found.failures + failed,
        reviews=found.reviews + 1,
        lenient=found.lenient | (blocked & (least > 0)),
        slack=jnp.where(failed | (found.failures > 0), jnp.maximum(primal.allowance / 2, excused), 0),
        has_plan=has_plan,
        has_ray=found.has_ray | new_ray,
        ray=jnp.where(new_ray, primal.point, found.ray),
        proof=dual.estimates,
        reduced_costs=jnp.where(blocked, 0, dual.estimates),
        gap=gap,
    )
    estimates = jnp.where(resume, state.estimates, jnp.where(blocked, form.cost, dual.estimates))
    after = state._replace(estimates=estimates, pseudo_plan=pseudo_plan, plan=plan)
    return after, reviewed


def _box(form: Form, phase: Int[Array, ""]) -> Form:
    """The problem of a phase. BOUND's is over the directions in which a plan can move for ever.

    Its optimum is zero exactly when some support's estimates all prefer finite bounds (Fourer, 1994).
    """
    bounding = phase == BOUND
    return form._replace(
        lower=jnp.where(bounding, -(form.lower == -jnp.inf).astype(form.A.dtype), form.lower),
        upper=jnp.where(bounding, (form.upper == jnp.inf).astype(form.A.dtype), form.upper),
    )


def _corner(box: Form, estimates: Float[Array, " N"], near: Float[Array, " N"]) -> Float[Array, " N"]:
    """The finite bound that each estimate prefers, else the one nearest `near`; zero for a free variable."""
    up = jnp.where(estimates == 0, box.upper - near < near - box.lower, estimates < 0)
    up = (box.upper < jnp.inf) & (up | (box.lower == -jnp.inf))
    return jnp.where(up, box.upper, jnp.where(box.lower > -jnp.inf, box.lower, 0))


def _scatter(size: int, seed: Int[Array, ""]) -> Float[Array, " size"]:
    """Numbers in [1, 2) with no pattern that a problem's ties could share: a multiplicative hash."""
    bits = (jnp.arange(size, dtype=jnp.uint32) + seed.astype(jnp.uint32)) * np.uint32(0x9E3779B1)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x85EBCA77)
    return 1 + (bits >> 9).astype(jnp.float32) / 2**23
