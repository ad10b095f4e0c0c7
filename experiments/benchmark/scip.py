"""SCIP's spatial branch and bound, on the bilinear problem as stated."""

import numpy as np

from experiments.benchmark.contestant import Contestant


def model(batch, k):
    """SCIP's objective must be linear, so each product x0 y_j is a variable tied to its factors."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()

    def variables(lower, upper):
        return np.array([scip.addVar(lb=a, ub=b) for a, b in zip(lower, upper, strict=True)])

    x, y = variables(batch.lower[k], batch.upper[k]), variables(batch.y_lower[k], batch.y_upper[k])
    x0 = scip.addVar(lb=batch.x0_lower[k], ub=batch.x0_upper[k])
    w = variables([None] * len(y), [None] * len(y))
    for product, factor in zip(w, y, strict=True):
        scip.addCons(product == x0 * factor)
    for i, row in enumerate(batch.A[k] @ x + batch.C[k] @ w):
        scip.addCons(float(batch.row_lower[k, i]) <= (row + batch.a0[k, i] * x0 <= batch.row_upper[k, i]))
    for row, value in zip(batch.B[k] @ y, batch.a[k], strict=True):
        scip.addCons(row == value)
    objective = batch.c[k] @ x + batch.q[k] @ w + batch.c0[k] * x0 + batch.offset[k]
    scip.setObjective(objective, "maximize" if batch.maximize else "minimize")
    return scip


class Scip(Contestant):
    def prepare(self, batch):
        return [model(batch, k) for k in range(len(batch))]

    def solve(self, prepared):
        import pyscipopt

        # A model remembers its solutions, so a repeat must start from a copy.
        copies = [pyscipopt.Model(sourceModel=scip, origcopy=True) for scip in prepared]
        for scip in copies:
            scip.optimize()
        return copies

    def read(self, result):
        solved = [scip.getStatus() == "optimal" for scip in result]
        return {"solved": np.array(solved), "objective": np.array([s.getPrimalbound() for s in result])}
