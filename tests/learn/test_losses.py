"""The losses against enumeration of the vertices, and against closed forms for a choice between two."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.stats import norm

import jaxsupport as js
from jaxsupport import learn

pytestmark = pytest.mark.plumbing

KEY = jax.random.key(0)
BATCH = 6
PAIRS = np.array([np.eye(4)[[i, j]].sum(0) for i, j in itertools.combinations(range(4), 2)])


def pick_two_of_four(costs, maximize=False, count=2):
    return js.LP(costs, np.ones((1, 4)), count, count, 0, 1, maximize=maximize)


def best_pairs(costs, sense):
    return PAIRS[np.argmin(sense * costs @ PAIRS.T, -1)]


def value_and_gradient(loss):
    """A jitted function that gives `loss`'s outcome, and the gradient of its sum in the first argument."""

    def total(*arguments):
        outcome = loss(*arguments)
        return outcome.value.sum(), outcome

    return jax.jit(jax.grad(total, has_aux=True))


SPO_PLUS = {
    1: value_and_gradient(lambda c, true: learn.spo_plus(pick_two_of_four(c), true)),
    -1: value_and_gradient(lambda c, true: learn.spo_plus(pick_two_of_four(c, maximize=True), true)),
}


@pytest.mark.parametrize("sense", [1, -1])
@given(seed=st.integers(0, 10**6))
def test_spo_plus_and_regret_match_their_definitions(sense, seed):
    predicted, true = np.random.default_rng(seed).normal(size=(2, BATCH, 4))
    optimum = best_pairs(true, sense)
    worst_case = np.max(sense * (true - 2 * predicted) @ PAIRS.T, 1)
    expected = worst_case + sense * np.sum((2 * predicted - true) * optimum, 1)
    gradient, loss = SPO_PLUS[sense](predicted, true)
    np.testing.assert_allclose(loss.value, expected, atol=1e-12)
    np.testing.assert_allclose(gradient, 2 * sense * (optimum - best_pairs(2 * predicted - true, sense)))

    regret = learn.regret(pick_two_of_four(predicted, maximize=sense < 0), true, optimum)
    lost = sense * np.sum(true * (best_pairs(predicted, sense) - optimum), 1)
    np.testing.assert_allclose(regret.value, lost, atol=1e-12)
    assert np.all(loss.value >= regret.value - 1e-12)
    assert np.all(loss.status == js.Status.OPTIMAL)


def one_of_two(costs, maximize=False):
    return js.LP(costs, [[1, 1]], 1, 1, maximize=maximize)


@pytest.mark.slow
def test_perturbed_matches_the_probit():
    # The first is chosen when c0 + sigma z0 < c1 + sigma z1.
    def share(costs, sigma):
        outcome = learn.perturbed(one_of_two(costs), KEY, sigma=sigma, samples=20_000)
        return outcome.value[0]

    sigma, costs = 0.5, jnp.array([0.2, 0.5])
    value, (d_costs, d_sigma) = jax.jit(jax.value_and_grad(share, (0, 1)))(costs, sigma)
    z = 0.3 / (sigma * np.sqrt(2))
    assert value == pytest.approx(norm.cdf(z), abs=0.01)
    np.testing.assert_allclose(d_costs, np.array([-1, 1]) * norm.pdf(z) * z / 0.3, atol=0.03)
    assert d_sigma == pytest.approx(-norm.pdf(z) * z / sigma, abs=0.03)


@pytest.mark.slow
def test_fenchel_young_matches_the_mean_of_a_normal_hinge():
    def loss(values):
        return learn.fenchel_young(one_of_two(values, True), [1, 0], KEY, sigma=0.5, samples=20_000).value

    value, gradient = jax.jit(jax.value_and_grad(loss))(jnp.array([0.2, 0.5]))
    spread = 0.5 * np.sqrt(2)
    z = 0.3 / spread
    assert value == pytest.approx(0.3 * norm.cdf(z) + spread * norm.pdf(z), abs=0.015)
    np.testing.assert_allclose(gradient, np.array([-1, 1]) * norm.cdf(z), atol=0.01)


def perturbed_loss(lp, label):
    plan, status = learn.perturbed(lp, KEY, samples=8)
    return learn.Outcome(jnp.sum(plan * jnp.arange(4), -1), status)


@pytest.mark.parametrize(
    "loss",
    [learn.spo_plus, lambda lp, label: learn.fenchel_young(lp, label, KEY), perturbed_loss],
    ids=["spo_plus", "fenchel_young", "perturbed"],
)
@pytest.mark.slow
def test_a_failure_is_visible_and_spares_the_others(loss):
    def total(shared, costs, count, label, mask):
        outcome = loss(pick_two_of_four(shared + costs, count=count), label)
        return jnp.where(mask, outcome.value, 0).sum(), outcome

    gradient = jax.jit(jax.grad(total, has_aux=True))
    costs, count, label = np.tile([0.3, 0.1, -0.2, 0.4], (BATCH, 1)), np.full((BATCH, 1), 2.0), PAIRS.copy()
    healthy = np.arange(BATCH) >= 3
    expected, before = gradient(jnp.zeros(4), costs, count, label, healthy)
    assert np.any(expected != 0)

    costs[0, 1], costs[1, 2], count[2] = np.nan, np.inf, 5
    found, after = gradient(jnp.zeros(4), costs, count, label, np.ones(BATCH, bool))
    assert after.status.tolist() == [js.Status.INVALID_INPUT] * 2 + [js.Status.INFEASIBLE] + [0] * 3
    np.testing.assert_array_equal(after.value[:3], 0 if loss is perturbed_loss else np.nan)
    np.testing.assert_array_equal(after.value[3:], before.value[3:])
    np.testing.assert_allclose(found, expected, atol=1e-12)
    if loss is not perturbed_loss:
        label[3, 0] = np.nan
        found, after = gradient(jnp.zeros(4), costs, count, label, healthy)
        assert after.status[3] == js.Status.INVALID_INPUT
        assert np.isfinite(found).all()


def best_matchings(costs):
    return np.stack([np.eye(3)[linear_sum_assignment(table)[1]] for table in costs])


@pytest.mark.parametrize(
    ("make", "sense", "mass"),
    [(js.OptimalTransport, 1, 1 / 3), (lambda cost: js.Assignment(cost, maximize=True), -1, 1)],
    ids=["OptimalTransport", "Assignment"],
)
@pytest.mark.slow
def test_tables_of_costs_keep_their_forbidden_pairs(make, sense, mass):
    predicted, true = np.random.default_rng(0).normal(size=(2, BATCH, 3, 3))
    barrier = np.where(np.eye(3, k=1), sense * np.inf, 0)
    optimum, reflected, chosen = (
        mass * best_matchings(sense * (c + barrier)) for c in (true, 2 * predicted - true, predicted)
    )
    loss = value_and_gradient(lambda c: learn.spo_plus(make(c + barrier), true + barrier))
    gradient, outcome = loss(predicted)
    np.testing.assert_allclose(gradient, 2 * sense * (optimum - reflected), atol=1e-12)
    expected = sense * np.sum((2 * predicted - true) * (optimum - reflected), (1, 2))
    np.testing.assert_allclose(outcome.value, expected, atol=1e-12)
    regret = learn.regret(make(predicted + barrier), true).value
    np.testing.assert_allclose(regret, sense * np.sum(true * (chosen - optimum), (1, 2)), atol=1e-12)


@pytest.mark.slow
def test_noise_on_a_table_matches_the_probit():
    # Two matchings are allowed, and the difference of their costs has a noise of twice sigma.
    cost = jnp.array([[0.2, 0.5, np.inf], [0.4, 0.3, np.inf]])
    share = norm.cdf(0.4)

    def diagonal(cost):
        return learn.perturbed(js.Assignment(cost), KEY, sigma=0.5, samples=20_000).value[0, 0]

    def loss(cost):
        return learn.fenchel_young(js.Assignment(cost), np.eye(2, 3), KEY, sigma=0.5, samples=20_000).value

    swap = np.array([[1, -1, 0], [-1, 1, 0]])
    value, gradient = jax.jit(jax.value_and_grad(diagonal))(cost)
    assert value == pytest.approx(share, abs=0.01)
    np.testing.assert_allclose(gradient, -norm.pdf(0.4) * swap, atol=0.03)
    np.testing.assert_allclose(jax.jit(jax.grad(loss))(cost), (1 - share) * swap, atol=0.01)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda lp: learn.spo_plus(lp.c, lp.c), TypeError, "expected an LP"),
        (lambda lp: learn.spo_plus(lp, None), TypeError, "true_costs is None"),
        (lambda lp: learn.regret(lp, np.ones(3)), ValueError, r"true_costs has shape \(3,\)"),
        (lambda lp: learn.regret(lp, lp.c, np.ones((5, 4))), ValueError, "optimum has shape .* batch of 6"),
        (lambda lp: learn.fenchel_young(lp, lp.c, KEY, sigma=0), ValueError, "sigma is 0"),
        (lambda lp: learn.perturbed(lp, KEY, samples=0), ValueError, "samples is 0"),
        (lambda lp: learn.perturbed(lp, KEY, samples=2.0), TypeError, "samples is 2.0"),
    ],
)
def test_mistakes_raise(call, error, message):
    with pytest.raises(error, match=message):
        call(pick_two_of_four(np.ones((BATCH, 4))))
