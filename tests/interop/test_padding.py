import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.optimize
from hypothesis import example, given
from hypothesis import strategies as st

import jaxsupport as js
from jaxsupport.cli.main import main
from jaxsupport.interop.cvxpy import JaxSupport
from jaxsupport.interop.padding import padded_shape, solve_padded
from jaxsupport.lp.problem import check_size

pytestmark = pytest.mark.plumbing


@pytest.fixture
def compilations():
    """The programs that are compiled during a test, or fetched from disk."""
    names = []

    def listen(event, seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


def test_small_lps_share_one_program_whichever_way_they_come(compilations, tmp_path):
    jax.clear_caches()
    rng = np.random.default_rng(0)
    for m in range(3, 9):
        c, A, b = -rng.random(2 * m), rng.random((m, 2 * m)), rng.random(m)
        best = scipy.optimize.linprog(c, A, b).fun
        assert js.linprog(c, A, b).fun == pytest.approx(best)
        x = cp.Variable(2 * m)
        problem = cp.Problem(cp.Minimize(c @ x), [A @ x <= b, x >= 0])
        assert problem.solve(solver=JaxSupport()) == pytest.approx(best)
    (path := tmp_path / "a.lp").write_text("Maximize\n x\nSubject To\n x + y <= 1\nEnd\n")
    assert main(["solve", str(path)]) == 0
    assert len(compilations) == 1


def least(weights, lower, upper):
    """The least of `weights @ z` over a box."""
    used = np.abs(weights) > 1e-9
    return weights[used] @ np.where(weights > 0, lower, upper)[used]


@given(seed=st.integers(0, 10**6), m=st.integers(0, 7), n=st.integers(1, 7), maximize=st.booleans())
def test_every_field_proves_the_status_for_the_lp_itself(seed, m, n, maximize):
    rng = np.random.default_rng(seed)
    c, A, middle = rng.normal(size=n), rng.normal(size=(m, n)), rng.normal(size=n + m)
    lower, upper = (middle + side * rng.choice([0, 1, np.inf], n + m) for side in (-1, 1))
    found = solve_padded(js.LP(c, A, lower[n:], upper[n:], lower[:n], upper[:n], 7, maximize))
    sign, M = -1 if maximize else 1, np.hstack([A, -np.eye(m)])
    assert found.support.shape == (m,)
    assert m == 0 or np.linalg.matrix_rank(M[:, found.support]) == m
    np.testing.assert_allclose(M @ found.ray if found.status == js.Status.UNBOUNDED else 0, 0, atol=1e-9)
    if found.status == js.Status.OPTIMAL:
        z, duals = np.append(found.x, A @ found.x), np.append(found.reduced_costs, found.row_duals)
        assert np.all((lower - 1e-9 <= z) & (z <= upper + 1e-9))
        np.testing.assert_allclose(found.reduced_costs, c - found.row_duals @ A, atol=1e-9)
        np.testing.assert_allclose(duals[found.support], 0, atol=1e-9)
        assert found.objective == pytest.approx(c @ found.x + 7)
        assert found.objective == pytest.approx(sign * least(sign * duals, lower, upper) + 7)
    elif found.status == js.Status.UNBOUNDED:
        assert sign * c @ found.ray[:n] < 0
        assert found.objective == -sign * np.inf
        assert np.all(np.isinf(np.where(found.ray > 0, upper, lower)[np.abs(found.ray) > 1e-9]))
    else:
        assert (found.status, found.objective) == (js.Status.INFEASIBLE, sign * np.inf)
        np.testing.assert_allclose(found.ray[:n], -found.ray[n:] @ A, atol=1e-9)
        assert least(found.ray, lower, upper) > 0


def fits(m, n):
    try:
        check_size(m, n)
    except ValueError:
        return False
    return True


@given(m=st.integers(0, 9000), n=st.integers(1, 9000))
@example(m=0, n=9000)
@example(m=800, n=11)
def test_large_lps_grow_little_and_tall_ones_stay_tall(m, n):
    rows, columns = padded_shape(m, n)
    assert rows >= m
    assert columns >= n
    if m * n > 2**18:
        assert rows <= 1.125 * m + 3
        assert columns <= 1.125 * n + 3
    if m > max(2 * n, 16):
        assert columns <= 1.25 * n + 3


@pytest.mark.parametrize("n", [9001, 50_001])
def test_padding_never_passes_the_size_limit(n):
    m = next(m for m in range(20_000, 0, -1) if fits(m, n))
    assert all(fits(*padded_shape(rows, n)) for rows in range(m - 600, m + 1))


def test_a_cutting_plane_loop_meets_a_handful_of_shapes():
    assert len({padded_shape(m, 10) for m in range(500)}) <= 8
