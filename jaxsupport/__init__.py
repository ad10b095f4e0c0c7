"""Exact, batched, differentiable optimisation in pure JAX."""

from jaxsupport.batch import solve_batch
from jaxsupport.core.status import Status
from jaxsupport.interop.files import read
from jaxsupport.lp.problem import LP
from jaxsupport.solve import solve

__all__ = [
    "LP",
    "Status",
    "read",
    "solve",
    "solve_batch",
]
