"""The benchmark's checks pass right answers and catch wrong ones. Nothing here is compiled or timed."""

import numpy as np
import pytest

import jaxsupport as js
from experiments.benchmark import checks, highs, report
from experiments.benchmark.instances import Instances
from experiments.benchmark.worker import Worker, WorkerError, available_cores
from experiments.benchmark.workloads import WORKLOADS

RIGHT = {
    "lp": (
        lambda: js.LP([[3, 4]], [[1, 1], [1, 3]], row_upper=[4, 6], maximize=True),
        {"x": [3, 1], "objective": 13, "row_duals": [2.5, 0.5]},
    ),
    "transport": (
        lambda: js.Transport([[2]], js.penalties.Exponential([1, 1])),
        {"x": [[1, 1]], "objective": 2 / np.e},
    ),
    # Maximise x + y x0 with x + x0 = 1, x in [0, 3] and y in [-1, 1].
    "bilinear": (
        lambda: js.Bilinear(
            js.LP([[1]], [[1]], 1, 1, 0, 3, maximize=True),
            *([[0]], [1], [1], 0, np.zeros((0, 1)), np.zeros(0), -1, 1, -2, 2),
        ),
        {"x": [3], "x0": -2, "y": [-1], "objective": 5},
    ),
}


def error(kind, **changes):
    make, answer = RIGHT[kind]
    answers = {name: np.array([value]) for name, value in ({"solved": True} | answer | changes).items()}
    return checks.our_errors(kind, Instances.of(make()), answers)[0]


@pytest.mark.parametrize("kind", RIGHT)
def test_a_right_answer_passes(kind):
    assert error(kind) < 1e-14


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("lp", {"x": [4, 0], "objective": 12}),  # Feasible, but not optimal.
        ("lp", {"x": [-1, 4]}),  # The optimal value, but not feasible.
        ("lp", {"x": [4, 0], "objective": 12, "row_duals": [3, 0]}),  # Duals that prove nothing.
        ("lp", {"x": [np.nan, 1]}),
        ("lp", {"objective": 13.00001}),
        ("lp", {"solved": False}),
        ("transport", {"x": [[2, 0]], "objective": 1 + np.exp(-2)}),
        ("transport", {"x": [[2, 2]], "objective": 2 * np.exp(-2)}),
        ("bilinear", {"x": [0], "x0": 1, "y": [1], "objective": 1}),  # The best of the other sign.
        ("bilinear", {"x": [2], "y": [-1.5]}),
    ],
)
def test_a_wrong_answer_is_caught(kind, changes):
    assert error(kind, **changes) > checks.TOLERANCE


@pytest.mark.parametrize("solver", [highs.Warm, highs.WarmPrimal])
def test_warm_highs_solves_the_same_problems(solver):
    problem = WORKLOADS["assignment-10x10"].make(batch=3)
    batch, optimum = Instances.of(problem), highs.reference(problem)["objective"]
    answers = solver(batch).run(batch)
    assert checks.peer_errors("lp", batch, answers, optimum).max() < 1e-12
    assert checks.peer_errors("lp", batch, answers, optimum[::-1]).max() > 1e-3


def test_a_missing_peer_is_reported():
    worker = Worker(available_cores(), time_limit=60)
    with pytest.raises(WorkerError, match="ModuleNotFoundError") as failure:
        worker("load", "absent:Solver", [])
    worker.close()
    row = {"section": "peers", "workload": "battery", "machine": "", "note": str(failure.value)}
    assert "ModuleNotFoundError" in report.markdown([row])
