import os

import jax
import numpy as np
import pytest
import scipy.optimize

import jaxsupport as js

if not os.environ.get("CI"):
    pytest.importorskip("pyepo")

import pyepo.func.jax
import torch

from jaxsupport.interop import pyepo as bridge

pytestmark = [pytest.mark.plumbing, pytest.mark.slow]

RNG = np.random.default_rng(0)
WEIGHTS, FEATURES = RNG.uniform(1, 3, (2, 5)), RNG.normal(size=(8, 3)).astype(np.float32)
COSTS, PREDICTED = RNG.normal(size=(2, 8, 5)).astype(np.float32)


class Reference(pyepo.model.opt.optModel):
    """The same knapsack through PyEPO's plain interface, solved by SciPy one instance at a time."""

    def __init__(self, maximize, A=WEIGHTS, b=(3, 3)):
        self.modelSense = pyepo.MAXIMIZE if maximize else pyepo.MINIMIZE
        self.maximize, self.A, self.b = maximize, A, b
        super().__init__()

    def _getModel(self):
        return None, list(range(5))

    def setObj(self, c):
        self.c = pyepo.utils.costToNumpy(c, float).astype(float)

    def solve(self):
        x = scipy.optimize.linprog(-self.c if self.maximize else self.c, self.A, self.b, bounds=(0, 1)).x
        return x, self.c @ x

    def addConstr(self, coefs, rhs):
        return Reference(self.maximize, np.vstack([self.A, coefs]), [*self.b, rhs])


def knapsack(maximize=False, upper=1, lower=0):
    return bridge.Model(js.LP(0, WEIGHTS, -np.inf, 3, lower, upper, offset=7, maximize=maximize))


def outcomes(model):
    """What a training script computes."""
    dataset = pyepo.data.dataset.optDataset(model, FEATURES, COSTS)
    labels, predicted = (
        (dataset.costs, dataset.sols, dataset.objs),
        torch.tensor(PREDICTED, requires_grad=True),
    )
    losses = [
        pyepo.func.SPOPlus(model, processes=1)(predicted, *labels),
        pyepo.func.perturbedFenchelYoung(model, n_samples=2, processes=1, seed=0)(predicted, dataset.sols),
        (pyepo.func.blackboxOpt(model, processes=1)(predicted) * dataset.costs).sum(),
    ]
    gradients = [torch.autograd.grad(loss, predicted)[0] for loss in losses]
    loader = torch.utils.data.DataLoader(dataset, batch_size=8)
    regrets = [
        pyepo.metric.regret(lambda _: PREDICTED, model, loader),
        pyepo.metric.calUnambRegret(model, np.sign(PREDICTED[0]), COSTS[0], dataset.objs[0].item(), 0.1),
    ]
    return [*labels, *losses, *gradients, torch.tensor(regrets)]


@pytest.mark.parametrize("maximize", [False, True])
def test_pyepo_computes_what_it_does_with_another_solver_but_in_batches(maximize, monkeypatch):
    sizes = []
    spy = lambda lp, **options: sizes.append(len(lp.c)) or js.solve_batch(lp, **options)  # noqa: E731
    monkeypatch.setattr(bridge, "solve_batch", spy)
    for ours, theirs in zip(outcomes(knapsack(maximize)), outcomes(Reference(maximize)), strict=True):
        assert theirs.abs().max() > 0
        torch.testing.assert_close(ours, theirs, rtol=1e-5, atol=1e-5)
    assert sizes == [8, 8, 16, 8, 8, 8, 1, 1]


def test_pyepos_losses_for_jax_run_under_jit():
    dataset = pyepo.data.dataset.optDataset(Reference(True), FEATURES, COSTS)
    labels = [label.numpy() for label in (dataset.costs, dataset.sols, dataset.objs)]
    ours, theirs = (
        jax.value_and_grad(lambda c, model=model: pyepo.func.jax.SPOPlus(model, processes=1)(c, *labels))
        for model in (knapsack(True), Reference(True))
    )
    for found in (ours(PREDICTED), jax.jit(ours)(PREDICTED)):
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), found, theirs(PREDICTED))


def test_a_failure_is_not_passed_off_as_a_plan():
    model = knapsack(lower=-np.inf).rebuild()
    with pytest.raises(RuntimeError, match="instance 0 of the batch ended with UNBOUNDED"):
        pyepo.func.blackboxOpt(model, processes=1)(torch.ones(8, 5))
    x, objective, _ = jax.jit(model.batch_optimize)(np.ones((8, 5)))
    assert np.isnan(x).all()
    assert np.isnan(objective).all()


def test_mistakes_raise():
    with pytest.raises(ValueError, match="call setObj"):
        knapsack().solve()
    with pytest.raises(ValueError, match=r"c has shape \(1,\)"):
        knapsack().setObj([1])
    with pytest.raises(ValueError, match="batch axis"):
        knapsack(upper=np.ones((2, 5)))
