"""The LP methods as the library's solvers."""

import functools
from typing import Any

from jaxtyping import Array

from jaxsupport.core.solver import Solver
from jaxsupport.core.status import Status
from jaxsupport.lp import derivative, engine
from jaxsupport.lp.crash import crash
from jaxsupport.lp.form import Form, bounds, is_invalid, standard_form, with_a_row
from jaxsupport.lp.problem import LP, LPSolution
from jaxsupport.lp.rules import ADAPTIVE, DUAL
from jaxsupport.lp.scaling import Scaled, scale
from jaxsupport.lp.start import Opening, Start, check_start, opening
from jaxsupport.lp.support import Support, install, logical_support


def default_steps(lp: LP) -> int:
    """Far more than a solve needs, which is rarely past `5 * (m + n)`."""
    return 1000 + 50 * sum(lp.A.shape[-2:])


def working_numbers(shapes: LP, shared: LP) -> int:
    """The inverse and its squares, a dozen vectors, and `A` unless it is shared."""
    m, n = shapes.A.shape
    return 2 * m * m + 12 * (m + n) + (m * n if shared.A is None else 0)


def prepare(shared: LP) -> tuple[Scaled | None, Support | None]:
    """Scale a shared matrix, and find the first support if the bounds are shared too, once for the batch."""
    if shared.A is None or not shared.A.shape[0]:
        return None, None
    scaled = scale(shared.A)
    if any(bound is None for bound in (shared.lower, shared.upper, shared.row_lower, shared.row_upper)):
        return scaled, None
    guess = crash(scaled, *(bound / scaled.units for bound in bounds(shared)))
    return scaled, install(scaled.A, logical_support(scaled.A), guess.wanted, guess.useful, guess.least_pivot)


def set_up(
    lp: LP, start: Start | None, scaled: Scaled | None = None, support: Support | None = None
) -> tuple[Form, Support, Opening | None]:
    """What a solve starts from, using whatever `prepare` has done already."""
    lp = with_a_row(lp)
    scaled = scale(lp.A) if scaled is None else scaled
    form = standard_form(lp, scaled)
    if start is None and support is not None:
        return form, support, None
    first = crash(scaled, form.lower, form.upper) if start is None else opening(form, start)
    return form, logical_support(form.A), first


def _run(
    method: engine.Method,
    lp: LP,
    prepared: tuple[Any, Any],
    start: Start | None,
    eps: Array,
    max_steps: Array,
) -> tuple[LPSolution, derivative.Factors]:
    form, support, first = set_up(lp, start, *prepared)
    state, found = engine.optimise(method, form, is_invalid(lp), support, first, eps, max_steps)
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
