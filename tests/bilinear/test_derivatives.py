import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy import inf

import jaxsupport as js
from experiments.bilinear.instances import generic_problems
from tests.parametric.cases import pick
from tests.parametric.differences import Derivatives, moves_by_field

pytestmark = pytest.mark.slow

COUNT, SHAPE = 16, (3, 6, 4, 1)


def outputs(problem):
    solution = js.solve(problem)
    return jnp.hstack([solution.x0, solution.x, solution.y, solution.objective, solution.row_duals])


@pytest.fixture(scope="module")
def healthy():
    problems = generic_problems(np.random.default_rng(0), COUNT, *SHAPE, maximize=False)
    # A bound of exactly zero is a kink: past it, x0 has the other sign.
    ends = {"x0_lower": problems.x0_lower - 0.01, "x0_upper": problems.x0_upper + 0.01}
    return [pick(problems._replace(**ends), k) for k in range(COUNT)]


@pytest.fixture(scope="module")
def derivatives(healthy):
    return Derivatives(outputs, healthy[0])


def test_every_output_in_every_input(derivatives, healthy):
    moves = moves_by_field(np.random.default_rng(1), healthy[0], {"row_lower": "row_upper"})
    jacobians = derivatives.check(healthy, moves, slice(None))
    assert np.abs(jacobians).max((0, 1)).min() > 0
    moving_inputs = np.count_nonzero(jacobians[:, 0], axis=1)
    assert np.any(moving_inputs == 1), "no x0 at a bound"
    assert np.any(moving_inputs > 1), "no x0 at a knot"


def test_a_zero_x0_ranges_and_infinite_bounds(derivatives, healthy):
    def idle(problem):
        lp = problem.lp._replace(row_lower=problem.lp.row_lower * 0 - 1, row_upper=np.array([0.5, 1, inf]))
        return problem._replace(lp=lp, c0=np.float64(100), x0_lower=np.float64(0), x0_upper=np.float64(inf))

    inputs = list(map(idle, healthy))
    moves = (move for move in moves_by_field(np.random.default_rng(2), inputs[0], {}) if not move.x0_lower)
    jacobians = derivatives.check(inputs, moves, slice(None))
    assert np.all(np.count_nonzero(jacobians[:, 0], axis=1) == 1)
    assert jacobians[:, 7:11].any((1, 2)).all()


def test_a_tiny_x0_has_finite_derivatives(derivatives, healthy):
    def forced(problem):
        lp = problem.lp._replace(row_lower=np.full(3, -1.0), row_upper=np.ones(3))
        return problem._replace(
            lp=lp, c0=np.float64(100), x0_lower=np.float64(1e-200), x0_upper=np.float64(1)
        )

    flat = np.stack([ravel_pytree(forced(problem))[0] for problem in healthy])
    (values, forward, reverse), _ = derivatives.at(flat, 0 * flat)
    assert np.all(values[:, 0] == 1e-200)
    assert np.isfinite(forward).all()
    assert np.isfinite(reverse).all()


def test_failures_pass_zeros(derivatives, healthy):
    good = healthy[0]
    free = good.lp._replace(lower=np.full(6, -inf), upper=np.full(6, inf))
    failures = [good._replace(C=good.C * np.nan), good._replace(a=good.a + 100), good._replace(lp=free)]
    moves = moves_by_field(np.random.default_rng(3), good, {"row_lower": "row_upper"})
    assert not derivatives.check([*failures, *healthy[3:]], moves, slice(3, None))[:3].any()
