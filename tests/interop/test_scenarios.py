"""The bridges keep a sparse matrix sparse, and hand a shared start on."""

import importlib
import os

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose

import jaxsupport as js
from jaxsupport import learn
from jaxsupport.interop.cvxpy import to_jax
from jaxsupport.interop.linprog.arguments import as_lp

pytestmark = pytest.mark.plumbing


def chain(m, n):
    """Two entries in each column."""
    columns = np.arange(n)
    rows = np.r_[columns % m, (columns + 1 + columns // m % (m - 1)) % m]
    return scipy.sparse.csr_array((1.0 + np.arange(2 * n) % 3, (rows, np.tile(columns, 2))), (m, n))


def largest_leaf(tree):
    return max(leaf.size for leaf in jax.tree.leaves(tree))


def test_linprog_takes_a_matrix_that_would_be_too_large_dense():
    A = chain(1000, 400_000)
    lp, _ = as_lp(np.ones(400_000), A, np.ones(1000), np.ones((1, 400_000)), 1, (0, None))
    assert largest_leaf(lp) == A.nnz + 400_000
    with pytest.raises(ValueError, match="A_ub holds inf or NaN"):
        js.linprog(np.ones(60), chain(40, 60) * np.nan, np.ones(40))


@pytest.mark.slow
def test_linprog_solves_a_sparse_lp_as_scipy_does():
    rng = np.random.default_rng(0)
    call = -rng.random(200), chain(100, 200), 1 + rng.random(100), np.ones((1, 200)), 9
    ours, theirs = js.linprog(*call), scipy.optimize.linprog(*call)
    for name in "fun", "x", "slack", "con":
        assert_allclose(ours[name], theirs[name], atol=1e-9)


def test_a_file_is_read_sparse(tmp_path):
    rows = "".join(f" r{i}: x{i} + 2 x{(i + 1) % 50} >= 1\n" for i in range(50))
    path = tmp_path / "ring.lp"
    path.write_text(f"Minimize\n {' + '.join(f'x{i}' for i in range(50))}\nSubject To\n{rows}End\n")
    lp = js.read(path)
    assert largest_leaf(lp) == 100
    assert_allclose(lp.A, np.eye(50) + 2 * np.roll(np.eye(50), 1, axis=1))


@pytest.mark.slow
def test_cvxpy_keeps_a_matrix_with_parameters_sparse():
    rng, A = np.random.default_rng(0), chain(40, 60)
    x, yields = cp.Variable(60, nonneg=True), cp.Parameter(40, value=1 + rng.random(40))
    problem = cp.Problem(cp.Maximize(rng.random(60) @ x), [A @ x + cp.multiply(yields, x[20:]) <= 1])
    function = jax.jit(lambda values: to_jax(problem, [yields], [x])(values)[0])
    assert "40x60xf64" not in function.lower(yields.value).as_text()
    problem.solve(solver=cp.HIGHS)
    assert_allclose(function(yields.value)[0], x.value, atol=1e-9)


def pick_one(costs):
    return js.LP(costs, np.ones((1, 3)), 1, 1)


@pytest.mark.slow
def test_the_losses_take_a_start():
    """Of tied optima, a solve keeps the one at which it starts. So the value shows which start was used."""
    costs, true = np.array([[2.0, 2, 1]] * 4 + [[1, 1, 1]]), np.array([1.0, 2, 3])
    assert_allclose(learn.regret(pick_one(costs), true, np.eye(3)[0], start="shared").value, 2)
    second = js.solve(pick_one(np.array([2.0, 1, 2])))
    assert_allclose(learn.regret(pick_one(costs), true, np.eye(3)[0], start=second).value, [2, 2, 2, 2, 1])
    with pytest.raises(TypeError, match="start is 'warm'"):
        learn.perturbed(pick_one(costs), jax.random.key(0), start="warm")


@pytest.mark.slow
def test_pytorch_takes_a_start():
    torch = importlib.import_module("torch") if os.environ.get("CI") else pytest.importorskip("torch")
    from jaxsupport.interop.torch import Problem, regret, solve_lp

    costs = torch.tensor([[2.0, 2, 1]] * 4 + [[1, 1, 1]], dtype=torch.float64, requires_grad=True)
    shared = solve_lp(costs, np.ones((1, 3)), 1, 1, start="shared")
    shared.objective.sum().backward()
    assert_allclose(costs.grad, [[0, 0, 1]] * 5)
    assert not shared.steps.any()
    loss = regret(Problem(js.LP, costs, np.ones((1, 3)), 1, 1), [1.0, 2, 3], np.eye(3)[0], start="shared")
    assert_allclose(loss.value.detach(), 2)
