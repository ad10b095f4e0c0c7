"""Safeguards that a whole solve meets too seldom to show, each put in the state that calls for it."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsupport as js
from jaxsupport.lp.method.begin import begin
from jaxsupport.lp.method.degeneracy import break_ties, patience
from jaxsupport.lp.method.pricing import DUAL
from jaxsupport.lp.method.simplex import first_state
from jaxsupport.lp.method.state import FINISHED, PHASE_2
from jaxsupport.lp.method.step import step
from jaxsupport.lp.proof.residuals import Primal
from jaxsupport.lp.proof.unbounded import proves_ray
from jaxsupport.lp.start.setup import Prepared, set_up

LIMIT = np.int32(100)


def before_the_first_run(lp):
    form, support, guess = set_up(lp, None, Prepared(), LIMIT)
    return form, first_state(DUAL, form, support, guess, jnp.zeros(()), jnp.bool_(False))


def test_a_resumed_run_puts_no_variable_at_a_far_bound():
    form, state = before_the_first_run(js.LP([-1, 1], [[1, 1]], row_upper=1, upper=[1e20, 1]))
    resumed = state._replace(restart=state.restart._replace(resume=jnp.bool_(True), runs=jnp.int32(1)))
    state = begin(form, None, LIMIT, resumed)
    assert state.run.phase == PHASE_2
    assert state.iterate.pseudo_plan.tolist() == [0, 0, 0]


@pytest.mark.parametrize(("size", "steps"), [(1e-17, 0), (1e-6, 1)])
def test_the_rounding_of_a_pseudo_plan_of_zeros_is_no_violation(size, steps):
    form, state = before_the_first_run(js.LP([0, 0], [[1, 1]], row_upper=0, lower=[-np.inf, 0], upper=1))
    state = begin(form, None, LIMIT, state)
    iterate = step(DUAL, form, state.run, state.iterate._replace(pseudo_plan=jnp.array([size, 0, 0])))
    assert (iterate.steps, iterate.stop == FINISHED) == (steps, steps == 0)


@pytest.mark.parametrize(("size", "is_ray"), [(1e-17, False), (1, True)])
def test_the_rounding_of_a_direction_of_zeros_is_no_ray(size, is_ray):
    form, _ = before_the_first_run(js.LP([-1, 0], [[1, -1]], 0, 0))
    assert proves_ray(form, Primal(size * jnp.array([1.0, 1, 0]), jnp.zeros(3), jnp.bool_(True))) == is_ray


def test_ties_are_broken_only_once_patience_runs_out():
    form, _ = before_the_first_run(js.LP([1, 1, 1], [[1, 1, 1]], 1, 1))
    estimates, signs = jnp.array([0.0, 0, 0.5, 0]), jnp.array([1.0, -1, 1, 0])

    def after(degenerate):
        return break_ties(
            form, estimates, lambda: signs, jnp.bool_(True), jnp.int32(degenerate), jnp.ones(())
        )

    assert after(patience(form) - 1).tolist() == estimates.tolist()
    first, second, *rest = after(patience(form)).tolist()
    assert 0 < first != -second > 0
    assert rest == [0.5, 0]
