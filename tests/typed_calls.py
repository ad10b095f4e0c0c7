"""What a user's type checker must infer and refuse. This file is checked by mypy, and never run."""

# mypy: warn-unused-ignores

from typing import assert_type

import jax

import jaxsupport as js


def solutions(path: js.ParametricLP, bilinear: js.Bilinear, penalty: js.Penalty) -> None:
    lp, transport = js.LP([1], [[1]]), js.Transport([1], penalty)
    assert_type(js.solve(lp, method="dual", eps=0.1).x, jax.Array)
    assert_type(js.solve(lp), js.LPSolution)
    assert_type(js.solve(js.IntegerLP(lp)), js.IntegerLPSolution)
    assert_type(js.solve_batch(js.IntegerLP(lp)), js.IntegerLPSolution)
    assert_type(js.solve(path), js.ParametricSolution)
    assert_type(js.solve(bilinear), js.BilinearSolution)
    assert_type(js.solve(transport), js.TransportSolution)
    assert_type(js.solve_batch(lp, max_steps=9, progress=False), js.LPSolution)
    assert_type(js.solve_batch(path), js.ParametricSolution)
    assert_type(js.solve_batch(bilinear), js.BilinearSolution)
    assert_type(js.solve_batch(transport), js.TransportSolution)
    assert_type(js.solve(js.OptimalTransport([[1]])), js.OptimalTransportSolution)
    assert_type(js.solve(js.Assignment([[1]])), js.AssignmentSolution)
    assert_type(js.solve_batch(js.OptimalTransport([[[1]]])), js.OptimalTransportSolution)
    assert_type(js.solve_batch(js.Assignment([[[1]]])), js.AssignmentSolution)


def mistakes(lp: js.LP) -> None:
    js.solve("model.mps")  # type: ignore[call-overload]
    js.solve(lp, progress=True)  # type: ignore[call-overload]
    js.solve_batch(lp, steps=9)  # type: ignore[call-overload]
    print(js.solve(lp).prices)  # type: ignore[attr-defined]
