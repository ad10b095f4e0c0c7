"""What the losses share: their result, the batching of their arguments, and the fence round a failure."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsupport.core.checks import Data, shaped
from jaxsupport.core.status import Status, first_status
from jaxsupport.lp.problem import LP
from jaxsupport.solve import solve


class Outcome(NamedTuple):
    """A value, and whether the solves behind it succeeded.

    Attributes:
        value: The loss, or for `perturbed` the mean plan. Where `status` is not OPTIMAL a loss is NaN and a
            plan is zeros, and no gradient passes.
        status: OPTIMAL if every solve for this instance was; else the `Status` code of one that was not.
    """

    value: Float[Array, "..."]
    status: Int[Array, "..."]


class Example(Data):
    """An LP with predicted costs, and whichever labels a loss takes; the others are None."""

    lp: LP
    true_costs: Float[Array, " n"] = shaped("n")
    optimum: Float[Array, " n"] = shaped("n")
    target: Float[Array, " n"] = shaped("n")

    def __init__(self, lp: LP, **labels: Any) -> None:
        if not isinstance(lp, LP):
            raise TypeError(f"lp is a {type(lp).__name__}; expected an LP that holds the predicted costs")
        self._set(lp=lp, true_costs=None, optimum=None, target=None)
        self._set_arrays({"n": lp.A.shape[-1]}, lp._batch_size(), **labels)


def for_each(function: Callable[[Example, Any], Outcome], example: Example, key: Any = None) -> Outcome:
    """`function(example, key)`, mapped over the batch if there is one, with a key of its own for each."""
    batch = example._batch_size()
    if batch is None:
        return function(example, key)
    keys = None if key is None else jax.random.split(key, batch)
    return jax.vmap(function, (example._batch_axes(), 0))(example, keys)


def plans(lp: LP, costs: Float[Array, "k n"]) -> tuple[Float[Array, "k n"], Int[Array, ""]]:
    """The optimal plan for each row of `costs`, as one batch that shares A, and the worst status."""
    # The plans' derivative in the costs is zero. Saying so spares the solver its derivative's work.
    solutions = jax.vmap(lambda c: solve(lp._replace(c=c)))(jax.lax.stop_gradient(costs))
    return solutions.x, solutions.status.max()


def excess(
    lp: LP, costs: Float[Array, "k n"], x: Float[Array, "..."], best: Float[Array, "..."], status: Array
) -> Outcome:
    """By how much `x` is worse than `best` in the sense of `lp`, on average over the rows of `costs`."""
    difference = best - x if lp.maximize else x - best
    valid = jnp.isfinite(costs).all() & jnp.isfinite(difference).all()
    status = first_status(
        (status != Status.OPTIMAL, status), (~valid, Status.INVALID_INPUT), otherwise=status
    )
    solved = status == Status.OPTIMAL
    # Both factors are masked: a zero cotangent times the other's NaN would still be NaN.
    loss = jnp.sum(jnp.where(solved, costs, 0) * jnp.where(solved, difference, 0), -1).mean()
    return Outcome(jnp.where(solved, loss, jnp.nan), status)
