"""Moreau and Clarabel, called directly on the conic form: min q'v with Av + s = b and s in a cone."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from experiments.benchmark.contestant import Contestant


class Form(NamedTuple):
    """A batch of conic problems whose matrices have their entries at the same places.

    The cones are, in order, `zero` equalities, `nonnegative` inequalities and `exponential` triples. The
    plan is the first `plan` variables.
    """

    q: np.ndarray
    b: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    zero: int
    nonnegative: int
    exponential: int
    plan: int


def lp_form(lps):
    """Each finite bound is a row. All instances must have the same equalities and infinite bounds."""
    n = lps.c.shape[1]
    lower, upper = np.hstack([lps.row_lower, lps.lower]), np.hstack([lps.row_upper, lps.upper])
    equal = lower[0] == upper[0]
    groups = [equal, np.isfinite(upper[0]) & ~equal, np.isfinite(lower[0]) & ~equal]
    source = np.concatenate([np.flatnonzero(group) for group in groups])
    signs = np.repeat([1, 1, -1], [group.sum() for group in groups])
    pattern = scipy.sparse.vstack([scipy.sparse.csr_array(lps.A.any(0)), scipy.sparse.eye_array(n)]).tocsr()
    rows, columns = pattern[source].nonzero()
    in_A = source[rows] < lps.A.shape[1]
    values = signs[rows] * np.where(in_A, lps.A[:, np.where(in_A, source[rows], 0), columns], 1)
    b = np.where(signs > 0, upper[:, source], -lower[:, source])
    return Form(lps.sense * lps.c, b, rows, columns, values, equal.sum(), len(source) - equal.sum(), 0, n)


def transport_form(batch, sign_rows=True):
    """The variables are x, then t with exp(-z) <= t. Without `sign_rows`, x >= 0 is left to the caller."""
    count, m, n = batch.gain.shape
    arcs, signs = np.arange(m * n), np.arange(m * n if sign_rows else 0)
    cones = m + len(signs) + 3 * np.arange(n)
    rows = np.concatenate([arcs // n, m + signs, cones[arcs % n], cones + 2])
    columns = np.concatenate([arcs, signs, arcs, m * n + np.arange(n)])
    ones = np.ones((count, m * n))
    values = np.hstack([ones, -ones[:, signs], batch.gain.reshape(count, -1), -ones[:, :n]])
    b = np.hstack([batch.supply, np.zeros((count, len(signs))), np.tile([0.0, 1.0, 0.0], (count, n))])
    q = np.hstack([batch.cost.reshape(count, -1), batch.weight])
    return Form(q, b, rows, columns, values, m, len(signs), n, m * n)


def conic_form(batch):
    return transport_form(batch) if "supply" in batch.arrays else lp_form(batch)


class Moreau(Contestant):
    """Moreau's batch solver on the CPU, with its structure analysed once."""

    differentiate = False

    def form(self, batch):
        return conic_form(batch)

    def direct_cones(self, form):
        return []

    def __init__(self, like):
        import moreau

        form = self.form(like)
        self.order, self.plan = np.lexsort((form.columns, form.rows)), form.plan
        n, m = form.q.shape[1], form.b.shape[1]
        cones = moreau.Cones(
            num_zero_cones=int(form.zero),
            num_nonneg_cones=int(form.nonnegative),
            num_exp_cones=form.exponential,
            dir_cones=self.direct_cones(form),
        )
        # The active-set method, its default for small problems, is meant for strictly convex ones.
        settings = moreau.Settings(
            solver="ipm", device="cpu", batch_size=len(like), enable_grad=self.differentiate
        )
        starts = np.searchsorted(form.rows[self.order], np.arange(m + 1))
        self.solver = moreau.CompiledSolver(
            n, m, np.zeros(n + 1, int), np.zeros(0, int), starts, form.columns[self.order], cones, settings
        )
        self.shared = len(like) > 1 and np.all(form.values == form.values[0])
        if self.shared:
            self.solver.setup(np.zeros(0), form.values[0, self.order])

    def prepare(self, batch):
        form = self.form(batch)
        return tuple(map(np.ascontiguousarray, (form.values[:, self.order], form.q, form.b)))

    def solve(self, prepared):
        values, q, b = prepared
        if not self.shared:
            self.solver.setup(np.zeros((len(q), 0)), values)
        x = self.solver.solve(q, b).x
        if self.differentiate:
            self.solver.backward(q)
        return x, self.solver.info.status

    def read(self, result):
        x, statuses = result
        return {"solved": np.array([s.name == "Solved" for s in statuses]), "x": x[:, : self.plan]}


class MoreauDirect(Moreau):
    """For transport: x >= 0 as a cone on the variables, which saves a row an arc."""

    def form(self, batch):
        return transport_form(batch, sign_rows=False)

    def direct_cones(self, form):
        import moreau

        return [moreau.DirectConeSpec(kind="nonneg", indices=list(range(form.plan)))]


class MoreauGradient(Moreau):
    differentiate = True


class Clarabel(Contestant):
    """One Clarabel solver whose data is updated in place, so that its ordering is found once."""

    def __init__(self, like):
        import clarabel

        form = conic_form(like)
        self.order, self.plan = np.lexsort((form.rows, form.columns)), form.plan
        n, m = form.q.shape[1], form.b.shape[1]
        A = scipy.sparse.csc_matrix((form.values[0], (form.rows, form.columns)), (m, n))
        cones = [clarabel.ZeroConeT(form.zero), clarabel.NonnegativeConeT(form.nonnegative)]
        cones += [clarabel.ExponentialConeT() for _ in range(form.exponential)]
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        P = scipy.sparse.csc_matrix((n, n))
        self.solver = clarabel.DefaultSolver(P, form.q[0], A, form.b[0], cones, settings)

    def prepare(self, batch):
        form = conic_form(batch)
        return list(zip(form.values[:, self.order].tolist(), form.q.tolist(), form.b.tolist(), strict=True))

    def solve(self, prepared):
        solutions = []
        for values, q, b in prepared:
            self.solver.update(A=values, q=q, b=b)
            solutions.append(self.solver.solve())
        return solutions

    def read(self, result):
        solved = [str(solution.status) == "Solved" for solution in result]
        return {"solved": np.array(solved), "x": np.array([solution.x[: self.plan] for solution in result])}
