"""Move a point cloud onto a spiral, by gradient descent on the exact transport distance.

Run `python examples/move_a_cloud.py [FOLDER]`. It saves two pictures, and needs the `plot` extra.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

import jaxsupport as js

POINTS, TARGETS, STEPS = 50, 200, 40
RATE = 0.1 * POINTS
"""Each step takes a point a fifth of the way to the mean of its targets."""


def clouds():
    """A blob, and a spiral beside it."""
    rng, angle = np.random.default_rng(0), np.sqrt(np.linspace(1, 120, TARGETS))
    spiral = angle[:, None] / 5 * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    return rng.normal([-3.5, 1.5], 0.4, (POINTS, 2)), spiral + rng.normal(0, 0.04, spiral.shape)


def distance(points, targets):
    """The squared Wasserstein distance, and the solution that it comes from."""
    solution = js.solve(js.OptimalTransport(jnp.sum((points[:, None] - targets) ** 2, axis=-1)))
    return solution.objective, solution


@jax.jit
def descend(points, targets):
    """The points and their solution before each step, and after the last."""

    def step(points, _):
        gradient, solution = jax.grad(distance, has_aux=True)(points, targets)
        return points - RATE * gradient, (points, solution)

    return jax.lax.scan(step, points, length=STEPS + 1)[1]


def draw_plans(path, targets, solutions):
    """A few steps, with a line for each pair that the plan uses."""
    figure, panels = plt.subplots(1, 4, figsize=(12, 2.7), sharex=True, sharey=True, layout="constrained")
    for axes, k in zip(panels, [0, 3, 8, STEPS], strict=True):
        rows, columns = np.nonzero(solutions.x[k] > 1e-6)
        pairs = np.stack([path[k][rows], targets[columns]], axis=1)
        axes.add_collection(LineCollection(pairs, color="0.75", linewidth=0.5, zorder=0))
        axes.scatter(*targets.T, s=5, color="black")
        axes.scatter(*path[k].T, s=16, color="tab:orange")
        axes.set(title=f"step {k}: {solutions.objective[k]:.3g}", aspect="equal", xticks=[], yticks=[])
    return figure


def draw_descent(path, targets, solutions):
    """The way of each point, beside the distance at each step."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    left.plot(path[..., 0], path[..., 1], color="tab:orange", linewidth=0.6)
    left.scatter(*targets.T, s=5, color="black", zorder=3)
    left.set(aspect="equal", xticks=[], yticks=[])
    right.semilogy(solutions.objective, ".-", color="black")
    right.set(xlabel="step", ylabel="squared distance")
    return figure


def main(folder="."):
    points, targets = clouds()
    path, solutions = jax.device_get(descend(points, targets))
    if np.any(solutions.status != js.Status.OPTIMAL):
        raise SystemExit(js.Status(int(solutions.status.max())).message)
    print(f"The squared distance fell from {solutions.objective[0]:.3g} to {solutions.objective[-1]:.3g}.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, draw in {"cloud-plans.png": draw_plans, "cloud-descent.png": draw_descent}.items():
        draw(path, targets, solutions).savefig(Path(folder, name), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
