"""The losses of `jaxsupport.learn`, on tensors."""

from typing import Any

import jax
import torch

from jaxsupport import learn
from jaxsupport.interop.torch.problem import Problem, call


def regret(problem: Problem, true_costs: Any, optimum: Any = None, *, start: Any = None) -> learn.Outcome:
    """`jaxsupport.learn.regret`. The `problem` holds the predicted costs."""
    return call(learn.regret, problem, true_costs, optimum, start=start)


def spo_plus(problem: Problem, true_costs: Any, optimum: Any = None, *, start: Any = None) -> learn.Outcome:
    """`jaxsupport.learn.spo_plus`. The `problem` holds the predicted costs."""
    return call(learn.spo_plus, problem, true_costs, optimum, start=start)


def perturbed(
    problem: Problem,
    *,
    sigma: Any = 1.0,
    samples: int = 16,
    generator: torch.Generator | None = None,
    start: Any = None,
) -> learn.Outcome:
    """`jaxsupport.learn.perturbed`, with noise seeded from `generator`, or else from PyTorch's own."""
    return call(learn.perturbed, problem, _key(generator), sigma=sigma, samples=samples, start=start)


def fenchel_young(
    problem: Problem,
    target: Any,
    *,
    sigma: Any = 1.0,
    samples: int = 4,
    generator: torch.Generator | None = None,
    start: Any = None,
) -> learn.Outcome:
    """`jaxsupport.learn.fenchel_young`, with noise seeded from `generator`, or else from PyTorch's own."""
    return call(
        learn.fenchel_young,
        problem,
        target,
        _key(generator),
        sigma=sigma,
        samples=samples,
        start=start,
    )


def _key(generator: torch.Generator | None) -> Problem:
    """A random key whose seed is a tensor, so that `torch.func.vmap` can give each instance its own."""
    device = None if generator is None else generator.device
    return Problem(jax.random.key, torch.randint(2**31 - 1, (), generator=generator, device=device))
