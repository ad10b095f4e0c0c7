"""The LP methods one step at a time, for running under `lax.scan`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsupport.core.checks import as_array, check_one
from jaxsupport.core.precision import dot
from jaxsupport.core.record import Record
from jaxsupport.core.status import RUNNING
from jaxsupport.lp import certificate, engine, leaks
from jaxsupport.lp.begin import begin
from jaxsupport.lp.form import Form, is_invalid
from jaxsupport.lp.problem import LP
from jaxsupport.lp.review import review
from jaxsupport.lp.solver import Prepared, set_up
from jaxsupport.lp.start import Start, check_start
from jaxsupport.lp.state import GOING, Findings, Iterate, Run
from jaxsupport.lp.step import step
from jaxsupport.lp.support import balance
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import when

_NO_LIMIT: Any = np.int32(np.iinfo(np.int32).max)

_Inner = tuple[Run, Iterate, Findings]


class State(Record):
    """An LP method between two steps.

    Attributes:
        x: The adaptive method's plan, or the dual method's pseudo-plan. It is feasible if `gap` is finite.
        objective: The objective at `x`.
        gap: A bound on the distance from `objective` to the optimum. It never rises.
        status: -1 while the method runs, and then a `Status` code. Further steps change nothing.
        steps: The number of support changes so far.
    """

    x: Float[Array, " n"]
    objective: Float[Array, ""]
    gap: Float[Array, ""]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    _form: Form
    _inner: _Inner


def first(method: engine.Method, lp: LP, start: Any, eps: Any) -> State:
    """The state before the first step."""
    check_one(LP, lp)
    start = None if start is None else check_start(lp, start)
    check_one(LP, lp, start)
    return _first(method, lp, start, as_array("eps", eps))


@functools.partial(jax.jit, static_argnums=0)
def _first(method: engine.Method, lp: LP, start: Start | None, eps: Array) -> State:
    form, support, opening = set_up(lp, start, Prepared())
    state, found = engine.first_state(method, form, is_invalid(lp), support, opening)
    return _shown(lp, form, (*begin(form, state, found, opening, eps, _NO_LIMIT), found), found.gap)


@functools.partial(jax.jit, static_argnums=0)
def following(method: engine.Method, lp: LP, state: State) -> State:
    """The state one step on. Where a run stops, its review and the next one's beginning are part of it."""
    form = state._form

    def next_run(inner: _Inner) -> _Inner:
        run, iterate, found = inner
        iterate, found = review(form, run, iterate, found, _NO_LIMIT)
        go_on = lambda pair: begin(form, pair[1], found, None, run.eps, _NO_LIMIT)  # noqa: E731
        return *when(found.status == RUNNING, go_on, (run, iterate)), found

    def advance(state: State) -> State:
        run, iterate, found = state._inner
        iterate = step(method.rule, form, run, iterate)
        return _shown(lp, form, when(iterate.stop != GOING, next_run, (run, iterate, found)), state.gap)

    return when(state.status == RUNNING, advance, state)


def _shown(lp: LP, form: Form, inner: _Inner, last_gap: Float[Array, ""]) -> State:
    _, state, found = inner
    n = len(lp.c)
    if state.plan is None:
        x, gap = balance(form.A, state.support, state.pseudo_plan)[:n] * form.units[:n], found.gap
    else:
        x = jnp.clip(state.plan[:n] * form.units[:n], lp.lower, lp.upper)
        y = certificate.refined_potentials(form, state.support, form.cost)
        doubt = tolerances().data
        dual = certificate.check_dual(form, form.cost, y, doubt)
        dual = leaks.trace_dual(form, state.support, form.cost, jnp.zeros_like(form.cost), y, doubt, dual)
        gap = certificate.gap(form, dual, state.plan)
        # The objective never worsens, so an earlier bound still holds.
        gap = jnp.where(found.has_plan, jnp.minimum(gap, last_gap), jnp.inf)
    return State(x, dot(lp.c, x) + lp.offset, gap, found.status, state.steps, form, inner)
