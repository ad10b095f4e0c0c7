"""Reviewing a run that has stopped: a status that the data proves, or how to go on."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.status import RUNNING, Status, first_status
from jaxsupport.lp import certificate, leaks
from jaxsupport.lp.certificate import Dual, Primal
from jaxsupport.lp.form import Form
from jaxsupport.lp.state import (
    BLOCKED,
    BOUND,
    DRIFTED,
    SEARCH,
    SETTLED,
    STALLED,
    Findings,
    Iterate,
    Run,
    least_bound,
)
from jaxsupport.lp.support import balance
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import select, when
from jaxsupport.xla.reductions import is_index, some, take

_HARD_FAILURES = 3  # From here on the certificate asks for `hard_data`, not `data`.
_MAX_FAILURES = 10  # By now the steps' tolerances are below rounding, and another try changes nothing.
_SPARE_REVIEWS = 4 * _MAX_FAILURES  # Runs that take no step are limited too, so that every solve ends.


class Evidence(NamedTuple):
    """What the certificates make of a stopped run.

    Attributes:
        estimates: Those of the true costs; after a block, those of the would-be proof.
        slack: The violations that the certificate would accept.
        plan: The best feasible plan, if `has_plan`.
        close: Whether bounds contradict each other, but by no more than their rounding explains.
        bounded: Whether BOUND has found estimates that all prefer finite bounds.
        descent: Whether BOUND has found that `pseudo_plan` is a ray of its box.
    """

    pseudo_plan: Float[Array, " N"]
    estimates: Float[Array, " N"]
    slack: Float[Array, " N"]
    plan: Float[Array, " N"]
    gap: Float[Array, ""]
    has_plan: Bool[Array, ""]
    optimal: Bool[Array, ""]
    infeasible: Bool[Array, ""]
    close: Bool[Array, ""]
    bounded: Bool[Array, ""]
    descent: Bool[Array, ""]


def review(
    form: Form, run: Run, state: Iterate, found: Findings, max_steps: Array
) -> tuple[Iterate, Findings]:
    """The state and the findings after `run`."""
    seen = _examine(form, run, state, found)
    blocked, settled = state.stop == BLOCKED, state.stop == SETTLED
    # A ray found with far bounds taken for infinite shows that they may matter. First a plan is sought.
    ignored = ((run.lower < 0) & (form.lower > -jnp.inf)) | ((run.upper > 0) & (form.upper < jnp.inf))
    new_ray, needs_far = seen.descent & ~some(ignored), seen.descent & some(ignored)
    achieved = seen.bounded | seen.descent | ((run.phase == SEARCH) & seen.has_plan)
    failed = (blocked | settled) & ~achieved
    failures = found.failures + failed

    status = first_status(
        (seen.infeasible, Status.INFEASIBLE),
        (seen.optimal, Status.OPTIMAL),
        (seen.has_plan & (found.has_ray | new_ray), Status.UNBOUNDED),
        ((run.eps > 0) & (seen.gap <= run.eps), Status.EPS_OPTIMAL),
        ((state.steps >= max_steps) & (state.stop == STALLED), Status.STEP_LIMIT),
        (
            (failures > _MAX_FAILURES) | (found.reviews - state.steps > _SPARE_REVIEWS),
            Status.NUMERICAL_FAILURE,
        ),
        otherwise=RUNNING,
    )
    resume = ~settled & ~achieved
    estimates = jnp.where(resume, state.estimates, jnp.where(blocked, form.cost, seen.estimates))
    state = state._replace(
        estimates=jnp.where(needs_far, 0, estimates),
        pseudo_plan=seen.pseudo_plan,
        plan=None if state.plan is None else seen.plan,
    )
    return state, Findings(
        status=status,
        phase=jnp.where(needs_far, SEARCH, run.phase),
        resume=resume | needs_far,
        rebuild=failed | (state.stop == DRIFTED),
        far=found.far | needs_far,
        failures=failures,
        reviews=found.reviews + 1,
        lenient=found.lenient | seen.close,
        slack=jnp.where((failures > 0) & ~needs_far, seen.slack, 0),
        has_plan=seen.has_plan,
        has_ray=found.has_ray | new_ray,
        ray=jnp.where(new_ray, seen.pseudo_plan, found.ray),
        proof=seen.estimates,
        reduced_costs=jnp.where(blocked, 0, seen.estimates),
        gap=seen.gap,
    )


def _examine(form: Form, run: Run, state: Iterate, found: Findings) -> Evidence:
    tol, support = tolerances(), state.support
    blocked, bounding = state.stop == BLOCKED, run.phase == BOUND
    doubt = jnp.where(found.failures >= _HARD_FAILURES, tol.hard_data, tol.data).astype(form.A.dtype)
    bound_doubt = certificate.data_doubt(form)

    box = form._replace(lower=run.lower, upper=run.upper, least_bound=least_bound(form, run))
    pseudo_plan = balance(form.A, support, state.pseudo_plan)
    lenient = (found.lenient | blocked) & ~bounding
    primal = certificate.check_primal(box, support, pseudo_plan, jnp.where(lenient, bound_doubt, doubt))
    feasible = primal.feasible & ~bounding

    # A proof of infeasibility is a dual solution for zero costs, so one calculation serves for both.
    position = jnp.maximum(jnp.abs(state.blocked) - 1, 0)
    leaving = is_index(take(support.variables, position), len(form.cost))
    cost = jnp.where(blocked, 0, form.cost)
    push = jnp.where(leaving & blocked, -jnp.sign(state.blocked), 0).astype(form.A.dtype)
    y = certificate.refined_potentials(form, support, cost + push)
    dual = certificate.check_dual(form, cost, y, doubt)

    def traced(checks: tuple[Primal, Dual]) -> tuple[Primal, Dual]:
        primal, dual = checks
        ray = leaks.trace_ray(box, support, pseudo_plan, doubt, primal)
        return select(bounding, ray, primal), leaks.trace_dual(form, support, cost, push, y, doubt, dual)

    in_doubt = blocked | bounding | leaks.could_gain(form, support, y, pseudo_plan, dual, doubt)
    primal, dual = when(in_doubt, traced, (primal, dual))
    contradiction, explained = certificate.contradiction(form, dual)
    close = blocked & (contradiction > 0)

    gap = certificate.gap(box, dual, primal.point)
    optimal = feasible & ~blocked & certificate.is_optimal(form, dual, primal.point, gap)
    has_plan, plan = feasible, primal.point
    if state.plan is not None:
        kept = certificate.check_primal(
            form, support, state.plan, jnp.where(found.lenient, bound_doubt, tol.hard_data)
        )
        keep = found.has_plan & kept.feasible & ~optimal
        has_plan, plan = feasible | keep, jnp.where(keep, kept.point, plan)
        gap = certificate.gap(form, dual, plan)

    outward = ((dual.estimates > 0) & (run.lower < 0)) | ((dual.estimates < 0) & (run.upper > 0))
    return Evidence(
        pseudo_plan=pseudo_plan,
        estimates=dual.estimates,
        slack=jnp.maximum(primal.allowance / 2, jnp.where(leaving & close, explained, 0)),
        plan=plan,
        gap=jnp.where(has_plan & ~blocked, gap, jnp.inf),
        has_plan=has_plan,
        optimal=optimal,
        infeasible=blocked & (contradiction > explained),
        close=close,
        bounded=bounding & ~blocked & ~some(outward),
        descent=bounding & ~blocked & primal.feasible & certificate.is_descent(form, primal),
    )
