"""A whole solve by either method: runs of steps until a review gives a status."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxsupport.core.status import RUNNING, Status, first_status
from jaxsupport.lp.begin import begin
from jaxsupport.lp.form import Form, is_empty, sense
from jaxsupport.lp.problem import LP, LPSolution
from jaxsupport.lp.review import review
from jaxsupport.lp.start import Opening
from jaxsupport.lp.state import GOING, OPTIMISE, SETTLED, Findings, Iterate
from jaxsupport.lp.step import Rule, step
from jaxsupport.lp.support import Support
from jaxsupport.xla.control import iterate, repeat
from jaxsupport.xla.reductions import total


class Method(NamedTuple):
    """A rule for the leaving row, and whether it needs a feasible plan."""

    rule: Rule
    keeps_plan: bool


def first_state(
    method: Method, form: Form, invalid: Bool[Array, ""], support: Support, start: Opening | None
) -> tuple[Iterate, Findings]:
    """The state before the first run. With a `start`, that run will replace `support`."""
    zeros, zero, no = jnp.zeros_like(form.cost), jnp.int32(0), jnp.bool_(False)
    point = zeros if start is None else start.point
    plan = point if method.keeps_plan else None
    state = Iterate(
        support,
        form.cost,
        point,
        jnp.ones_like(support.inverse[0]),
        plan,
        zero,
        zero,
        jnp.int32(SETTLED),
        zero,
    )
    return state, Findings(
        status=first_status(
            (invalid, Status.INVALID_INPUT),
            (is_empty(form.lower, form.upper), Status.INFEASIBLE),
            otherwise=RUNNING,
        ),
        phase=jnp.int32(OPTIMISE),
        resume=no,
        rebuild=no if start is None else start.useful,
        far=no,
        failures=zero,
        reviews=zero,
        lenient=no,
        slack=zeros,
        has_plan=start.feasible if start is not None and method.keeps_plan else no,
        has_ray=no,
        ray=zeros,
        proof=zeros,
        reduced_costs=zeros,
        gap=jnp.asarray(jnp.inf, zeros.dtype),
    )


def optimise(
    method: Method,
    form: Form,
    invalid: Bool[Array, ""],
    support: Support,
    start: Opening | None,
    eps: Array,
    max_steps: Array,
) -> tuple[Iterate, Findings]:
    """Solve `form`, from `start` if there is one and else from `support`."""

    def one_run(carry: tuple[Iterate, Findings]) -> tuple[Iterate, Findings]:
        state, found = carry
        run, state = begin(form, state, found, start, eps, max_steps)
        state = iterate(functools.partial(step, method.rule, form, run), state, lambda s: s.stop == GOING)
        return review(form, run, state, found, max_steps)

    return repeat(
        one_run, first_state(method, form, invalid, support, start), lambda c: c[1].status == RUNNING
    )


def solution(lp: LP, form: Form, state: Iterate, found: Findings) -> LPSolution:
    """The answer in the user's units. `lp` is the problem as given, even if `form` has added a row."""
    (m, n), status = lp.A.shape, found.status
    invalid = status == Status.INVALID_INPUT
    plan = state.pseudo_plan if state.plan is None else state.plan
    x = jnp.where(invalid, np.nan, jnp.clip(plan[:n] * form.units[:n], lp.lower, lp.upper))
    objective = total(lp.c * x) + lp.offset
    objective = jnp.where(status == Status.INFEASIBLE, sense(lp) * np.inf, objective)
    objective = jnp.where(status == Status.UNBOUNDED, -sense(lp) * np.inf, objective)
    duals = jnp.where(found.reduced_costs == 0, 0, sense(lp) * found.reduced_costs / form.units)
    ray = jnp.where(status == Status.UNBOUNDED, found.ray * form.units, 0)
    ray = jnp.where(status == Status.INFEASIBLE, found.proof / form.units, ray)
    return LPSolution(
        status=status,
        steps=state.steps,
        x=x,
        objective=objective,
        gap=found.gap,
        row_duals=duals[n : n + m],
        reduced_costs=duals[:n],
        support=state.support.variables[:m],
        ray=jnp.where(invalid, 0, ray[: n + m]),
    )
