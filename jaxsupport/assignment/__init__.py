"""Assignment by shortest augmenting paths. `init` and `step` run it one path at a time."""

from jaxsupport.assignment.solver import State, init, step

__all__ = ["State", "init", "step"]
