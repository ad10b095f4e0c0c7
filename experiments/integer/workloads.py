"""Batches of integer programs as a training loop meets them: one matrix, and new costs or demands."""

import functools

import numpy as np

import jaxsupport as js


def knapsack(rng, batch, items, rows=2):
    """Weights from 3 to 8, room for about a third of the items, and values from 1 to 10."""
    weights = rng.integers(300, 801, (rows, items)) / 100
    room = np.round(weights.sum(axis=1) / 3)
    return js.IntegerLP(
        js.LP(rng.uniform(1, 10, (batch, items)), weights, -np.inf, room, 0, 1, maximize=True)
    )


def set_cover(rng, batch, elements, sets):
    """Each set holds an eighth of the elements, and each element is in at least two."""
    holds = rng.random((elements, sets)) < 1 / 8
    for row in holds:
        row[rng.choice(sets, 2, replace=False)] = True
    return js.IntegerLP(js.LP(rng.uniform(1, 3, (batch, sets)), holds, row_lower=1, upper=1))


def facility_location(rng, batch, sites, customers):
    """Which sites to open, and what share of each customer's demand each serves within its capacity."""
    places, demand = rng.random((sites + customers, 2)), rng.uniform(5, 35, customers)
    distance = np.linalg.norm(places[:sites, None] - places[sites:], axis=-1)
    capacity = rng.uniform(1, 5, sites) * demand.sum() / sites
    served = np.hstack([np.zeros((customers, sites)), np.tile(np.eye(customers), sites)])
    loads = np.hstack([-np.diag(capacity), np.kron(np.eye(sites), demand)])
    opening = rng.uniform(10, 20, (batch, sites)) * np.sqrt(capacity)
    shipping = 10 * (distance * demand).ravel() * rng.uniform(0.8, 1.2, (batch, sites * customers))
    row_lower, row_upper = np.repeat([[1, -np.inf], [1, 0]], [customers, sites], axis=1)
    lp = js.LP(np.hstack([opening, shipping]), np.vstack([served, loads]), row_lower, row_upper, 0, 1)
    return js.IntegerLP(lp, np.arange(sites * (1 + customers)) < sites)


def lot_sizing(rng, batch, periods):
    """When to set up, how much to make, and how much to stock. The setups are tied to the lots by a big M."""
    one, zero, demand = np.eye(periods), np.zeros((periods, periods)), rng.integers(20, 101, (batch, periods))
    A = np.block([[zero, one, np.eye(periods, k=-1) - one], [-250 * one, one, zero]])
    c = np.hstack([rng.uniform(*ends, (batch, periods)) for ends in [(100, 300), (1, 3), (0.5, 1.5)]])
    rows = (np.hstack([demand, np.full(demand.shape, bound)]) for bound in (-np.inf, 0))
    setups = np.arange(3 * periods) < periods
    return js.IntegerLP(js.LP(c, A, *rows, upper=np.where(setups, 1, np.inf)), setups)


WORKLOADS = {
    name: (functools.partial(make, **sizes), batch)
    for name, make, sizes, batch in [
        ("knapsack-30", knapsack, {"items": 30}, 1000),
        ("knapsack-40", knapsack, {"items": 40}, 1000),
        ("knapsack-50", knapsack, {"items": 50}, 1000),
        ("cover-30x50", set_cover, {"elements": 30, "sets": 50}, 200),
        ("cover-60x100", set_cover, {"elements": 60, "sets": 100}, 40),
        ("facility-10x20", facility_location, {"sites": 10, "customers": 20}, 100),
        ("facility-25x40", facility_location, {"sites": 25, "customers": 40}, 4),
        ("lots-12", lot_sizing, {"periods": 12}, 500),
        ("lots-30", lot_sizing, {"periods": 30}, 8),
        ("lots-100", lot_sizing, {"periods": 100}, 1),
    ]
}
"""Each workload's maker, which takes a generator and a batch size, and the batch size to time."""
