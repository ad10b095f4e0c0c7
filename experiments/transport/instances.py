"""Seeded random transport problems, as NumPy batches."""

import jax.numpy as jnp
import numpy as np

import jaxsupport as js

PENALTIES = ("Exponential", "Quadratic", "NegLog", "NormalDemand", "DiscreteDemand", "Custom")
FAMILIES = (
    "general",
    "no costs",
    "unit gains",
    "tied integers",
    "far from zero",
    "glut",
    "famine",
    "zeros",
    "rescaled rows",
    "all alike",
)
SCENARIOS = 5


def softplus_shortage(z, params):
    """The `Custom` penalty: a rounded shortage cost and a cubic surplus cost."""
    weight, target = params
    return weight * jnp.logaddexp(0, target - z) + 0.01 * z**3


def draw(rng, kind, family, m, n):
    """One instance: its arrays, and its penalty's parameters."""
    gain, cost = rng.uniform(0.2, 1.5, (m, n)), rng.uniform(0, 1, (m, n))
    supply, allowed = rng.uniform(1, 4, m), np.ones((m, n), bool)
    weight, surplus = rng.uniform(1, 10, n), rng.uniform(0, 2, n)
    demand = rng.uniform(0.5, 1.5, n) * supply.sum() / n
    std, shift = demand * rng.uniform(0.1, 0.5, n), rng.uniform(0, 1, n) * rng.integers(2)
    values, chances = (
        demand[:, None] * rng.uniform(0.3, 1.7, (n, SCENARIOS)),
        rng.dirichlet([1] * SCENARIOS, n),
    )
    if family == "no costs":
        cost[:] = 0
    if family == "unit gains":
        gain[:] = 1
    if family == "tied integers":
        gain, cost = rng.integers(1, rng.integers(2, 4), (m, n)), rng.integers(0, 3, (m, n))
        supply, weight, surplus = rng.integers(1, 5, m), rng.integers(1, 5, n), rng.integers(0, 2, n)
        demand, std, shift = rng.integers(1, 3, n), rng.integers(0, 2, n), rng.integers(0, 2, n)
        values, chances = rng.integers(0, 4, (n, SCENARIOS)), np.full((n, SCENARIOS), 1 / SCENARIOS)
    if family == "far from zero":
        std = demand / 20
    if family in ("glut", "famine"):
        supply *= 30 if family == "glut" else 1 / 30
        gain = gain if rng.integers(2) else np.ones((m, n))
        cost *= rng.integers(2)
        std = std if rng.integers(2) else demand / 20
    if family == "zeros":
        for array in (gain, cost, supply, weight, surplus, std):
            array *= rng.random(array.shape) > 0.25
        allowed = rng.random((m, n)) > 0.4
        allowed[np.arange(m), rng.integers(n, size=m)] = True
        shift += 0.1
    if family == "rescaled rows":
        unit = 10 ** rng.uniform(-4, 4, m)
        supply, gain, cost = supply / unit, gain * unit[:, None], cost * unit[:, None]
    if family == "all alike":
        for array in (gain, cost, supply, weight, surplus, demand, std, shift):
            array[:] = array.flat[0]
        values[:], chances[:] = values[0], chances[0]
    parameters = {
        "Exponential": (weight,),
        "Quadratic": (weight, demand),
        "NegLog": (weight, shift),
        "NormalDemand": (demand, std, weight, surplus),
        "DiscreteDemand": (values, chances, weight, surplus),
        "Custom": (weight, demand),
    }
    return supply, cost, gain, allowed, *parameters[kind]


def penalty_of(kind, parameters):
    if kind == "Custom":
        return js.penalties.Custom(softplus_shortage, tuple(parameters))
    return getattr(js.penalties, kind)(*parameters)


def random_batch(kind, count, m, n, use_all=True, seed=0, families=FAMILIES):
    """A batch in which instance `k` is of the family `families[k % len(families)]`."""
    rng = np.random.default_rng(seed)
    drawn = [draw(rng, kind, families[k % len(families)], m, n) for k in range(count)]
    supply, cost, gain, allowed, *parameters = map(np.stack, zip(*drawn, strict=True))
    return js.Transport(supply, penalty_of(kind, parameters), cost, gain, allowed, use_all)


def lebedev_batch(count, m, n, seed=0):
    """The paper's experiment: an exponential penalty and no costs."""
    rng = np.random.default_rng(seed)
    gain, supply = rng.uniform(0.2, 1.5, (count, m, n)), rng.uniform(1, 4, (count, m))
    return js.Transport(supply, js.penalties.Exponential(rng.uniform(1, 10, (count, n))), gain=gain)
