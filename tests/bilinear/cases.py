"""Small bilinear problems padded to one shape, so that they share one compilation."""

import jaxsupport as js
from tests.parametric.cases import pad, padded_lp, pick, stack

SHAPE = M, N, P, R = 7, 9, 4, 2


def padded(problem):
    (m, p), r = problem.C.shape, len(problem.B)
    return js.Bilinear(
        padded_lp(problem.lp, M, N),
        pad(problem.C, (m, p), (M, P)),
        pad(problem.a0, m, M),
        pad(problem.q, p, P),
        problem.c0,
        pad(problem.B, (r, p), (R, P)),
        pad(problem.a, r, R),
        pad(problem.y_lower, p, P),
        pad(problem.y_upper, p, P),
        problem.x0_lower,
        problem.x0_upper,
    )


def solved(problem):
    return pick(js.solve_batch(stack([padded(problem)])), 0)
