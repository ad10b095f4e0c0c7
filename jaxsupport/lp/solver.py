"""The LP methods as the library's solvers: from the user's LP to its solution."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsupport.core.solver import Solver
from jaxsupport.core.status import Status
from jaxsupport.lp import derivative
from jaxsupport.lp.form import Form, bounds, is_invalid, sense, with_a_row
from jaxsupport.lp.method.pricing import ADAPTIVE, DUAL, Pricing
from jaxsupport.lp.method.simplex import first_state, simplex
from jaxsupport.lp.method.state import BLOCKED, State
from jaxsupport.lp.problem import LP, LPSolution
from jaxsupport.lp.start import crash
from jaxsupport.lp.start.piecewise import by_long_steps
from jaxsupport.lp.start.scaling import Scaled, scale, standard_form
from jaxsupport.lp.start.warm import Guess, Start, check_start, guess_from
from jaxsupport.lp.support import Support, install, matrix_of
from jaxsupport.lp.support.forms import analysed
from jaxsupport.lp.support.slack import SlackMatrix
from jaxsupport.lp.support.wide import WideMatrix
from jaxsupport.xla.reductions import total


def default_steps(lp: LP) -> int:
    """Far more than a solve needs, which is rarely past `5 * (m + n)`."""
    return 1000 + 50 * sum(lp._shape)


def analyse(lp: LP) -> LP:
    """`lp` with its singleton columns set apart, where its pattern is known and that pays."""
    matrix = analysed(lp._matrix)
    return lp if matrix is lp._matrix else lp._replace(A=matrix)


def working_numbers(shapes: LP, shared: LP) -> int:
    """The inverse and its squares, a dozen vectors, and the matrix unless it is shared."""
    A, vectors = shapes._matrix, 12 * sum(shapes._shape)
    m, n = A.core.shape if isinstance(A, SlackMatrix) else A.shape
    return 2 * min(m, n) ** 2 + vectors + (0 if _shares_matrix(shared) else m * n)


def _shares_matrix(shared: LP) -> bool:
    return all(
        leaf is not None for leaf in jax.tree.leaves(shared._matrix, is_leaf=lambda leaf: leaf is None)
    )


class Prepared(NamedTuple):
    """What a batch does once: scale a shared matrix, and if the bounds are shared too, guess a support."""

    scaled: Scaled | None = None
    guess: Guess | None = None
    support: Support | None = None


def prepare(shared: LP) -> Prepared:
    """As much as the fields that are not None allow."""
    if not _shares_matrix(shared) or not shared._matrix.shape[0]:
        return Prepared()
    scaled = scale(matrix_of(shared._matrix))
    varies = any(bound is None for bound in (shared.lower, shared.upper, shared.row_lower, shared.row_upper))
    if varies or not isinstance(scaled.A, WideMatrix):
        return Prepared(scaled)
    guess = crash.by_structure(scaled, *(bound / scaled.units for bound in bounds(shared)))
    support = install(scaled.A, scaled.A.slack_support(), guess.wanted, guess.useful, guess.least_pivot)
    return Prepared(scaled, guess, support)


def set_up(lp: LP, start: Start | None, prepared: Prepared, max_steps: Array) -> tuple[Form, Support, Guess]:
    """The standard form, a support, and a guess of a better one."""
    lp = with_a_row(lp)
    scaled = prepared.scaled or scale(matrix_of(lp._matrix))
    form = standard_form(lp, scaled)
    support, no = form.A.slack_support(), jnp.bool_(False)
    if start is not None:
        return form, support, guess_from(form, start)
    nothing = Guess(jnp.zeros_like(form.cost), no, support.members, no)
    if isinstance(form.A, SlackMatrix):
        support, steps = by_long_steps(form, form.A, max_steps)
        return form, support, nothing._replace(steps=steps)
    if not isinstance(form.A, WideMatrix):
        return form, support, nothing
    guess = prepared.guess or crash.by_structure(scaled, form.lower, form.upper)
    to_install = guess if prepared.support is None else guess._replace(useful=jnp.bool_(False))
    return form, prepared.support or support, crash.by_costs(form, to_install, ~guess.useful)


def _run(
    pricing: Pricing, lp: LP, prepared: Prepared, start: Start | None, eps: Array, max_steps: Array
) -> tuple[LPSolution, derivative.Factors]:
    form, support, guess = set_up(lp, start, prepared, max_steps)
    state = first_state(pricing, form, support, guess, eps, is_invalid(lp))
    state = simplex(pricing, form, guess, max_steps).solve(state)
    iterate, solved = state.iterate, state.status == Status.OPTIMAL
    factors = derivative.factors(form, iterate.support, iterate.pseudo_plan, state.proof.estimates, solved)
    return _solution(lp, form, state), factors


def _solution(lp: LP, form: Form, state: State) -> LPSolution:
    """The answer in the user's units. `lp` is the problem as given, even if `form` has added a row."""
    (status, iterate, _, _, proof), m, n = state, len(lp.row_lower), len(lp.c)
    invalid = status == Status.INVALID_INPUT
    plan = iterate.pseudo_plan if iterate.plan is None else iterate.plan
    x = jnp.where(invalid, np.nan, jnp.clip(plan[:n] * form.units[:n], lp.lower, lp.upper))
    objective = total(lp.c * x) + lp.offset
    objective = jnp.where(status == Status.INFEASIBLE, sense(lp) * np.inf, objective)
    objective = jnp.where(status == Status.UNBOUNDED, -sense(lp) * np.inf, objective)
    estimates = proof.estimates / form.units
    duals = jnp.where((proof.estimates == 0) | (iterate.stop == BLOCKED), 0, sense(lp) * estimates)
    ray = jnp.where(status == Status.UNBOUNDED, proof.ray * form.units, 0)
    ray = jnp.where(status == Status.INFEASIBLE, estimates, ray)
    return LPSolution(
        status=status,
        steps=iterate.steps,
        x=x,
        objective=objective,
        gap=proof.gap,
        row_duals=duals[n : n + m],
        reduced_costs=duals[:n],
        support=iterate.support.variables[:m],
        ray=ray[: n + m],
    )


SOLVERS = {
    name: Solver(
        check_start,
        default_steps,
        working_numbers,
        functools.partial(_run, pricing),
        derivative.tangent,
        prepare,
        analyse,
    )
    for name, pricing in {"dual": DUAL, "adaptive": ADAPTIVE}.items()
}
