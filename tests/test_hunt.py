"""A seeded slice of `python -m experiments.hunt`, and checks that its judges can tell a false status."""

import numpy as np
import pytest

import jaxsupport as js
from experiments.hunt import exact, linear
from experiments.hunt.families import BATCH, FAMILIES, cases, hunt
from experiments.lp.nasty import nasty_lps
from experiments.lp.reference import highs, on_host

SLICE = [
    ("LP, wide", np.float64),
    ("LP, tall", np.float32),
    ("ParametricLP", np.float64),
    ("Bilinear", np.float32),
    ("OptimalTransport", np.float32),
    ("Assignment", np.float32),
    ("Transport, NegLog", np.float64),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "dtype"), SLICE)
def test_no_status_is_false(name, dtype):
    verdicts, false = hunt(name, dtype, 4 * BATCH, seed=0)
    assert not false
    assert verdicts[linear.UNDECIDED] < (0.2 if dtype == np.float32 else 0.08) * verdicts.total()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "dtype"), [case for case in SLICE if case[0] != "ParametricLP"])
def test_the_judges_refuse_spoilt_answers(name, dtype):
    def refused(problem, answer):
        return ":" in FAMILIES[name].judge(problem, answer, linear.PROMISES[dtype])

    solved = [
        case[:2] for case in cases(name, dtype, 100, 0) if case[1].status == 0 and case[2] == linear.EXACT
    ]
    for spoil in (
        lambda answer: answer._replace(status=js.Status.INFEASIBLE),
        lambda answer: answer._replace(status=js.Status.UNBOUNDED),
        lambda answer: answer._replace(objective=answer.objective + 0.1 * (1 + abs(answer.objective))),
    ):
        assert np.mean([refused(problem, spoil(answer)) for problem, answer in solved]) > 0.6


def test_the_rational_simplex_method_agrees_with_highs():
    lps = on_host(nasty_lps(np.random.default_rng(0), 200, 4, 6))
    for k in range(200):
        lp = lps._replace(**{name: value[k] for name, value in vars(lps).items() if name != "maximize"})
        status, objective = highs(lp)
        answer = exact.solve(linear.program_of(lp, linear.PROMISES[np.float64]))
        assert answer.status == status
        assert status != js.Status.OPTIMAL or float(answer.objective) + lp.offset == pytest.approx(objective)
