"""Putting a run that has stopped to the proofs."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.lp.form import Form
from jaxsupport.lp.method.state import ARTIFICIAL, BLOCKED, PHASE_1, State
from jaxsupport.lp.proof.error_bounds import could_gain, tightened_direction, tightened_dual
from jaxsupport.lp.proof.infeasible import Contradiction, bound_tolerances, contradiction
from jaxsupport.lp.proof.optimal import duality_gap, proves_optimal
from jaxsupport.lp.proof.residuals import Dual, Primal, check_dual, check_primal, refined_potentials
from jaxsupport.lp.proof.unbounded import proves_ray
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import when
from jaxsupport.xla.reductions import some

_HARD_FAILURES = 3  # From here on the proofs ask for `hard_data`, not `data`.


class Plan(NamedTuple):
    """The best feasible plan, if one `exists`, with its gap."""

    point: Float[Array, " N"]
    exists: Bool[Array, ""]
    gap: Float[Array, ""]
    optimal: Bool[Array, ""]


class Phase1(NamedTuple):
    """What phase 1 has found.

    Attributes:
        dual_feasible: Estimates that all prefer finite bounds.
        ray: That the pseudo-plan is a ray of the LP.
        far_ray: That it is one only while far bounds are taken for infinite.
    """

    dual_feasible: Bool[Array, ""]
    ray: Bool[Array, ""]
    far_ray: Bool[Array, ""]


class Evidence(NamedTuple):
    """What the data says of a stopped run. The contradiction is zero unless it was BLOCKED."""

    primal: Primal
    dual: Dual
    plan: Plan
    phase_1: Phase1
    contradiction: Contradiction


def examine(form: Form, state: State) -> Evidence:
    """Check the run's pseudo-plan and its potentials, and see what they prove."""
    tol, blocked, in_phase_1 = tolerances(), state.iterate.stop == BLOCKED, state.run.phase == PHASE_1
    tolerance = jnp.where(state.restart.failures >= _HARD_FAILURES, tol.hard_data, tol.data).astype(
        form.cost.dtype
    )
    primal = _primal(form, state, tolerance)
    dual = _dual(form, state, tolerance)

    no, zero = jnp.bool_(False), jnp.zeros_like(tolerance)
    primal, phase_1 = when(
        in_phase_1, lambda pair: _phase_1(form, state, tolerance, pair[0], dual), (primal, Phase1(no, no, no))
    )
    farkas = when(blocked, lambda _: contradiction(form, dual), Contradiction(zero, zero))
    return Evidence(primal, dual, _plan(form, state, primal, dual), phase_1, farkas)


def _primal(form: Form, state: State, tolerance: Float[Array, ""]) -> Primal:
    """The pseudo-plan, checked in the run's box."""
    iterate, run = state.iterate, state.run
    lenient = (state.restart.lenient | (iterate.stop == BLOCKED)) & (run.phase != PHASE_1)
    each = when(lenient, lambda _: bound_tolerances(form), jnp.full_like(form.cost, tolerance))
    return check_primal(run.box(form), iterate.support, iterate.pseudo_plan, each, run.phase != PHASE_1)


def _dual(form: Form, state: State, tolerance: Float[Array, ""]) -> Dual:
    """The estimates of the true costs, or those of a BLOCKED row: a dual solution for zero costs."""
    iterate, support, blocked = state.iterate, state.iterate.support, state.iterate.stop == BLOCKED
    cost = jnp.where(blocked, 0, form.cost)
    shift = jnp.where(blocked, iterate.leaving.cost(len(cost)), 0)
    y = refined_potentials(form, support, cost + shift)
    dual = check_dual(form, cost, y, tolerance)
    rests_on_zeros = (
        blocked
        | (state.run.phase == PHASE_1)
        | could_gain(form, support, y, iterate.pseudo_plan, dual, tolerance)
    )
    return when(
        rests_on_zeros, lambda dual: tightened_dual(form, support, cost, shift, y, tolerance, dual), dual
    )


def _plan(form: Form, state: State, primal: Primal, dual: Dual) -> Plan:
    """The pseudo-plan if it is feasible. Short of the optimum, the adaptive method's plan comes first."""
    iterate, run, blocked = state.iterate, state.run, state.iterate.stop == BLOCKED
    point, exists = primal.point, primal.feasible & (run.phase != PHASE_1)
    if iterate.plan is None:
        # A plan on an artificial bound may be optimal, but it is no vertex, and needlessly large.
        z = iterate.pseudo_plan
        held = ((z == run.lower) & (z != form.lower)) | ((z == run.upper) & (z != form.upper))
        exists &= ~((run.phase == ARTIFICIAL) & some(held))
    gap = duality_gap(form, dual, point)
    optimal = exists & ~blocked & proves_optimal(form, dual, point, gap)
    if iterate.plan is not None:
        tolerance = jnp.where(state.restart.lenient, bound_tolerances(form), tolerances().hard_data)
        own = check_primal(form, iterate.support, iterate.plan, tolerance)
        kept = state.proof.has_plan & own.feasible & ~optimal
        point, exists = jnp.where(kept, own.point, point), exists | kept
        gap = duality_gap(form, dual, point)
    return Plan(point, exists, jnp.where(exists & ~blocked, gap, jnp.inf), optimal)


def _phase_1(form: Form, state: State, tolerance: Array, primal: Primal, dual: Dual) -> tuple[Primal, Phase1]:
    """The pseudo-plan checked strictly as a direction, and what it and the estimates show."""
    iterate, run, finished = state.iterate, state.run, state.iterate.stop != BLOCKED
    direction = tightened_direction(run.box(form), iterate.support, iterate.pseudo_plan, tolerance, primal)
    outward = some(((dual.estimates > 0) & (run.lower < 0)) | ((dual.estimates < 0) & (run.upper > 0)))
    far = some(((run.lower < 0) & (form.lower > -jnp.inf)) | ((run.upper > 0) & (form.upper < jnp.inf)))
    ray = finished & proves_ray(form, direction)
    return direction, Phase1(finished & ~outward, ray & ~far, ray & far)
