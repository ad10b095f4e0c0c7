"""Solve a batch."""

from typing import Any

import jax

from jaxsupport.core.solver import apply
from jaxsupport.solve import checked_options, start_is_batched


def solve_batch(
    problem: Any,
    *,
    method: str | None = None,
    start: Any = None,
    eps: Any = 0.0,
    max_steps: Any = None,
    progress: bool | None = None,
) -> Any:
    """Solve every instance of a problem whose fields carry a leading batch axis; the rest are shared."""
    solver, start, eps, max_steps = checked_options(problem, method, start, eps, max_steps)
    axes = (problem._batch_axes(), 0 if start_is_batched(start) else None)
    return jax.vmap(lambda problem, start: apply(solver, problem, start, eps, max_steps), axes)(
        problem, start
    )
