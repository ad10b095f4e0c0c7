"""Regret, and its convex bound SPO+ (Elmachtoub and Grigas, Smart "Predict, then Optimize", 2022)."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsupport.learn.outcome import Example, Outcome, excess, for_each, plans
from jaxsupport.lp.problem import LP


def regret(lp: LP, true_costs: Any, optimum: Any = None) -> Outcome:
    """What acting on the predicted costs `lp.c` loses under the true ones.

    With `x(c)` the optimal plan, it is `true_costs @ (x(lp.c) - x(true_costs))` for a minimum, and the
    negative of that for a maximum. Judge a model by it, but train with `spo_plus` or `fenchel_young`: its
    gradient in `lp.c` is zero. Where `lp.c` has several optimal plans, it is the regret of the solver's.

    Args:
        lp: The LP with the predicted costs.
        true_costs: `(n,)`.
        optimum: An optimal plan for `true_costs`, `(n,)`. It is trusted, and saves a solve.
    """
    return _regret(_labelled(lp, true_costs, optimum))


def spo_plus(lp: LP, true_costs: Any, optimum: Any = None) -> Outcome:
    """The SPO+ loss: convex in the predicted costs `lp.c`, at least the regret, and zero at the true costs.

    With `d = 2 lp.c - true_costs`, it is `d @ (x(true_costs) - x(d))` for a minimum, and the negative of
    that for a maximum. Its gradient is twice that difference of plans. The LP must be bounded for `d` too.

    Args:
        lp: The LP with the predicted costs.
        true_costs: `(n,)`.
        optimum: An optimal plan for `true_costs`, `(n,)`. It is trusted, and saves a solve.

    Example:
        >>> import jaxsupport as js
        >>> cheapest_of_two = js.LP([2.0, 1.0], [[1, 1]], 1, 1)
        >>> float(spo_plus(cheapest_of_two, true_costs=[1.0, 2.0]).value)
        3.0
    """
    return _spo_plus(_labelled(lp, true_costs, optimum))


def _labelled(lp: LP, true_costs: Any, optimum: Any) -> Example:
    return Example(lp, true_costs=true_costs, **({} if optimum is None else {"optimum": optimum}))


def _plan_and_optimum(one: Example, costs: Float[Array, " n"]) -> tuple[Array, Array, Int[Array, ""]]:
    if one.optimum is None:
        both, status = plans(one.lp, jnp.stack([costs, one.true_costs]))
        return both[0], both[1], status
    only, status = plans(one.lp, costs[None])
    return only[0], one.optimum, status


@jax.jit
def _regret(example: Example) -> Outcome:
    def loss(one: Example, _: None) -> Outcome:
        plan, optimum, status = _plan_and_optimum(one, one.lp.c)
        return excess(one.lp, one.true_costs[None], plan, optimum, status)

    return for_each(loss, example)


@jax.jit
def _spo_plus(example: Example) -> Outcome:
    def loss(one: Example, _: None) -> Outcome:
        reflected = 2 * one.lp.c - one.true_costs
        plan, optimum, status = _plan_and_optimum(one, reflected)
        return excess(one.lp, reflected[None], optimum, plan, status)

    return for_each(loss, example)
