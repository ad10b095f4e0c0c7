"""Row and column scaling by powers of two, which changes no digit of the data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsupport.core.precision import dot

_NO_ENTRY = -(2**20)  # Below every exponent.
_ROUNDS = 4  # One balances a dense matrix; sparse ones gain little after a few.


class Scaled(NamedTuple):
    """A matrix with balanced entries, the largest of each row near 1.

    Attributes:
        A: The scaled matrix.
        units: What 1 is worth in the user's units, for each variable and then for each row.
    """

    A: Float[Array, "m n"]
    units: Float[Array, " n+m"]


def scale(A: Float[Array, "m n"]) -> Scaled:
    """Fit row and column exponents to the entries' by least squares (Curtis and Reid, 1972)."""
    nonzero = (A != 0).astype(jnp.float32)
    exponents = exponent(A) * nonzero
    down, across = (jnp.ones(size, jnp.float32) for size in A.shape)
    row_sums, row_counts = dot(exponents, across), jnp.maximum(dot(nonzero, across), 1)
    column_sums, column_counts = dot(down, exponents), jnp.maximum(dot(down, nonzero), 1)

    def balance(_: int, columns: Float[Array, " n"]) -> Float[Array, " n"]:
        rows = (row_sums - dot(nonzero, columns)) / row_counts
        return (column_sums - dot(rows, nonzero)) / column_counts

    # Columns within a factor of four are left alone: steepest edge takes fewer steps in natural units.
    columns = 2 * jnp.trunc(jax.lax.fori_loop(0, _ROUNDS, balance, jnp.zeros_like(column_sums)) / 2)
    rows = jnp.max(jnp.where(A != 0, (exponents - columns).astype(jnp.int32), _NO_ENTRY), axis=1)
    rows = jnp.where(rows > _NO_ENTRY, rows, 0)
    column_units, row_units = power_of_two(-columns, A.dtype), power_of_two(rows, A.dtype)
    return Scaled(
        A * column_units * power_of_two(-rows, A.dtype)[:, None], jnp.concat([column_units, row_units])
    )


def exponent(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`floor(log2(abs(x)))` as float32, read from the bits."""
    info = jnp.finfo(x.dtype)
    bits = jax.lax.bitcast_convert_type(jnp.abs(x), jnp.dtype(f"int{info.bits}"))
    return ((bits >> info.nmant) - (info.maxexp - 1)).astype(jnp.float32)


def power_of_two(exponents: Float[Array, "..."], dtype: jnp.dtype) -> Float[Array, "..."]:
    """`2 ** exponents` for whole exponents, exactly, and within the range where squares stay finite."""
    info = jnp.finfo(dtype)
    limit = info.maxexp // 2 - 4
    whole = jnp.clip(exponents, -limit, limit).astype(f"int{info.bits}")
    return jax.lax.bitcast_convert_type((whole + (info.maxexp - 1)) << info.nmant, dtype)
