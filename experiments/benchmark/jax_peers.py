"""The LP solvers written in JAX, each under `jit` and `vmap` at its default tolerance."""

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmark.contestant import Contestant

MOST_ENTRIES = 200_000
"""These solvers are not tried on a matrix larger than this: with bounds as dense rows they take minutes."""


def independent_rows(A):
    """A largest set of independent rows. linrax and qpax are not asked to cope with redundant ones."""
    import scipy.linalg

    return np.sort(scipy.linalg.qr(A.T, pivoting=True)[2][: np.linalg.matrix_rank(A)]) if len(A) else []


class JaxPeer(Contestant):
    """min c'x with Ax = b, Gx <= h and lower <= x <= upper. Subclasses give `one`, which solves one LP."""

    bounds_are_rows = True

    def __init__(self, like):
        m, n = like.A.shape[1:]
        if (entries := (m + n * self.bounds_are_rows) * n) > MOST_ENTRIES:
            raise NotImplementedError(f"not tried on {entries:,} dense entries")
        equal = like.row_lower[0] == like.row_upper[0]
        self.equal = np.flatnonzero(equal)[independent_rows(like.A[0, equal])]
        self.above = np.isfinite(like.row_upper[0]) & ~equal
        self.below = np.isfinite(like.row_lower[0]) & ~equal
        self.matrix_axis = axis = 0 if "A" in like.varying() else None
        self.batched = jax.jit(jax.vmap(self.one, (0, axis, 0, axis, 0, 0, 0)))

    def prepare(self, batch):
        A, G = batch.A[:, self.equal], np.hstack([batch.A[:, self.above], -batch.A[:, self.below]])
        if self.matrix_axis is None:
            A, G = A[0], G[0]
        b = batch.row_upper[:, self.equal]
        h = np.hstack([batch.row_upper[:, self.above], -batch.row_lower[:, self.below]])
        return jax.device_put((batch.sense * batch.c, A, b, G, h, batch.lower.copy(), batch.upper.copy()))

    def solve(self, prepared):
        return jax.block_until_ready(self.batched(*prepared))

    def read(self, result):
        return {"x": np.asarray(result[0]), "solved": np.asarray(result[1]).ravel()}


class Mpax(JaxPeer):
    bounds_are_rows = False

    def one(self, c, A, b, G, h, lower, upper):
        from mpax import create_lp, r2HPDHG
        from mpax.utils import TerminationStatus

        lp = create_lp(c, A, b, -G, -h, lower, upper, use_sparse_matrix=False)
        result = r2HPDHG(iteration_limit=100_000).optimize(lp)
        return result.primal_solution, result.termination_status == TerminationStatus.OPTIMAL


class Linrax(JaxPeer):
    def one(self, c, A, b, G, h, lower, upper):
        import linrax

        rows, limits = jnp.vstack([G, jnp.eye(len(c))]), jnp.concatenate([h - G @ lower, upper - lower])
        step, outcome = linrax.linprog(c, rows, limits, A, b - A @ lower)
        return lower + step.x, outcome.feasible & outcome.bounded


def _quadratic(c, A, b, G, h, lower, upper):
    identity = jnp.eye(len(c))
    return 0 * identity, c, A, b, jnp.vstack([G, identity, -identity]), jnp.concatenate([h, upper, -lower])


class Qpax(JaxPeer):
    def one(self, *lp):
        import qpax

        x, *_, converged, _ = qpax.solve_qp(*_quadratic(*lp))
        return x, converged.astype(bool)


class QpaxGradient(JaxPeer):
    def one(self, *lp):
        import qpax

        x, backward = jax.vjp(lambda *lp: qpax.solve_qp_primal(*_quadratic(*lp)), *lp)
        return x, jnp.isfinite(x).all(), backward(lp[0])
