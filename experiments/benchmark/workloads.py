"""Seeded batches of problems, in the working precision: `WORKLOADS["dense-5x10"].make(seed=0, batch=64)`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxsupport as js
from experiments.benchmark import field, real
from experiments.data import data_folder


def dense(rng, batch, m, n):
    """Equality rows through a random point of a random box. Each instance has its own A."""
    A, c = rng.normal(size=(batch, m, n)), rng.normal(size=(batch, n))
    b, upper = _box_and_rows(rng, A)
    return js.LP(c, A, b, b, 0, upper)


def _box_and_rows(rng, A):
    upper = rng.uniform(1, 3, (len(A), A.shape[2]))
    return np.einsum("kij,kj->ki", A, upper * rng.uniform(size=upper.shape)), upper


def real_prices():
    """The 8,784 hourly prices of the German day-ahead market in 2024, in cents a kWh."""
    from jaxsupport.cli.prices import read_prices

    return np.asarray(read_prices(data_folder() / "tables" / "de_day_ahead_2024.csv"))


def battery(rng, batch, hours=24):
    """A battery's trades over each rolling window of real prices, from the first on. A is shared."""
    from jaxsupport.cli.battery import battery_lp, windows

    prices = np.asarray(windows(real_prices(), hours))
    return battery_lp(prices[np.arange(batch) % len(prices)])


def grid(side):
    """The balance rows and their right-hand side, for a unit of flow across a grid by arcs right and down."""
    node = np.arange(side * side).reshape(side, side)
    tails = np.concatenate([node[:, :-1].ravel(), node[:-1].ravel()])
    heads = np.concatenate([node[:, 1:].ravel(), node[1:].ravel()])
    identity = np.eye(side * side)
    return identity[:, tails] - identity[:, heads], identity[0] - identity[-1]


def shortest_path(rng, batch, side=5):
    """Corner to corner of a grid. One row is redundant, and A is shared."""
    A, b = grid(side)
    return js.LP(rng.uniform(size=(batch, A.shape[1])), A, b, b, 0, 1)


def knapsack(rng, batch, m, n):
    """The relaxation of a knapsack with `m` capacities. The weights are shared."""
    weights = rng.uniform(3, 8, (m, n))
    values = rng.uniform(1, 5, (batch, n))
    return js.LP(values, weights, row_upper=0.3 * weights.sum(1), upper=1, maximize=True)


def assignment(rng, batch, size):
    """A perfect matching of least cost: very degenerate, with one redundant row. A is shared."""
    A = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    return js.LP(rng.uniform(size=(batch, size * size)), A, 1, 1, 0, 1)


def quantile_regression(rng, batch, m, n):
    """The dual of regressing a random quantile on `m` features, over `n` points with heavy-tailed noise."""
    features = rng.normal(size=(batch, m, n))
    features[:, 0] = 1
    y = np.einsum("ki,kij->kj", rng.normal(size=(batch, m)), features) + rng.standard_t(3, (batch, n))
    b = (1 - rng.uniform(0.1, 0.9, (batch, 1))) * features.sum(2)
    return js.LP(y, features, b, b, 0, 1, maximize=True)


def transport(rng, batch, m, n):
    """Lebedev's experiment: random gains, an exponential penalty and no costs."""
    gain, supply = rng.uniform(0.2, 1.5, (batch, m, n)), rng.uniform(1, 4, (batch, m))
    return js.Transport(supply, js.penalties.Exponential(rng.uniform(1, 10, (batch, n))), gain=gain)


def parametric(rng, batch, m, n):
    """A dense LP whose right-hand side and box move to those of a second draw as t goes from 0 to 1."""
    A, c = rng.normal(size=(batch, m, n)), rng.normal(size=(batch, n))
    (b, upper), (last_b, last_upper) = _box_and_rows(rng, A), _box_and_rows(rng, A)
    lp = js.LP(c, A, b, b, 0, upper)
    return js.ParametricLP(lp, 0, 1, last_b - b, last_b - b, d_upper=last_upper - upper)


def bilinear(rng, batch, m, n, p, r):
    """Normal data, and rows through a random point of the boxes. x0 may take either sign."""
    shapes = [(m, n), (n,), (m, p), (m,), (p,), (), (r, p)]
    A, c, C, a0, q, c0, B = (rng.normal(size=(batch, *shape)) for shape in shapes)
    x, y, x0 = rng.uniform(0, 2, (batch, n)), rng.uniform(-1, 1, (batch, p)), rng.uniform(-2, 2, (batch, 1))
    b = np.einsum("kij,kj->ki", A, x) + (np.einsum("kij,kj->ki", C, y) + a0) * x0
    a = np.einsum("kij,kj->ki", B, y)
    return js.Bilinear(js.LP(c, A, b, b, 0, 2, maximize=True), C, a0, q, c0, B, a, -1, 1, -2, 2)


def interior_bilinear(rng, batch, m, n, p, r):
    """Each unit of x0 has a price and gives y more room, with falling returns: x0 ends inside its bounds."""
    shapes = [(m, n), (n,), (m, p), (p,), (r, p)]
    A, c, C, q, B = (rng.normal(size=(batch, *shape)) for shape in shapes)
    x, y = rng.uniform(0, 2, (batch, n)), rng.uniform(-0.5, 0.5, (batch, p))
    b, Cy, a = (np.einsum("kij,kj->ki", *pair) for pair in [(A, x), (C, y), (B, y)])
    # At this y the column is zero, so every x0 is feasible, and a unit of it only costs its price.
    c0 = -(q * y).sum(1) - 0.55 * np.abs(q).sum(1)
    return js.Bilinear(js.LP(c, A, b, b, 0, 2, maximize=True), C, -Cy, q, c0, B, a, -1, 1, 0, 100)


class Workload(NamedTuple):
    """A family of problems at one size. `kind` is a key of `solvers.BASELINES`."""

    kind: str
    batch: int
    generator: Callable[[np.random.Generator, int], Any]
    shares_start: bool = False

    def make(self, seed=0, batch=None):
        """One batched problem; by default of the full batch."""
        return self.generator(np.random.default_rng(seed), self.batch if batch is None else batch)


CLASSIC = {
    "dense-5x10": Workload("lp", 4096, partial(dense, m=5, n=10)),
    "dense-20x50": Workload("lp", 2048, partial(dense, m=20, n=50)),
    "dense-50x100": Workload("lp", 512, partial(dense, m=50, n=100)),
    "dense-100x200": Workload("lp", 128, partial(dense, m=100, n=200)),
    "battery": Workload("lp", 8761, battery),
    "shortest-path": Workload("lp", 4096, shortest_path),
    "knapsack-5x1000": Workload("lp", 256, partial(knapsack, m=5, n=1000)),
    "knapsack-50x10000": Workload("lp", 8, partial(knapsack, m=50, n=10000)),
    "assignment-10x10": Workload("lp", 2048, partial(assignment, size=10)),
    "quantile-10x200": Workload("lp", 512, partial(quantile_regression, m=10, n=200)),
    "transport-10x20": Workload("transport", 2048, partial(transport, m=10, n=20)),
    "transport-30x60": Workload("transport", 256, partial(transport, m=30, n=60)),
    "transport-100x200": Workload("transport", 16, partial(transport, m=100, n=200)),
    "parametric-20x50": Workload("parametric", 512, partial(parametric, m=20, n=50)),
    "bilinear-10x30": Workload("bilinear", 1024, partial(bilinear, m=10, n=30, p=15, r=3)),
    "bilinear-interior": Workload("bilinear", 1024, partial(interior_bilinear, m=10, n=30, p=15, r=3)),
}
"""Families of the kind that the methods were designed for."""

FIELD = {
    "chebyshev": Workload("lp", 256, field.chebyshev),
    "polytope": Workload("lp", 1024, field.polytope),
    "minimax": Workload("lp", 128, field.minimax),
    "lad": Workload("lp", 128, field.lad),
    "cvar": Workload("lp", 256, field.cvar),
    "production": Workload("lp", 1024, field.production),
    "dea": Workload("lp", 400, field.dea),
    "flux": Workload("lp", 1024, real.flux, shares_start=True),
    "knockouts": Workload("lp", 1024, real.knockouts, shares_start=True),
    "dispatch": Workload("lp", 512, real.dispatch, shares_start=True),
    "angles": Workload("lp", 1024, real.angles, shares_start=True),
    "genome": Workload("lp", 1024, partial(real.knockouts, model="iJO1366"), shares_start=True),
    "week": Workload("lp", 256, partial(battery, hours=168)),
    "terrain": Workload("lp", 128, field.terrain),
    "clouds": Workload("optimal transport", 256, field.clouds),
    "digits": Workload("optimal transport", 256, real.digits),
    "matching": Workload("assignment", 256, field.matching),
}
"""Problems as their users write them."""

WORKLOADS = CLASSIC | FIELD


def take(problem, index):
    """The instances at a slice or an array of indices, with NumPy leaves. What is shared stays shared."""
    return jax.tree.map(
        lambda leaf, axis: np.asarray(leaf) if axis is None else np.asarray(leaf)[index],
        problem,
        problem._batch_axes(),
    )
