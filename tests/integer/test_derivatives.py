"""Derivatives and losses, against closed forms and enumeration."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsupport as js
from jaxsupport import learn

pytestmark = pytest.mark.slow


def workshop(v):
    """Up to `most` machines are rented, and each makes `rate` units. More are bought in, at a price of 4."""
    rent, price, rate, demand, most = v
    A = jnp.array([[-rate, 1, 0], [0, 1, 1]])
    lp = js.LP([rent, price, 4], A, [-np.inf, demand], [0, np.inf], upper=[most, np.inf, np.inf])
    return js.IntegerLP(lp, [True, False, False])


def with_machines(count, v):
    rent, price, rate, demand, _ = v
    made = jnp.minimum(count * rate, demand)
    return jnp.array([count, made, demand - made, rent * count + price * made + 4 * (demand - made)])


def test_two_orders_of_derivatives_are_those_with_the_integers_fixed():
    def ours(v):
        solution = js.solve(workshop(v))
        return jnp.append(solution.x, solution.objective)

    def orders(function, v):
        return function(v), jax.jacfwd(jax.jacrev(function))(v), jax.jacrev(function)(v)

    def packed(v):
        """The same from one solve, since each would compile."""

        def first(v):
            slopes, value = jax.jacrev(lambda v: (ours(v),) * 2, has_aux=True)(v)
            return slopes, (value, slopes)

        curvature, (value, slopes) = jax.jacfwd(first, has_aux=True)(v)
        return value, curvature, slopes

    # Rounded down, rounded up, held by its bound, and invalid.
    points = np.array([[5, 1, 4, 9, 9], [5, 1, 4, 11, 9], [5, 1, 4, 11, 1], [np.nan, 1, 4, 9, 9]])
    found = jax.device_get(jax.jit(jax.vmap(packed))(points))
    exact = jax.jit(jax.vmap(lambda k, v: orders(lambda v: with_machines(k, v), v)))
    for seen, expected in zip(found, exact(np.array([2.0, 3, 1]), points[:3]), strict=True):
        np.testing.assert_allclose(seen[:3], expected, atol=1e-12)
    assert not np.any(found[1][3])
    assert not np.any(found[2][3])


@pytest.mark.plumbing
def test_spo_plus_agrees_with_enumeration():
    rng = np.random.default_rng(0)
    weights, (predicted, true) = rng.uniform(1, 3, (2, 6)), rng.uniform(1, 5, (2, 8, 6))
    plans = np.array([x for x in itertools.product([0, 1], repeat=6) if np.all(weights @ x <= 6)])

    def loss(values):
        each = learn.spo_plus(js.IntegerLP(js.LP(values, weights, -np.inf, 6, 0, 1, maximize=True)), true)
        return each.value.sum(), each

    gradient, (values, status) = jax.jit(jax.grad(loss, has_aux=True))(predicted)
    reflected = 2 * predicted - true
    change = plans[np.argmax(reflected @ plans.T, axis=1)] - plans[np.argmax(true @ plans.T, axis=1)]
    assert np.all(status == js.Status.OPTIMAL)
    assert np.any(change)
    np.testing.assert_allclose(values, np.sum(reflected * change, axis=1), atol=1e-12)
    np.testing.assert_allclose(gradient, 2 * change, atol=1e-12)
