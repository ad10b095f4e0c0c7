"""The choice between the CPU's schedule and an accelerator's."""

import os
from typing import NamedTuple

import jax

SCHEDULE_VARIABLE = "JAXSUPPORT_SCHEDULE"


class Schedule(NamedTuple):
    """How a batch is laid on a device. It changes the time, never the method.

    Attributes:
        one_kernel: Whether to solve one instance after another in a single kernel, where the solver can be one.
        chunk_bytes: The working memory of the instances that step together.
        max_lanes: The most instances that step together.
        steps_per_test: Steps between two tests of the loop's predicate.
    """

    one_kernel: bool
    chunk_bytes: int
    max_lanes: int
    steps_per_test: int


SCHEDULES = {
    # A chunk stays in a core's second-level cache, and waits for few stragglers.
    "cpu": Schedule(one_kernel=True, chunk_bytes=2**20, max_lanes=128, steps_per_test=1),
    # A GPU reads each predicate back to the host, and needs wide operations to fill it.
    "accelerator": Schedule(one_kernel=False, chunk_bytes=2**30, max_lanes=2**16, steps_per_test=4),
}


def schedule() -> Schedule:
    """The schedule of JAX's default backend, unless `JAXSUPPORT_SCHEDULE` names one."""
    name = os.environ.get(SCHEDULE_VARIABLE) or ("cpu" if jax.default_backend() == "cpu" else "accelerator")
    if name not in SCHEDULES:
        raise ValueError(f"{SCHEDULE_VARIABLE} is {name!r}; expected one of {sorted(SCHEDULES)}")
    return SCHEDULES[name]
