"""Parametric LPs by Shiryova's method."""

from jaxsupport.parametric.path import ParametricSolution
from jaxsupport.parametric.problem import ParametricLP
from jaxsupport.parametric.shiryova import State
from jaxsupport.parametric.solver import init, step

__all__ = ["ParametricLP", "ParametricSolution", "State", "init", "step"]
