"""One batch for each type of problem and each form of support, and a training step that solves it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxsupport as js
from experiments.benchmark import field, workloads
from experiments.integer import workloads as integer


class Program(NamedTuple):
    """`make(rng, batch)` gives the problem, and `kind` names its checks in `experiments.benchmark.checks`."""

    kind: str
    make: Callable[..., Any]
    start: str | None = None


PROGRAMS = {
    "wide": Program("lp", partial(workloads.dense, m=20, n=50)),
    "tall": Program("lp", field.chebyshev),
    "singleton": Program("lp", field.lad),
    "sparse": Program("lp", partial(workloads.shortest_path, side=12)),
    "shared": Program("lp", partial(workloads.shortest_path, side=12), start="shared"),
    "integer": Program("integer", partial(integer.knapsack, items=30)),
    "parametric": Program("parametric", partial(workloads.parametric, m=20, n=50)),
    "bilinear": Program("bilinear", partial(workloads.bilinear, m=10, n=30, p=15, r=3)),
    "transport": Program("transport", partial(workloads.transport, m=10, n=20)),
    "optimal-transport": Program("optimal transport", field.clouds),
    "assignment": Program("assignment", field.matching),
}


def training_step(problem, start=None):
    """A loss with its gradient in each array that has the batch axis, and those arrays.

    The shared arrays are constants, as a model's matrix is, so that their pattern can be seen.
    """
    leaves, tree = jax.tree.flatten(problem)
    mapped = [axis is not None for axis in tree.flatten_up_to(problem._batch_axes())]

    def loss(arrays):
        given = iter(arrays)
        batch = tree.unflatten([next(given) if own else x for x, own in zip(leaves, mapped, strict=True)])
        solution = js.solve_batch(batch, start=start)
        if isinstance(problem, js.ParametricLP):
            solution = jax.vmap(lambda path: path.at(0.5))(solution)
        return (solution.x**2).sum() + solution.objective.sum()

    return jax.jit(jax.value_and_grad(loss, allow_int=True)), [
        x for x, own in zip(leaves, mapped, strict=True) if own
    ]


def size_in_bytes(tree):
    return sum(int(np.prod(x.shape)) * x.dtype.itemsize for x in jax.tree.leaves(tree))
