"""Reductions of one vector, written so that XLA's CPU backend vectorises them.

Past 32 entries `jnp.argmax` costs about 4 ns an entry there, and `jnp.max` is split into two passes. These
cost about 0.2 ns, and fuse with the expression that they reduce.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxsupport.core.precision import dot

NO_KEY = np.int32(np.iinfo(np.int32).max)
"""Above every key from `sort_keys`."""

_ONE_PASS = 32  # The longest axis that XLA reduces in one pass.
_SLICES = 8  # More slices than this cost more to compile than they save.


def _fold(combine: Callable[[Array, Array], Array], x: Shaped[Array, " n"]) -> Shaped[Array, " k"]:
    """Shorten `x` by combining slices of it. They may overlap, so `combine` must be idempotent."""
    (size,) = x.shape
    if size <= _ONE_PASS:
        return x
    width = 8 * -(-size // (8 * _SLICES))
    starts = [min(start, size - width) for start in range(0, size, width)]
    return functools.reduce(combine, [jax.lax.slice_in_dim(x, start, start + width) for start in starts])


def _flip_negatives(bits: Int[Array, "..."]) -> Int[Array, "..."]:
    """Turn the bits of floats into integers of the same order, or back."""
    info = jnp.iinfo(bits.dtype)
    return bits ^ ((bits >> (info.bits - 1)) & info.max)


def _extreme(combine: Callable[[Array, Array], Array], reduce: Callable[[Array], Array], x: Array) -> Array:
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return reduce(_fold(combine, x))
    # Comparing floats must look out for NaNs, which keeps it from being vectorised.
    ordered = _flip_negatives(jax.lax.bitcast_convert_type(x, jnp.dtype(f"int{jnp.finfo(x.dtype).bits}")))
    return jax.lax.bitcast_convert_type(_flip_negatives(reduce(_fold(combine, ordered))), x.dtype)


def smallest(x: Shaped[Array, " n"]) -> Shaped[Array, ""]:
    """`jnp.min`, except that a NaN counts as beyond the infinity of its sign."""
    return _extreme(jax.lax.min, jnp.min, x)


def largest(x: Shaped[Array, " n"]) -> Shaped[Array, ""]:
    """`jnp.max`, except that a NaN counts as beyond the infinity of its sign."""
    return _extreme(jax.lax.max, jnp.max, x)


def total(x: Float[Array, " n"]) -> Float[Array, ""]:
    """`jnp.sum`, in a form that fits in one kernel at any length."""
    return jnp.sum(x) if len(x) <= _ONE_PASS else dot(x, jnp.ones_like(x))


def sort_keys(values: Float[Array, " n"]) -> Int[Array, " n"]:
    """Distinct integers in the order of non-negative `values`, each holding its index in its low bits.

    The order is that of float32 less those bits, so it serves for choices where a near-tie may fall
    either way.
    """
    (size,) = values.shape
    bits = jax.lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    return (bits & np.int32(NO_KEY - _index_mask(size))) | jax.lax.iota(jnp.int32, size)


def key_index(key: Int[Array, ""], size: int) -> Int[Array, ""]:
    """The index that a key holds; some valid index for any other integer."""
    return jnp.minimum(key & _index_mask(size), size - 1)


def best(scores: Float[Array, " n"], eligible: Bool[Array, " n"]) -> tuple[Int[Array, ""], Bool[Array, ""]]:
    """An eligible index whose non-negative score is about the largest, and whether there is one."""
    key = largest(jnp.where(eligible, sort_keys(scores), -1))
    return key_index(key, len(scores)), key >= 0


def take(x: Shaped[Array, "n ..."], index: Int[Array, "..."], axis: int = 0) -> Shaped[Array, "..."]:
    """`x[index]` for indices known to be in range, without the code that wraps and checks them."""
    kept = tuple(k if k < axis else k + index.ndim - 1 for k in range(x.ndim) if k != axis)
    numbers = jax.lax.GatherDimensionNumbers(kept, (axis,), (axis,))
    sizes = tuple(1 if k == axis else size for k, size in enumerate(x.shape))
    return jax.lax.gather(x, index[..., None], numbers, sizes, mode="promise_in_bounds")


def put(
    x: Shaped[Array, "n ..."], index: Int[Array, ""], value: Shaped[Array, "..."]
) -> Shaped[Array, "n ..."]:
    """`x.at[index].set(value)` for an index known to be in range. Unlike a scatter, it fits in one kernel."""
    value = jnp.asarray(value, x.dtype)
    return jax.lax.dynamic_update_index_in_dim(x, value, index, 0, allow_negative_indices=False)


def is_index(index: Int[Array, ""], size: int) -> Bool[Array, " size"]:
    """True at `index` alone. Selecting on it fuses, where a scatter would be an operation of its own."""
    return jax.lax.iota(jnp.int32, size) == index


def _index_mask(size: int) -> int:
    return (1 << (size - 1).bit_length()) - 1
