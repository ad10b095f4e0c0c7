"""Spreading a batch over cores, devices and hosts."""

from jaxsupport.batch.solve import solve_batch

__all__ = ["solve_batch"]
