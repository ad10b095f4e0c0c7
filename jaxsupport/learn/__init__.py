"""Losses for learning linear costs, with respect to which the optimal plan has a derivative of zero.

Each function takes the `LP`, `IntegerLP`, `OptimalTransport` or `Assignment` that holds the *predicted*
costs, and returns an `Outcome`. For an `IntegerLP`, read `lp.lp.c` for `lp.c`. For the last two, read
`lp.cost`, and a sum over the whole table for `@`.
Any argument may carry a leading batch axis, as for `solve_batch`; they also compose with `jit` and `vmap`.
"""

from jaxsupport.learn.outcome import Outcome
from jaxsupport.learn.perturbation import fenchel_young, perturbed
from jaxsupport.learn.spo import regret, spo_plus

__all__ = ["Outcome", "fenchel_young", "perturbed", "regret", "spo_plus"]
