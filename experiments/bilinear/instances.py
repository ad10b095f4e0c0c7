"""Random bilinear problems."""

import numpy as np

import jaxsupport as js
from experiments.lp.nasty import nasty_lps


def _times(matrices, vectors):
    return np.einsum("bij,bj->bi", matrices, vectors)


def generic_problems(rng, batch, m, n, p, r, maximize=True):
    """Normal data through a random plan, with equalities and ranges. x0 has one sign or both."""
    shapes = [(m, n), (n,), (m, p), (m,), (p,), (), (r, p)]
    A, c, C, a0, q, c0, B = (rng.normal(size=(batch, *shape)) for shape in shapes)
    x0_lower, x0_upper = np.transpose(rng.choice([(-2, 2), (-20, 20), (0, 5), (-5, 0), (0.5, 3)], batch))
    x, y = rng.uniform(0, 2, (batch, n)), rng.uniform(-1, 1, (batch, p))
    x0 = rng.uniform(np.maximum(x0_lower, -2), np.minimum(x0_upper, 2))
    b = _times(A, x) + (_times(C, y) + a0) * x0[:, None]
    width = rng.random((batch, m)) * (rng.random((batch, m)) < 0.3)
    lp = js.LP(c, A, b - width, b + width, 0, 2, rng.normal(size=batch), maximize)
    return js.Bilinear(lp, C, a0, q, 3 * c0, B, _times(B, y), -1, 1, x0_lower, x0_upper)


def degenerate_problems(rng, batch, m, n, p, r, maximize=True):
    """Small integers: ties, an empty polytope, fixed and unbounded x0, and every status."""

    def integers(reach, *shape):
        return rng.integers(-reach, reach + 1, (batch, *shape)) * (rng.random((batch, *shape)) < 0.6)

    y, B = integers(1, p), integers(2, r, p)
    a = _times(B, y) + integers(3, r) * (rng.random((batch, 1)) < 0.15)
    y_lower, y_upper = y - rng.integers(0, 2, y.shape), y + rng.integers(0, 3, y.shape)
    intervals = [(0, np.inf), (-np.inf, np.inf), (-np.inf, 0), (-2, 3), (0, 1), (-1, -1), (0, 0), (1, 4)]
    x0_bounds = np.transpose(rng.choice(intervals, batch))
    lp = nasty_lps(rng, batch, m, n, maximize)
    return js.Bilinear(
        lp,
        integers(2, m, p),
        integers(2, m),
        integers(2, p),
        2 * integers(3),
        B,
        a,
        y_lower,
        y_upper,
        *x0_bounds,
    )
