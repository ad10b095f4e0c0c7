"""jaxsupport as a contestant. It takes its own problem objects, and the public call is what is timed."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsupport as js
from experiments.benchmark.contestant import Contestant

ALONG_PIECE = (0.5, 0.001, 0.999)
"""Where each piece of a path is checked. The baseline solves at the first."""

SCALED = {"c", "row_lower", "row_upper", "lower", "upper", "supply", "demand", "weight"}
SCALED |= {"d_row_lower", "d_row_upper", "d_lower", "d_upper"}
"""The gradient is checked along a scaling of these inputs, which keeps a degenerate LP's support."""


def describe_device():
    """The device that JAX finds. Asking also starts its compiler, which no first call should pay for."""
    jax.jit(lambda x: x + 1)(0).block_until_ready()
    return f"{jax.device_count()} x {jax.devices()[0].device_kind} ({jax.default_backend()})"


def _arrays(solution):
    names, status = ("x", "x0", "y", "objective", "row_duals", "prices", "ray"), np.asarray(solution.status)
    arrays = {name: np.asarray(getattr(solution, name)) for name in names if name in vars(solution)}
    return arrays | {"solved": status == js.Status.OPTIMAL, "infeasible": status == js.Status.INFEASIBLE}


_at = jax.jit(jax.vmap(lambda path, t: path.at(t)))


def _evaluate(paths, t):
    """Each path at its row of `t`, a column at a time so that any number of pieces compiles once."""
    columns = [_arrays(_at(paths, column)) for column in t.T]
    return {name: np.stack([column[name] for column in columns], 1) for name in columns[0]}


class Ours(Contestant):
    start = None

    def prepare(self, batch):
        return jax.device_put(batch)

    def solve(self, prepared):
        return jax.block_until_ready(js.solve_batch(prepared, start=self.start, progress=False))

    def read(self, result):
        answers = _arrays(result) | {"steps": np.asarray(result.steps)}
        if not hasattr(result, "knots"):
            return answers
        knots, count = np.asarray(result.knots), np.asarray(result.num_pieces)
        # Padding repeats the last piece, so that every point can be checked alike.
        piece = np.minimum(np.arange(max(count.max(), 1)), np.maximum(count[:, None] - 1, 0))
        left, right = np.take_along_axis(knots, piece, 1), np.take_along_axis(knots, piece + 1, 1)
        t = np.hstack([left + share * (right - left) for share in ALONG_PIECE])
        points = _evaluate(result, t)
        real = np.arange(piece.shape[1]) < count[:, None]
        return (answers | {f"point_{name}": array for name, array in points.items()}) | {
            "point_t": t,
            "ends": np.column_stack([left[:, 0], right[:, -1]]),
            "times": np.where(real, t[:, : real.shape[1]], np.nan),
            "objective": np.where(real, points["objective"][:, : real.shape[1]], np.nan),
        }


class OursShared(Ours):
    """Finding the shared start is part of the time."""

    start = "shared"


def _loss(problem, start=None):
    solution = js.solve_batch(problem, start=start)
    if hasattr(solution, "knots"):
        solution = jax.vmap(lambda path: path.at(0.5))(solution)
    weights = np.cos(np.arange(solution.x[0].size)).reshape(solution.x.shape[1:])
    return jnp.sum(solution.objective) + jnp.sum(weights * solution.x)


class OursGradient(Ours):
    """A loss on the plan and the objective, with its gradient in every input and without; both jitted."""

    def __init__(self, like):
        self.problem = like
        self.loss, self.gradient = jax.jit(_loss), jax.jit(jax.value_and_grad(_loss, allow_int=True))

    def forward(self, prepared):
        return jax.block_until_ready(self.loss(prepared))

    def solve(self, prepared):
        return jax.block_until_ready(self.gradient(prepared))[1]

    def read(self, result):
        """The derivative along one direction, and a central difference to check it by."""

        self.forward(self.prepare(self.problem))  # Compiles it before it is timed.
        # With tied costs an LP has many optimal plans. The difference must follow the one that was found.
        is_lp = isinstance(self.problem, js.LP)
        start = jax.jit(js.solve_batch)(self.problem) if is_lp else None

        def scaled(factor):
            problem = jax.tree.map_with_path(
                lambda path, leaf: leaf * factor if path[-1].name in SCALED else leaf, self.problem
            )
            return float(
                self.loss(self.prepare(problem), start) if is_lp else self.forward(self.prepare(problem))
            )

        pairs = zip(jax.tree.leaves_with_path(self.problem), jax.tree.leaves(result), strict=True)
        slope = sum(
            np.sum(np.where(np.isfinite(leaf), leaf, 0) * np.asarray(gradient))
            for (path, leaf), gradient in pairs
            if path[-1].name in SCALED
        )
        floats = [leaf for leaf in jax.tree.leaves(result) if leaf.dtype != jax.dtypes.float0]
        step = 1e-7
        return {
            "slope": np.array([slope]),
            "difference": np.array([(scaled(1 + step) - scaled(1 - step)) / (2 * step)]),
            "solved": np.array([all(np.isfinite(leaf).all() for leaf in floats)]),
        }
