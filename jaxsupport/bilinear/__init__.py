"""LPs with a variable column, by Matveyeva's method."""

from jaxsupport.bilinear.problem import Bilinear, BilinearSolution
from jaxsupport.bilinear.solver import init, step
from jaxsupport.bilinear.state import State

__all__ = ["Bilinear", "BilinearSolution", "State", "init", "step"]
