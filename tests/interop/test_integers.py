"""Integer variables through SciPy's call, CVXPY, files, the command and PyTorch."""

import json
import os

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.optimize
from cvxpy.tests.solver_test_helpers import StandardTestLPs
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsupport as js
from jaxsupport.cli.main import main
from jaxsupport.interop.cvxpy import JaxSupport, to_jax

pytestmark = pytest.mark.plumbing

KNAPSACK = {"c": [-10, -13, -7, -8], "A_ub": [[4, 6, 3, 3.5]], "b_ub": [9.7], "bounds": (0, 1)}
MODEL = """Maximize
 profit: 3 tables + 5 chairs + 2 glue
Subject To
 wood: 2 chairs + glue <= 11.5
 hours: 3 tables + 2 chairs <= 18
Bounds
 glue <= 1
General
 tables chairs
End
"""


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_linprog_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    rows = {"A_ub": rng.integers(-3, 6, (3, 5)), "b_ub": rng.integers(0, 9, 3), "A_eq": [[1, 2, 0, 0, 3]]}
    call = rows | {"c": rng.normal(size=5), "b_eq": [4], "bounds": (-1, 3)}
    call["integrality"] = [1, *rng.integers(0, 2, 4)]
    ours, theirs = js.linprog(**call), scipy.optimize.linprog(**call, options={"mip_rel_gap": 0})
    assert ours.status == theirs.status
    assert set(theirs) <= set(ours)
    for name in ("fun", "x", "slack", "con", "mip_gap", "mip_dual_bound") if theirs.success else ():
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-5)


def test_linprog_keeps_its_best_plan_at_the_limit():
    whole, stopped = (js.linprog(**KNAPSACK, integrality=1, options={"maxiter": k}) for k in (99, 2))
    assert (whole.fun, whole.x.tolist(), whole.mip_gap) == (-21, [0, 1, 0, 1], 0)
    assert type(whole.mip_node_count) is int
    assert not whole.ineqlin.marginals.any()
    assert stopped.status == 1
    assert stopped.mip_dual_bound <= -21 <= stopped.fun == np.dot(KNAPSACK["c"], stopped.x)
    assert js.linprog(**KNAPSACK, integrality=1, options={"maxiter": 0}).x is None


def test_linprog_traces_and_names_its_mistakes():
    batch = jax.vmap(lambda c: js.linprog(**KNAPSACK | {"c": c}, integrality=[1, 1, 0, 1]))
    assert jax.eval_shape(batch, np.ones((3, 4))).mip_node_count.shape == (3,)
    for changes, cause in [
        ({"integrality": [1, 1]}, r"integrality has shape \(2,\)"),
        ({"integrality": 3}, "semi-continuous"),
        ({"integrality": 1, "method": "adaptive"}, "adaptive"),
    ]:
        with pytest.raises(ValueError, match=cause):
            js.linprog(**KNAPSACK | changes)


def depot():
    """Booleans in a matrix, an integer, a continuous variable, and an atom."""
    pick, trucks, spare = cp.Variable((2, 2), boolean=True), cp.Variable(integer=True), cp.Variable()
    worth = cp.Parameter((2, 2), value=[[4, -1], [6, 3.5]])
    load = cp.sum(cp.multiply(np.array([[3, 1], [4, 2.5]]), pick))
    profit = cp.sum(cp.multiply(worth, pick)) - 2 * trucks - 3 * cp.abs(spare)
    problem = cp.Problem(cp.Maximize(profit), [load <= 4.5 * trucks + spare, 0.1 * trucks <= 0.3])
    return problem, worth, [pick, trucks, spare]


def test_cvxpy_agrees_with_highs():
    problem, _, variables = depot()
    expected = problem.solve(solver=cp.HIGHS), *(variable.value for variable in variables)
    found = problem.solve(solver=JaxSupport()), *(variable.value for variable in variables)
    assert problem.status == cp.OPTIMAL
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=JaxSupport(), max_steps=0)
    assert problem.status == cp.USER_LIMIT


@pytest.mark.parametrize(
    "number", [0, 1, 3, 4, 5, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 6))]
)
def test_cvxpys_standard_programs(number):
    getattr(StandardTestLPs, f"test_mi_lp_{number}")(solver=JaxSupport())


def test_cvxpy_statuses():
    k = cp.Variable(integer=True)
    for constraints, status in [([2 * k == 1], cp.INFEASIBLE), ([k <= 0.5], cp.UNBOUNDED)]:
        problem = cp.Problem(cp.Minimize(k), constraints)
        problem.solve(solver=JaxSupport())
        assert problem.status == status


def test_an_integer_that_looks_like_an_epigraph_keeps_its_column():
    t, x = cp.Variable(40, integer=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [x - np.arange(40) / 7 <= t, np.arange(40) / 7 - x <= t])
    data, *_ = problem.get_problem_data(JaxSupport())
    assert data["A"].shape == (80, 41)


@pytest.mark.slow
def test_to_jax_agrees_with_highs():
    problem, worth, variables = depot()
    function = to_jax(problem, [worth], variables[:1])
    values = np.random.default_rng(0).uniform(-1, 6, (5, 2, 2))
    gradients, found = jax.jit(jax.vmap(jax.grad(lambda v: ((r := function(v)).objective, r), has_aux=True)))(
        values
    )
    for worth.value, objective in zip(values, np.asarray(found.objective), strict=True):
        assert objective == pytest.approx(problem.solve(solver=cp.HIGHS))
    np.testing.assert_array_equal(gradients, found.variables[0])


def test_a_file_keeps_its_integers_unless_they_are_relaxed(tmp_path):
    (path := tmp_path / "shop.lp").write_text(MODEL)
    problem, relaxed = js.read(path), js.read(path, relax_integers=True)
    assert problem.integer.tolist() == [True, True, False]
    assert type(relaxed) is js.LP
    assert jax.tree.all(jax.tree.map(np.array_equal, problem.lp, relaxed))


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "shop.lp").write_text(MODEL)

    def run(*options):
        return main(["solve", str(path), "--json", *options]), json.loads(capsys.readouterr().out)

    code, answer = run()
    assert (code, answer["objective"]) == (0, 33)
    assert answer["variables"] == {"tables": 2, "chairs": 5, "glue": 1}
    assert "row_duals" not in answer
    assert run("--relax-integers")[1]["objective"] == pytest.approx(35.75)
    assert run("--max-steps", "0")[0] == 5
    code, refusal = run("--method", "adaptive")
    assert (code, "--relax-integers" in refusal["message"]) == (2, True)
    assert main(["solve", str(path)]) == 0
    assert f"steps and {answer['nodes']} nodes\n" in capsys.readouterr().out
    path.write_text(MODEL.replace("2 chairs <= 18", "6 chairs = 17"))
    assert run()[0] == 3


@pytest.mark.slow
def test_pytorch_and_pyepo():
    if not os.environ.get("CI"):
        pytest.importorskip("pyepo")
    import torch

    from jaxsupport.interop import pyepo
    from jaxsupport.interop import torch as jt

    values = torch.tensor([[10.0, 13, 7, 8], [10, 1, 7, 8]], dtype=torch.float64, requires_grad=True)
    rows = {"A": KNAPSACK["A_ub"], "row_upper": 9.7, "upper": 1}
    found = jt.solve(jt.Problem(js.IntegerLP, jt.Problem(js.LP, -values, **rows), torch.ones(4, dtype=bool)))
    found.objective.sum().backward()
    assert found.x.tolist() == (-values.grad).tolist() == [[0, 1, 0, 1], [1, 0, 0, 1]]

    model = pyepo.Model(js.IntegerLP(js.LP(0, **rows, maximize=True)))
    model.setObj([10, 13, 7, 8])
    assert model.solve()[1] == 21
    assert repr(model.relax()).startswith("Model(LP(")
