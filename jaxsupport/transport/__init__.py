"""Nonlinear transport by Lebedev's finite method. `init` and `step` run it one step at a time."""

from jaxsupport.transport.solver import State, init, step

__all__ = ["State", "init", "step"]
