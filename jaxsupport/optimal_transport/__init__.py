"""Exact optimal transport by the network simplex method. `init` and `step` run it one pivot at a time."""

from jaxsupport.optimal_transport.solver import State, init, step

__all__ = ["State", "init", "step"]
