"""Solving for callers who think in NumPy, and so expect float64 whatever JAX's setting."""

import contextlib
from typing import Any

import jax


def double_precision() -> contextlib.AbstractContextManager[Any]:
    """float64 within a block and this thread. A TPU has none, and keeps the caller's precision."""
    return contextlib.nullcontext() if jax.default_backend() == "tpu" else jax.enable_x64(True)


def is_traced(*values: Any) -> bool:
    """Whether results computed from `values` here would be tracers. Under `jit` even constants' are."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((values, jax.device_put(0))))
