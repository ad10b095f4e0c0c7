"""Answers checked in NumPy against the problem's own data. Each function gives one error an instance."""

import numpy as np

from experiments.benchmark import highs

TOLERANCE = 1e-8
"""The largest error that one of our answers may have: a tenth of HiGHS's own tolerances."""


def relative(value, reference):
    return np.abs(value - reference) / np.maximum(1, np.abs(reference))


def _outside(value, lower, upper):
    """The largest relative violation of a bound."""
    return relative(value, np.clip(value, lower, upper)).reshape(len(value), -1).max(1, initial=0)


def _times(matrices, vectors):
    return np.einsum("kij,kj->ki", matrices, vectors)


def lp_plan(lps, x):
    """A plan's objective and its violation."""
    rows = _outside(_times(lps.A, x), lps.row_lower, lps.row_upper)
    return np.sum(lps.c * x, 1) + lps.offset, np.maximum(rows, _outside(x, lps.lower, lps.upper))


def transport_plan(batch, x):
    """The same for transport with an exponential penalty."""
    x = x.reshape(batch.gain.shape)
    penalty = np.sum(batch.weight * np.exp(-np.sum(batch.gain * x, 1)), 1)
    violation = np.maximum(_outside(x.sum(2), batch.supply, batch.supply), _outside(x, 0, np.inf))
    return penalty + np.sum(batch.cost * x, (1, 2)), violation


def lp_errors(lps, answers):
    """Feasibility, and the distance to the Lagrangian bound of the duals."""
    objective, violation = lp_plan(lps, answers["x"])
    duals = lps.sense * answers["row_duals"]
    slopes = np.hstack([duals, lps.sense * lps.c - np.einsum("ki,kij->kj", duals, lps.A)])
    best = np.where(slopes > 0, np.hstack([lps.row_lower, lps.lower]), np.hstack([lps.row_upper, lps.upper]))
    # A slope toward an infinite bound proves nothing, so it counts as an error of its own size.
    unbounded = np.abs(np.where(np.isinf(best), slopes, 0)).max(1)
    bound = lps.sense * np.sum(slopes * np.where(np.isinf(best), 0, best), 1) + lps.offset
    claim = relative(answers["objective"], objective)
    return np.max([violation, unbounded, relative(bound, objective), claim], 0)


def transport_errors(batch, answers):
    """Feasibility, and the distance to the dual bound of the prices that the plan itself implies."""
    objective, violation = transport_plan(batch, answers["x"])
    z = np.sum(batch.gain * answers["x"], 1)
    prices = -batch.weight * np.exp(-z)
    cheapest = np.min(batch.gain * prices[:, None] + batch.cost, 2)
    bound = np.sum(batch.supply * cheapest, 1) - np.sum(prices * (z + 1), 1)
    return np.max([violation, relative(bound, objective), relative(answers["objective"], objective)], 0)


def parametric_errors(batch, answers):
    """The path spans its interval, and is optimal in the middle and near both ends of every piece."""
    errors = [relative(answers["ends"], np.column_stack([batch.t_min, batch.t_max])).max(1)]
    for k, t in enumerate(answers["point_t"].T):
        point = {name: answers[f"point_{name}"][:, k] for name in ("x", "objective", "row_duals", "solved")}
        errors.append(np.where(point["solved"], lp_errors(batch.at(t), point), np.inf))
    return np.max(errors, 0)


def bilinear_errors(batch, answers):
    """Feasibility in the problem as stated, and the distance to HiGHS's optimum of the lifted LPs."""
    x, x0, y = answers["x"], answers["x0"], answers["y"]
    rows = _times(batch.A, x) + (_times(batch.C, y) + batch.a0) * x0[:, None]
    objective = np.sum(batch.c * x, 1) + (np.sum(batch.q * y, 1) + batch.c0) * x0 + batch.offset
    errors = [
        _outside(rows, batch.row_lower, batch.row_upper),
        _outside(_times(batch.B, y), batch.a, batch.a),
        _outside(x, batch.lower, batch.upper),
        _outside(y, batch.y_lower, batch.y_upper),
        _outside(x0, batch.x0_lower, batch.x0_upper),
        relative(objective, highs.Lifted(batch).run(batch)["objective"]),
        relative(answers["objective"], objective),
    ]
    return np.max(errors, 0)


_ERRORS = {
    "lp": lp_errors,
    "transport": transport_errors,
    "parametric": parametric_errors,
    "bilinear": bilinear_errors,
}


def our_errors(kind, batch, answers):
    """The error of each of our answers; infinite for one that is not OPTIMAL or holds a NaN."""
    with np.errstate(invalid="ignore"):
        errors = _ERRORS[kind](batch, answers)
    return np.where(answers["solved"] & ~np.isnan(errors), errors, np.inf)


def peer_errors(kind, batch, answers, optimum):
    """The larger of another solver's violation and its distance from the checked `optimum`."""
    with np.errstate(invalid="ignore", over="ignore"):
        if kind in ("lp", "transport"):
            objective, violation = (lp_plan if kind == "lp" else transport_plan)(batch, answers["x"])
        else:
            objective, violation = answers["objective"], 0
        distance = np.where(np.isnan(optimum), 0, relative(objective, optimum)).reshape(len(batch), -1).max(1)
    return np.nan_to_num(np.maximum(distance, violation), nan=np.inf, posinf=np.inf)
