"""Bounded linear programs by support methods."""

from jaxsupport.lp import adaptive, dual
from jaxsupport.lp.problem import LPSolution

__all__ = ["LPSolution", "adaptive", "dual"]
