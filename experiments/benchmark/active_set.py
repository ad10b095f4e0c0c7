"""DAQP, a dense dual active-set solver, which takes an LP as a sequence of proximal problems."""

import daqp
import numpy as np

from experiments.benchmark.contestant import Contestant

MOST_VARIABLES = 500
"""Past this DAQP is not tried: it holds a dense factor as wide as the variables."""

_INFINITY, _EQUALITY, _OPTIMAL = 1e30, 5, 1
_SETTINGS = {"primal_tol": 1e-9}  # Its default lets a plan be 1e-6 outside.


class Cold(Contestant):
    """A call for each instance, with the variables' bounds as simple bounds."""

    def __init__(self, like):
        if like.c.shape[1] > MOST_VARIABLES:
            raise NotImplementedError(f"not tried on {like.c.shape[1]:,} variables")

    def prepare(self, batch):
        lower = np.hstack([batch.lower, batch.row_lower]).clip(-_INFINITY)
        upper = np.hstack([batch.upper, batch.row_upper]).clip(None, _INFINITY)
        kinds = np.where(lower == upper, _EQUALITY, 0).astype(np.int32)
        matrices = [np.array(A, order="C") for A in batch.arrays["A"]]
        matrices *= len(batch) // len(matrices)  # A shared one stays in the cache.
        vectors = (np.ascontiguousarray(x) for x in (batch.sense * batch.c, upper, lower, kinds))
        return list(zip(matrices, *vectors, strict=True))

    def solve(self, prepared):
        return [daqp.solve(None, c, A, *bounds, **_SETTINGS) for A, c, *bounds in prepared]

    def read(self, result):
        plans, _, flags, _ = zip(*result, strict=True)
        return {"solved": np.array(flags) == _OPTIMAL, "x": np.array(plans)}


class Warm(Cold):
    """For a shared `A`: one workspace, and each solve starts from the last active set."""

    def __init__(self, like):
        super().__init__(like)
        A, c, *bounds = self.prepare(like[:1])[0]
        self.first = np.zeros((len(c), len(c))), c, A, *bounds  # The workspace points into these arrays.
        self.model = daqp.Model()
        self.model.setup(*self.first)
        self.model.settings = _SETTINGS

    def solve(self, prepared):
        model, results = self.model, []
        for _, c, upper, lower, _ in prepared:
            model.update(f=c, bupper=upper, blower=lower)
            results.append(model.solve())
        return results
