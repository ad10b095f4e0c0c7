"""HiGHS's and SCIP's answers to a bilinear problem, and NumPy's verdict on a plan."""

import numpy as np

from experiments.lp.reference import highs, on_host, violation
from jaxsupport import Status


def lifted_lp(problem, sign):
    """The ordinary LP in (x, w, x0) for one sign of x0. The bounds of w = x0 y are 2p rows."""
    lp, (r, p), n = problem.lp, problem.B.shape, len(problem.lp.c)
    rows = [
        [lp.A, problem.C, problem.a0[:, None]],
        [np.zeros((r, n)), problem.B, -problem.a[:, None]],
        [np.zeros((p, n)), sign * np.eye(p), -sign * problem.y_lower[:, None]],
        [np.zeros((p, n)), -sign * np.eye(p), sign * problem.y_upper[:, None]],
    ]
    low, high = (0, np.inf) if sign > 0 else (-np.inf, 0)
    return lp._replace(
        c=np.r_[lp.c, problem.q, problem.c0],
        A=np.block(rows),
        row_lower=np.r_[lp.row_lower, np.zeros(r + 2 * p)],
        row_upper=np.r_[lp.row_upper, np.zeros(r), np.full(2 * p, np.inf)],
        lower=np.r_[lp.lower, np.full(p, -np.inf), max(problem.x0_lower, low)],
        upper=np.r_[lp.upper, np.full(p, np.inf), min(problem.x0_upper, high)],
    )


def polytope(problem):
    """The constraints on y, as an LP."""
    bounds = {
        "row_lower": problem.a,
        "row_upper": problem.a,
        "lower": problem.y_lower,
        "upper": problem.y_upper,
    }
    return problem.lp._replace(c=0 * problem.q, A=problem.B, **bounds)


def lifted(problem):
    """The status and objective from the better lifted LP. They admit x0 = 0 even if there is no y."""
    problem = on_host(problem)
    sense = -1 if problem.lp.maximize else 1
    if problem.x0_lower > problem.x0_upper or highs(polytope(problem))[0] == Status.INFEASIBLE:
        return Status.INFEASIBLE, sense * np.inf
    lps = [lp for sign in (-1, 1) if (lp := lifted_lp(problem, sign)).lower[-1] <= lp.upper[-1]]
    return min(map(highs, lps), key=lambda answer: sense * answer[1])


def plan_error(problem, plan):
    """The worst relative violation by (x, x0, y) of the problem as stated, or error of a finite objective."""
    problem = on_host(problem)
    x, x0, y = (np.asarray(value, float) for value in (plan.x, plan.x0, plan.y))
    lp = problem.lp._replace(
        A=np.column_stack([problem.lp.A, problem.C @ y + problem.a0]),
        lower=np.r_[problem.lp.lower, problem.x0_lower],
        upper=np.r_[problem.lp.upper, problem.x0_upper],
    )
    objective = lp.c @ x + (problem.q @ y + problem.c0) * x0 + lp.offset
    stated = 0 if np.isinf(plan.objective) else abs(objective - plan.objective) / (1 + abs(objective))
    return np.max([violation(lp, np.r_[x, x0]), violation(polytope(problem), y), stated])


def scip(problem):
    """The optimum by spatial branch and bound, on the problem as stated. Its bounds must be finite."""
    import pyscipopt

    problem, model = on_host(problem), pyscipopt.Model()
    lp = problem.lp
    model.hideOutput()
    model.setParam("numerics/feastol", 1e-8)
    x, y = (
        np.array([model.addVar(lb=low, ub=high) for low, high in zip(*box, strict=True)])
        for box in ((lp.lower, lp.upper), (problem.y_lower, problem.y_upper))
    )
    x0, value = model.addVar(lb=problem.x0_lower, ub=problem.x0_upper), model.addVar(lb=None)
    for i, (low, high) in enumerate(zip(lp.row_lower, lp.row_upper, strict=True)):
        model.addCons(float(low) <= (lp.A[i] @ x + (problem.C[i] @ y + problem.a0[i]) * x0 <= float(high)))
    for row, level in zip(problem.B, problem.a, strict=True):
        model.addCons(row @ y == level)
    model.addCons(value == lp.c @ x + (problem.q @ y + float(problem.c0)) * x0 + float(lp.offset))
    model.setObjective(value, "maximize" if lp.maximize else "minimize")
    model.optimize()
    return model.getObjVal()
