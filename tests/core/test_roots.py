import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from jaxsupport.core.roots import Point, Trial, find_roots, no_search, resume_roots


def search(f, guess, by_product=jnp.zeros_like):
    """Newton's proposals, on the whole line."""

    def evaluate(t):
        residual, slope = jax.jvp(f, (t,), (jnp.ones_like(t),))
        return Trial(residual, by_product(t), t - residual / slope, residual == 0)

    far = jnp.full_like(guess, jnp.inf)
    return find_roots(evaluate, guess, Point(-far, -far, -far), Point(far, far, far))


def test_functions_on_which_plain_newton_diverges_or_crawls():
    def f(t):
        return jnp.stack([jnp.arctan(t[0] - 2), jnp.cbrt(t[1] + 3), jnp.exp(t[2]) - 5, t[3] ** 3 + t[3] - 7])

    roots = jax.jit(lambda guess: search(f, guess).at)(np.array([50.0, 1.0, 600.0, -1e50]))
    expected = [2, -3, np.log(5), brentq(lambda t: t**3 + t - 7, 0, 2, xtol=1e-15)]
    np.testing.assert_allclose(roots, expected, rtol=2e-15)


@jax.jit
def cross_a_jump(at, guess):
    """The function jumps from -1 to 3, and its by-product from 10 to 20."""
    return search(lambda t: jnp.where(t < at, -1.0, 3.0), guess, lambda t: jnp.where(t < at, 10.0, 20.0))


@given(st.floats(-1e300, 1e300), st.floats(allow_subnormal=False))
def test_a_jump_of_any_magnitude_is_bracketed_and_blended(at, guess):
    root = cross_a_jump(np.array([at]), np.array([guess]))
    assert root.at[0] == pytest.approx(at, rel=1e-15, abs=1e-290)
    assert root.value[0] == 12.5
    assert not root.close[0]


def test_a_search_that_is_resumed_finds_the_root_and_then_begins_afresh():
    @jax.jit
    def resume(y, search):
        def evaluate(t):
            return Trial(jnp.exp(t) - y, t, t - 1 + y * jnp.exp(-t), jnp.exp(t) == y)

        far = jnp.full(1, jnp.inf)
        return resume_roots(
            evaluate, jnp.full(1, 30.0), Point(-far, -far, -far), Point(far, far, far), search
        )

    search = no_search(jnp.zeros(1))
    for y in (5.0, 0.1):
        root, search = resume(y, search)
        assert search.trials > 0
        while search.trials > 0:
            root, search = resume(y, search)
        assert root.at[0] == pytest.approx(np.log(y), rel=1e-14)


@pytest.mark.usefixtures("float32")
def test_lanes_end_by_themselves_in_float32():
    targets = np.array([[4], [np.nan], [1e-20]], np.float32)
    roots = jax.jit(jax.vmap(lambda y: search(lambda t: t * jnp.abs(t) - y, jnp.ones(1), lambda t: t)))(
        targets
    )
    assert roots.at.dtype == np.float32
    np.testing.assert_allclose(roots.value, [[2], [np.nan], [1e-10]], rtol=1e-6)
