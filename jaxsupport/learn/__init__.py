"""Losses for learning the costs of an LP, whose plan has a derivative of zero with respect to them.

Each function takes the LP that holds the *predicted* costs, in either sense, and returns an `Outcome`.
Any argument may carry a leading batch axis, as for `solve_batch`; they also compose with `jit` and `vmap`.
"""

from jaxsupport.learn.outcome import Outcome
from jaxsupport.learn.perturbation import fenchel_young, perturbed
from jaxsupport.learn.spo import regret, spo_plus

__all__ = ["Outcome", "fenchel_young", "perturbed", "regret", "spo_plus"]
