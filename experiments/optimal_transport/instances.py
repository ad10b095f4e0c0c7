"""Seeded instances. A batch takes the families in turn."""

import numpy as np

import jaxsupport as js

HUGE = 1e9
"""A finite cost that stands for "never", as users write it."""


def squared_distances(points, others):
    return ((points[..., :, None, :] - others[..., None, :, :]) ** 2).sum(-1)


def _near_copy(rng, m, n):
    """A cloud and a slightly shaken copy: the end of a descent, where the optimum is tiny."""
    points = rng.normal(size=(max(m, n), 2))
    return squared_distances(points[:m], points[:n] + 10 ** rng.uniform(-6, -1) * rng.normal(size=(n, 2)))


COSTS = {
    "clouds": lambda rng, m, n: squared_distances(rng.normal(size=(m, 2)), rng.normal(size=(n, 2))),
    "near copy": _near_copy,
    "line": lambda rng, m, n: np.abs(rng.random((m, 1)) - rng.random(n)),
    "signed": lambda rng, m, n: rng.normal(size=(m, n)) * 10 ** rng.uniform(-6, 6),
    "ties": lambda rng, m, n: rng.integers(0, 3, (m, n)) * rng.choice([1, 0.1]),
    "all tied": lambda rng, m, n: rng.random((m, 1)) + rng.random(n),
    "forbidden": lambda rng, m, n: np.where(rng.random((m, n)) < rng.random(), np.inf, rng.random((m, n))),
}


def _softmax(rng, size):
    weights = np.exp(4 * rng.normal(size=size))
    return weights / weights.sum()


def _with_zeros(rng, size):
    weights = rng.random(size) * (rng.random(size) < 0.5) + (np.arange(size) == rng.integers(size))
    return weights / weights.sum()


MASSES = {
    "uniform": lambda rng, size: np.full(size, 1 / size),
    "weighted": lambda rng, size: rng.dirichlet(np.full(size, 5)),
    "counts": lambda rng, size: rng.multinomial(64, np.full(size, 1 / size)) / 64,
    "softmax": _softmax,
    "zeros": _with_zeros,
}


def _nth(families, k):
    return list(families.values())[k % len(families)]


def random_transport(count, m, n, seed=0):
    """Every family of costs meets every family of masses."""
    rng = np.random.default_rng(seed)
    members = [
        (_nth(COSTS, k)(rng, m, n), _nth(MASSES, k)(rng, m), _nth(MASSES, k)(rng, n)) for k in range(count)
    ]
    return js.OptimalTransport(*map(np.stack, zip(*members, strict=True)))


def random_assignments(count, m, n, seed=0, maximize=False):
    rng = np.random.default_rng(seed)
    costs = np.stack([_nth(COSTS, k)(rng, m, n) for k in range(count)])
    return js.Assignment(-costs if maximize else costs, maximize)


def mostly_huge(count, size, seed=0):
    """Square tables in which most costs are HUGE, but some perfect matching avoids them."""
    rng = np.random.default_rng(seed)
    cheap = (rng.random((count, size, size)) < 2 / size) | np.eye(size, dtype=bool)[rng.permutation(size)]
    return np.where(cheap, rng.random(cheap.shape), HUGE)
