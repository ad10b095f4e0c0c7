import importlib
import os

import jax
import numpy as np
import pytest

import jaxsupport as js

torch = importlib.import_module("torch") if os.environ.get("CI") else pytest.importorskip("torch")

from jaxsupport.interop.torch import solve_lp, solve_transport  # noqa: E402


def leaf(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def production():
    """Both rows bind in each instance, at x = (3, 1) and (2.5, 1.5)."""
    return leaf([3.0, 4.0]), leaf([[1.0, 1.0], [1.0, 3.0]]), leaf([[4.0, 6.0], [4.0, 7.0]])


def solve_production(c, A, limits):
    return solve_lp(c, A, row_upper=limits, maximize=True)


def test_lp_passes_gradcheck_in_float64_though_jax_is_in_float32(float32):
    def outputs(*inputs):
        solution = solve_production(*inputs)
        return solution.x, solution.objective, solution.row_duals

    x, objective, _ = outputs(*production())
    assert x.dtype == torch.float64
    np.testing.assert_allclose(x.detach(), [[3, 1], [2.5, 1.5]], rtol=1e-13)
    np.testing.assert_allclose(objective.detach(), [13, 13.5], rtol=1e-13)
    assert torch.autograd.gradcheck(outputs, production())
    assert not jax.config.jax_enable_x64


def test_changes_in_place_do_not_reach_the_backward_pass():
    c, A, limits = production()
    solution = solve_production(c, A, limits)
    with torch.no_grad():
        for tensor in (c, A, solution.x, solution.row_duals):
            tensor.zero_()
    solution.objective.sum().backward()
    np.testing.assert_allclose(c.grad, [5.5, 2.5])
    np.testing.assert_allclose(limits.grad, [[2.5, 0.5]] * 2)


def test_a_failed_instance_passes_no_gradient():
    c, A, _ = production()
    solution = solve_production(c, A, leaf([[4.0, 6.0], [np.nan, 7.0]]))
    assert solution.status.tolist() == [js.Status.OPTIMAL, js.Status.INVALID_INPUT]
    solution.objective.sum().backward()
    np.testing.assert_allclose(c.grad, [3, 1])
    np.testing.assert_allclose(A.grad, -np.outer([2.5, 0.5], [3, 1]))


def test_one_lp_without_gradients_takes_views_integers_and_lists():
    A = torch.tensor([[1, 1], [1, 3]]).T
    solution = solve_lp(torch.tensor(3.0).expand(2), A, row_upper=[4, 6], maximize=True)
    assert solution.objective.dtype == torch.float32
    assert solution.objective.item() == pytest.approx(12)
    assert not solution.objective.requires_grad


def test_water_filling_in_float32_has_the_closed_forms_gradient():
    supply, shift = leaf([3.0], torch.float32), leaf([0.5, 1.0, 9.0], torch.float32)
    solution = solve_transport(supply, js.penalties.NegLog, {"weight": 1.0, "shift": shift})
    assert solution.status == js.Status.OPTIMAL
    # Two channels fill to the level (3 + 0.5 + 1) / 2.
    np.testing.assert_allclose(solution.delivered.detach(), [1.75, 1.25, 0], atol=1e-5)
    solution.delivered[0].backward()
    np.testing.assert_allclose(supply.grad, [0.5], atol=1e-5)
    np.testing.assert_allclose(shift.grad, [-0.5, 0.5, 0], atol=1e-5)


def test_mistakes_raise():
    with pytest.raises(ValueError, match=r"c has shape \(3,\)"):
        solve_lp(leaf([1.0, 2.0, 3.0]), torch.ones(1, 2))
    with pytest.raises(TypeError, match="expected a class and its arguments"):
        solve_transport([1.0], js.penalties.Exponential([1.0]), torch.ones(1, 1))
