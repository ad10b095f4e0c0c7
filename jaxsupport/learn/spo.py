"""Regret, and its convex bound SPO+ (Elmachtoub and Grigas, Smart "Predict, then Optimize", 2022)."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsupport.learn.costs import Costs, Linear, costs_of, on_allowed
from jaxsupport.learn.outcome import Example, Outcome, common_start, excess, for_each, labelled, plans


def regret(lp: Linear, true_costs: Any, optimum: Any = None, *, start: Any = None) -> Outcome:
    """What acting on the predicted costs `lp.c` loses under the true ones.

    With `x(c)` the optimal plan, it is `true_costs @ (x(lp.c) - x(true_costs))` for a minimum, and the
    negative of that for a maximum. Judge a model by it, but train with `spo_plus` or `fenchel_young`: its
    gradient in `lp.c` is zero. Where `lp.c` has several optimal plans, it is the regret of the solver's.

    Args:
        lp: The `LP`, `IntegerLP`, `OptimalTransport` or `Assignment` with the predicted costs.
        true_costs: Shaped like the predicted ones.
        optimum: An optimal plan for `true_costs`, shaped like the costs. It is trusted, and saves a solve.
        start: One solution from which every solve starts, or `"shared"` to find one as `solve_batch` does.

    Examples:
        >>> import jaxsupport as js
        >>> from jaxsupport import learn
        >>> cheapest_of_two = js.LP([2.0, 1.0], [[1, 1]], 1, 1)
        >>> float(learn.regret(cheapest_of_two, true_costs=[1.0, 2.0]).value)
        1.0
    """
    return _regret(_with_truth(lp, true_costs, optimum), common_start(lp, start))


def spo_plus(lp: Linear, true_costs: Any, optimum: Any = None, *, start: Any = None) -> Outcome:
    """The SPO+ loss: convex in the predicted costs `lp.c`, at least the regret, and zero at the true costs.

    With `d = 2 lp.c - true_costs`, it is `d @ (x(true_costs) - x(d))` for a minimum, and the negative of
    that for a maximum. Its gradient is twice that difference of plans. The LP must be bounded for `d` too.

    Args:
        lp: The `LP`, `IntegerLP`, `OptimalTransport` or `Assignment` with the predicted costs.
        true_costs: Shaped like the predicted ones.
        optimum: An optimal plan for `true_costs`, shaped like the costs. It is trusted, and saves a solve.
        start: One solution from which every solve starts, or `"shared"` to find one as `solve_batch` does.

    Examples:
        >>> import jaxsupport as js
        >>> from jaxsupport import learn
        >>> cheapest_of_two = js.LP([2.0, 1.0], [[1, 1]], 1, 1)
        >>> float(learn.spo_plus(cheapest_of_two, true_costs=[1.0, 2.0]).value)
        3.0
    """
    return _spo_plus(_with_truth(lp, true_costs, optimum), common_start(lp, start))


def _with_truth(lp: Linear, true_costs: Any, optimum: Any) -> Example:
    return labelled(lp, true_costs=true_costs, **({} if optimum is None else {"optimum": optimum}))


def _true_costs(one: Example) -> Costs:
    return on_allowed(one.problem, one.true_costs)


def _plan_and_optimum(one: Example, costs: Costs, start: Any) -> tuple[Array, Array, Int[Array, ""]]:
    if one.optimum is None:
        both, status = plans(one.problem, jnp.stack([costs, _true_costs(one)]), start)
        return both[0], both[1], status
    only, status = plans(one.problem, costs[None], start)
    return only[0], one.optimum, status


@jax.jit
def _regret(example: Example, start: Any) -> Outcome:
    def loss(one: Example, _: None) -> Outcome:
        plan, optimum, status = _plan_and_optimum(one, costs_of(one.problem), start)
        return excess(one.problem, _true_costs(one)[None], plan, optimum, status)

    return for_each(loss, example)


@jax.jit
def _spo_plus(example: Example, start: Any) -> Outcome:
    def loss(one: Example, _: None) -> Outcome:
        reflected = 2 * costs_of(one.problem) - _true_costs(one)
        plan, optimum, status = _plan_and_optimum(one, reflected, start)
        return excess(one.problem, reflected[None], optimum, plan, status)

    return for_each(loss, example)
