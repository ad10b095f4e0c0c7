"""LPs with integer variables, by branch and bound on the dual support method."""

from jaxsupport.integer.problem import IntegerLP, IntegerLPSolution
from jaxsupport.integer.stepping import State, init, step

__all__ = ["IntegerLP", "IntegerLPSolution", "State", "init", "step"]
