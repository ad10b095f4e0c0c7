"""The LP methods as the library's solvers."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsupport.core.solver import Solver
from jaxsupport.core.status import Status
from jaxsupport.lp import crash, derivative, engine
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


class Prepared(NamedTuple):
    """What a batch does once: scale a shared matrix, and if the bounds are shared too, guess a support."""

    scaled: Scaled | None = None
    guess: Opening | None = None
    support: Support | None = None


def prepare(shared: LP) -> Prepared:
    """As much as the fields that are not None allow."""
    if shared.A is None or not shared.A.shape[0]:
        return Prepared()
    scaled = scale(shared.A)
    if any(bound is None for bound in (shared.lower, shared.upper, shared.row_lower, shared.row_upper)):
        return Prepared(scaled)
    guess = crash.by_structure(scaled, *(bound / scaled.units for bound in bounds(shared)))
    support = install(scaled.A, logical_support(scaled.A), guess.wanted, guess.useful, guess.least_pivot)
    return Prepared(scaled, guess, support)


def set_up(lp: LP, start: Start | None, prepared: Prepared) -> tuple[Form, Support, Opening]:
    """What a solve starts from."""
    lp = with_a_row(lp)
    scaled = prepared.scaled or scale(lp.A)
    form = standard_form(lp, scaled)
    if start is not None:
        return form, logical_support(form.A), opening(form, start)
    guess = prepared.guess or crash.by_structure(scaled, form.lower, form.upper)
    to_install = guess if prepared.support is None else guess._replace(useful=jnp.bool_(False))
    return form, prepared.support or logical_support(form.A), crash.by_costs(form, to_install, ~guess.useful)


def _run(
    method: engine.Method,
    lp: LP,
    prepared: Prepared,
    start: Start | None,
    eps: Array,
    max_steps: Array,
) -> tuple[LPSolution, derivative.Factors]:
    form, support, first = set_up(lp, start, prepared)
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
