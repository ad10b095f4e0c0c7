"""Noisy costs (Berthet and others, Learning with Differentiable Perturbed Optimizers, 2020)."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsupport.core.checks import as_array, owned
from jaxsupport.core.precision import finite
from jaxsupport.core.status import Status
from jaxsupport.learn.costs import Costs, Linear, costs_of
from jaxsupport.learn.outcome import Example, Outcome, common_start, excess, for_each, labelled, plans


def perturbed(
    lp: Linear, key: PRNGKeyArray, *, sigma: Any = 1.0, samples: int = 16, start: Any = None
) -> Outcome:
    """The mean optimal plan for the costs `lp.c + sigma * z`, with `z` standard normal.

    Its expectation is smooth in `lp.c`, so any loss of the plan can be trained through it. Derivatives in
    `lp.c` and `sigma` are unbiased estimates, by the score function with the unperturbed plan as baseline.

    Args:
        lp: The `LP`, `IntegerLP`, `OptimalTransport` or `Assignment` with the predicted costs. It must stay
            bounded when they are perturbed.
        key: A JAX random key. Each instance of a batch gets its own noise.
        sigma: The noise's standard deviation, in the units of the costs.
        samples: The number of perturbed solves an instance; fixed at compile time.
        start: One solution from which every solve starts, or `"shared"` to find one as `solve_batch` does.

    Examples:
        >>> import jax
        >>> import jaxsupport as js
        >>> from jaxsupport import learn
        >>> cheapest_of_two = js.LP([2.0, 1.0], [[1, 1]], 1, 1)
        >>> plan, status = learn.perturbed(cheapest_of_two, jax.random.key(0), samples=1000)
        >>> print(plan.round(1))  # With noise, the dearer of the two is sometimes chosen.
        [0.2 0.8]
    """
    return _perturbed(labelled(lp), key, *_checked_noise(sigma, samples), common_start(lp, start))


def fenchel_young(
    lp: Linear, target: Any, key: PRNGKeyArray, *, sigma: Any = 1.0, samples: int = 4, start: Any = None
) -> Outcome:
    """The Fenchel-Young loss of the perturbed optimiser. It learns from plans, and needs no true costs.

    With `d = lp.c + sigma * z`, it is the mean of `d @ (target - x(d))` for a minimum, and the negative of
    that for a maximum. It is convex in `lp.c`, and not negative for a feasible target. Its gradient is
    the mean of that difference of plans, and even one sample gives an unbiased estimate.

    Args:
        lp: The `LP`, `IntegerLP`, `OptimalTransport` or `Assignment` with the predicted costs. It must stay
            bounded when they are perturbed.
        target: The plan to imitate, shaped like the costs.
        key: A JAX random key. Each instance of a batch gets its own noise.
        sigma: The noise's standard deviation, in the units of the costs.
        samples: The number of perturbed solves an instance; fixed at compile time.
        start: One solution from which every solve starts, or `"shared"` to find one as `solve_batch` does.

    Examples:
        >>> import jax
        >>> import jaxsupport as js
        >>> from jaxsupport import learn
        >>> cheapest_of_two = js.LP([2.0, 1.0], [[1, 1]], 1, 1)
        >>> loss, status = learn.fenchel_young(cheapest_of_two, [1, 0], jax.random.key(0), sigma=0.01)
        >>> print(loss.round(1))
        1.0
    """
    return _fenchel_young(
        labelled(lp, target=target), key, *_checked_noise(sigma, samples), common_start(lp, start)
    )


def _checked_noise(sigma: Any, samples: int) -> tuple[Any, int]:
    scale = as_array("sigma", sigma)
    if scale.ndim or (not isinstance(scale, jax.core.Tracer) and not 0 < scale < np.inf):
        raise ValueError(f"sigma is {sigma!r}; expected one finite number above 0")
    if isinstance(samples, bool) or not isinstance(samples, int | np.integer):
        raise TypeError(f"samples is {samples!r}; expected an integer, known at compile time")
    if samples < 1:
        raise ValueError(f"samples is {samples}; expected at least 1")
    return owned(scale), int(samples)


@functools.partial(jax.jit, static_argnums=3)
def _perturbed(
    example: Example, key: PRNGKeyArray, sigma: Float[Array, ""], samples: int, start: Any
) -> Outcome:
    def mean_plan(one: Example, key: PRNGKeyArray) -> Outcome:
        valid = jnp.isfinite(costs_of(one.problem) / sigma).all() & (sigma > 0)

        def plan(costs: Costs) -> tuple[Array, Array]:
            # Optax averages whatever this returns, so the status travels as a one-hot vector.
            x, status = plans(one.problem, costs[None], start)
            return finite(x[0]), jax.nn.one_hot(status, len(Status), dtype=x.dtype)

        # Scaling the costs leaves the plan as it is, and with unit noise sigma has a true derivative too.
        scaled = jnp.where(valid, costs_of(one.problem), 0) / jnp.where(valid, sigma, 1)
        smooth = optax.perturbations.make_perturbed_fun(plan, samples, 1.0, optax.perturbations.Normal())
        x, shares = smooth(key, scaled)
        worst = jnp.max(jnp.where(shares > 0, jnp.arange(len(Status), dtype=jnp.int32), 0))
        status = jnp.where(valid, worst, np.int32(Status.INVALID_INPUT))
        return Outcome(jnp.where(status == Status.OPTIMAL, x, 0), status)

    return for_each(mean_plan, example, key)


@functools.partial(jax.jit, static_argnums=3)
def _fenchel_young(
    example: Example, key: PRNGKeyArray, sigma: Float[Array, ""], samples: int, start: Any
) -> Outcome:
    # Optax's version of this loss carries no status, and multiplies at the device's default precision.
    def loss(one: Example, key: PRNGKeyArray) -> Outcome:
        predicted = costs_of(one.problem)
        noise = jax.random.normal(key, (samples, *predicted.shape), predicted.dtype)
        costs = predicted[None] + jnp.where(sigma > 0, sigma, jnp.nan) * noise
        x, status = plans(one.problem, costs, start)
        return excess(one.problem, costs, one.target, x, status)

    return for_each(loss, example, key)
