"""The dual support method (Gabasov and Kirillova), one step at a time.

Each step takes the support variable whose bound the pseudo-plan violates most steeply, and makes the long
dual step along its row. The first feasible pseudo-plan is optimal.
"""

from typing import Any

from jaxsupport.lp import watch
from jaxsupport.lp.problem import LP
from jaxsupport.lp.rules import DUAL

__all__ = ["init", "step"]


def init(problem: LP, start: Any = None, eps: Any = 0.0) -> watch.State:
    """The first state. The arguments are those of `solve`."""
    return watch.first(DUAL, problem, start, eps)


def step(problem: LP, state: watch.State) -> watch.State:
    """One support change for the `problem` that `init` was given."""
    return watch.following(DUAL, problem, state)
