"""Problems as their users write them, with generated data."""

import numpy as np
from numpy import inf

import jaxsupport as js


def chebyshev(rng, batch, faces=200, dimension=5):
    """The largest ball in each polytope. The variables are its centre and its radius."""
    normals = rng.normal(size=(batch, faces, dimension))
    A = np.concatenate([normals, np.linalg.norm(normals, axis=2, keepdims=True)], 2)
    radius = np.eye(dimension + 1)[-1]
    lower = np.where(radius, 0, -inf)
    return js.LP(radius, A, row_upper=rng.uniform(1, 3, (batch, faces)), lower=lower, maximize=True)


def polytope(rng, batch, faces=100, dimension=6):
    """The farthest point of one polytope in each direction."""
    directions, normals = rng.normal(size=(batch, dimension)), rng.normal(size=(faces, dimension))
    return js.LP(directions, normals, row_upper=rng.uniform(1, 3, faces), lower=-inf)


def minimax(rng, batch, points=400, features=10):
    """The regression with the least worst error. The variables are the coefficients and that error."""
    X = rng.normal(size=(points, features))
    y = rng.normal(size=(batch, features)) @ X.T + rng.uniform(-1, 1, (batch, points))
    error = np.ones((points, 1))
    A = np.block([[X, -error], [-X, -error]])
    return js.LP(np.eye(features + 1)[-1], A, row_upper=np.hstack([y, -y]), lower=-inf)


def lad(rng, batch, points=100, features=5):
    """Least absolute deviations, with each residual split into its positive and negative parts."""
    X = rng.normal(size=(points, features))
    y = rng.normal(size=(batch, features)) @ X.T + rng.standard_t(3, (batch, points))
    A = np.hstack([X, np.eye(points), -np.eye(points)])
    is_residual = np.arange(A.shape[1]) >= features
    return js.LP(is_residual, A, y, y, lower=np.where(is_residual, 0, -inf))


def cvar(rng, batch, scenarios=250, assets=20):
    """A portfolio's predicted return against its mean loss in the worst 5% of scenarios.

    The variables are the weights, the value at risk, and each scenario's loss beyond that.
    """
    common = rng.standard_t(4, (scenarios, 3)) @ rng.uniform(0, 1, (3, assets))
    returns = 0.01 * (common + rng.normal(size=(scenarios, assets)))
    losses = np.column_stack([returns, np.ones(scenarios), np.eye(scenarios)])
    budget = np.arange(losses.shape[1]) < assets
    predicted = rng.normal(0.002, 0.004, (batch, assets))
    c = np.column_stack([-predicted, np.ones(batch), np.full((batch, scenarios), 1 / (0.05 * scenarios))])
    lower = np.repeat([0, -inf, 0], [assets, 1, scenarios])
    row_lower, row_upper = np.repeat([[0, 1], [inf, 1]], [scenarios, 1], axis=1)
    return js.LP(c, np.vstack([losses, budget]), row_lower, row_upper, lower)


def production(rng, batch, resources=30, products=50):
    """The most profit from limited resources."""
    profits, needs = rng.uniform(1, 2, (batch, products)), rng.uniform(0, 1, (batch, resources, products))
    return js.LP(profits, needs, row_upper=rng.uniform(5, 10, (batch, resources)), maximize=True)


def dea(rng, batch, units=400, inputs=4, outputs=3):
    """Data envelopment analysis: the efficiency of each unit against all, with variable returns to scale.

    The variables are the share of the unit's inputs that would suffice, and the mix of units that shows it.
    """
    used = rng.lognormal(3, 0.6, (inputs, units))
    made = rng.uniform(0.2, 1, (outputs, units)) * np.exp(0.9 * np.log(used).mean(0))
    judged = np.arange(batch) % units
    A = np.zeros((batch, inputs + outputs + 1, 1 + units))
    A[:, :inputs, 0] = -used.T[judged]
    A[:, :, 1:] = np.vstack([used, made, np.ones(units)])
    row_lower = np.column_stack([np.full((batch, inputs), -inf), made.T[judged], np.ones(batch)])
    return js.LP(np.eye(1 + units)[0], A, row_lower, np.repeat([0, inf, 1], [inputs, outputs, 1]))


def terrain(rng, batch, side=12):
    """The cheapest path across a map, with eight moves from each cell and a cost for entering it."""
    cells = np.indices((side, side)).reshape(2, -1).T
    tails, heads = np.nonzero(np.abs(cells[:, None] - cells).max(2) == 1)
    node = np.eye(len(cells))
    b = node[0] - node[-1]
    return js.LP(
        rng.uniform(0.8, 9.2, (batch, len(cells)))[:, heads], node[:, tails] - node[:, heads], b, b, 0, 1
    )


def clouds(rng, batch, points=32):
    """Optimal transport between weighted clouds of points in the plane."""
    offsets = rng.normal(size=(batch, points, 1, 2)) - rng.normal(size=(batch, 1, points, 2))
    masses = rng.dirichlet(np.full(points, 5), (batch, 2))
    return js.OptimalTransport(np.sum(offsets**2, 3), masses[:, 0], masses[:, 1])


def matching(rng, batch, size=50):
    """Assignment with uniform costs."""
    return js.Assignment(rng.random((batch, size, size)))
