"""The specialists for linear transport: POT's network simplex method, and SciPy's assignment."""

import numpy as np

from experiments.benchmark.contestant import Contestant

_MOST_PIVOTS, _THREADS, _OPTIMAL = 100_000, 1, 1


class Pot(Contestant):
    """The compiled routine inside `ot.emd`, without that function's checks and without points of no mass."""

    def __init__(self, like):
        from ot.lp.emd_wrap import emd_c

        self.routine = emd_c

    def prepare(self, batch):
        return [
            (supply[supply > 0], demand[demand > 0], cost[np.ix_(supply > 0, demand > 0)].copy())
            for supply, demand, cost in zip(*batch.masses(), batch.cost, strict=True)
        ]

    def solve(self, prepared):
        return [self.routine(*instance, _MOST_PIVOTS, _THREADS) for instance in prepared]

    def read(self, result):
        _, objectives, _, _, codes = zip(*result, strict=True)
        return {"solved": np.array(codes) == _OPTIMAL, "objective": np.array(objectives)}


class Scipy(Contestant):
    """`linear_sum_assignment`, which finds shortest augmenting paths."""

    def __init__(self, like):
        from scipy.optimize import linear_sum_assignment

        self.routine = linear_sum_assignment

    def prepare(self, batch):
        return list(np.array(batch.cost))

    def solve(self, prepared):
        return prepared, [self.routine(cost) for cost in prepared]

    def read(self, result):
        objectives = [cost[pairs].sum() for cost, pairs in zip(*result, strict=True)]
        return {"solved": np.ones(len(objectives), bool), "objective": np.array(objectives)}
