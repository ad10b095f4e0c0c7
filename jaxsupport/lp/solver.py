"""The LP methods as the library's solvers."""

import functools
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxsupport.core.solver import Solver
from jaxsupport.core.status import Status
from jaxsupport.lp import derivative, engine
from jaxsupport.lp.form import is_invalid, standard_form, with_a_row
from jaxsupport.lp.problem import LP, LPSolution
from jaxsupport.lp.rules import ADAPTIVE, DUAL
from jaxsupport.lp.scaling import Scaled, scale
from jaxsupport.lp.start import Start, check_start, opening
from jaxsupport.lp.support import logical_support


def default_steps(lp: LP) -> int:
    """Far more than a solve needs, which is rarely past `5 * (m + n)`."""
    return 1000 + 50 * sum(lp.A.shape[-2:])


def working_numbers(shapes: LP, shared: LP) -> int:
    """The inverse and its squares, a dozen vectors, and `A` unless it is shared."""
    m, n = shapes.A.shape
    return 2 * m * m + 12 * (m + n) + (m * n if shared.A is None else 0)


def prepare(shared: LP) -> Scaled | None:
    """Scale a shared matrix once for the whole batch."""
    return None if shared.A is None or not shared.A.shape[0] else scale(shared.A)


def _run(
    method: engine.Method, lp: LP, scaled: Scaled | None, start: Start | None, eps: Array, max_steps: Array
) -> tuple[LPSolution, derivative.Factors]:
    padded = with_a_row(lp)
    form = standard_form(padded, scale(padded.A) if scaled is None else scaled)
    first = None if start is None else opening(form, start)
    state, found = engine.optimise(
        method, form, is_invalid(lp), logical_support(form.A), first, eps, max_steps
    )
    solved = found.status == Status.OPTIMAL
    factors = derivative.factors(form, state.support, state.pseudo_plan, found.reduced_costs, solved)
    return engine.solution(lp, form, state, found), factors


SOLVERS = {
    name: Solver(
        check_start,
        default_steps,
        working_numbers,
        functools.partial(_run, method),
        derivative.tangent,
        prepare,
    )
    for name, method in {"dual": DUAL, "adaptive": ADAPTIVE}.items()
}
