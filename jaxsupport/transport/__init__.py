"""Nonlinear transport by Lebedev's finite method. `init` and `step` run it one step at a time."""

from jaxsupport.transport.solver import State, init, step
from jaxsupport.transport.start import one_arc_start

__all__ = ["State", "init", "one_arc_start", "step"]
