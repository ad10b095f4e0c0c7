"""The convex penalties that a `Transport` problem puts on the amount delivered to each column."""

from jaxsupport.transport.custom import Custom
from jaxsupport.transport.demand import DiscreteDemand, NormalDemand
from jaxsupport.transport.penalty import Exponential, NegLog, Quadratic

__all__ = ["Custom", "DiscreteDemand", "Exponential", "NegLog", "NormalDemand", "Quadratic"]
