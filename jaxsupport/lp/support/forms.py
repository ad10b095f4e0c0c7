"""The choice of a support's form: by the matrix's shape, and by its pattern where that is known."""

import weakref
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsupport.core.precision import working_dtype
from jaxsupport.lp.sparse import Sparse
from jaxsupport.lp.support.interface import Matrix
from jaxsupport.lp.support.singletons import FEWEST_ROWS, find_layout, split
from jaxsupport.lp.support.slack import SlackMatrix
from jaxsupport.lp.support.tall import TallMatrix
from jaxsupport.lp.support.wide import WideMatrix

_analysed: dict[tuple[int, np.dtype], SlackMatrix | None] = {}
"""The analysis of each JAX array that is still alive, by its `id` and the working precision.

A loop of calls then looks at `A` once.
"""


def matrix_of(A: Float[Array, "m n"] | Matrix) -> Matrix:
    """`A` in the form that `analysed` has chosen, or else in that for its shape."""
    return A if isinstance(A, Matrix) else by_shape(A)


def by_shape(A: Float[Array, "m n"]) -> WideMatrix | TallMatrix:
    """`A` in the dense form whose supports have the smaller inverse."""
    m, n = A.shape
    return TallMatrix(A.T) if m > n else WideMatrix(A)


def analysed(A: Any) -> Any:
    """A user's matrix, or a batch of them, with its singleton columns set apart if that can be and pays."""
    if isinstance(A, Sparse):
        return _split_sparse(A) or A.dense()
    m, n = A.shape[-2:]
    if m < FEWEST_ROWS or 2 * n < FEWEST_ROWS or isinstance(A, jax.core.Tracer):
        return A
    if not isinstance(A, jax.Array):
        return (_split_dense(A) or A) if isinstance(A, np.ndarray) else A
    if len(A.sharding.device_set) > 1:
        return A
    if (key := (id(A), working_dtype())) not in _analysed:
        found = _split_dense(jax.device_get(A))
        with jax.ensure_compile_time_eval():
            _analysed[key] = jax.device_put(found, A.sharding if A.committed else None)
        weakref.finalize(A, _analysed.pop, key, None)
    return _analysed[key] or A


def _split_dense(A: np.ndarray) -> SlackMatrix | None:
    m, n = A.shape[-2:]
    members = A.reshape(-1, m, n)
    # A few rows of one member are enough to dismiss most matrices.
    if not len(members) or 2 * np.sum(np.count_nonzero(members[0, :4], axis=0) <= 1) < FEWEST_ROWS:
        return None
    pattern = np.any(members != 0, axis=0)
    layout = find_layout(m, np.count_nonzero(pattern, axis=0), pattern.argmax(axis=0))
    return layout and split(layout, n, lambda i, j: np.where(j >= 0, A[..., i, j], 0))


def _split_sparse(A: Sparse) -> SlackMatrix | None:
    layout = find_layout(A.pattern.shape[0], *A.pattern.columns)
    if layout is None:
        return None
    xp: Any = jnp if isinstance(A.values, jax.core.Tracer) else np
    values = A.values if xp is jnp else jax.device_get(A.values)
    values = xp.concat([values, xp.zeros_like(values[..., :1])], axis=-1)
    return split(layout, A.pattern.shape[1], lambda i, j: values[..., A.pattern.index(i, j)])
