"""Bounded linear programs by support methods."""

from jaxsupport.lp import adaptive, dual
from jaxsupport.lp.problem import LPSolution
from jaxsupport.lp.stepping import State

__all__ = ["LPSolution", "State", "adaptive", "dual"]
