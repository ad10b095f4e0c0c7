"""Row and column scaling by powers of two, which changes no digit of the data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import dot
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import repeat
from jaxsupport.xla.reductions import largest

_MAX_ROUNDS = 8  # One balances a dense matrix; sparse ones gain little after a few.


class Scaled(NamedTuple):
    """A matrix with balanced entries, those of each row about 1 on average.

    Attributes:
        A: The scaled matrix.
        units: What 1 is worth in the user's units, for each variable and then for each row.
        row_counts: The number of nonzero entries of each row.
    """

    A: Float[Array, "m n"]
    units: Float[Array, " n+m"]
    row_counts: Float[Array, " m"]


def scale(A: Float[Array, "m n"]) -> Scaled:
    """Fit row and column exponents to the entries' by least squares (Curtis and Reid, 1972)."""
    nonzero = _is_significant(A).astype(jnp.float32)
    exponents = exponent(A) * nonzero
    down, across = (jnp.ones(size, jnp.float32) for size in A.shape)
    row_sums, row_counts = dot(exponents, across), jnp.maximum(dot(nonzero, across), 1)
    column_sums, column_counts = dot(down, exponents), jnp.maximum(dot(down, nonzero), 1)

    def balance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        columns, _, rounds = state
        rows = (row_sums - dot(nonzero, columns)) / row_counts
        better = (column_sums - dot(rows, nonzero)) / column_counts
        return better, largest(jnp.abs(better - columns)), rounds + 1

    start = jnp.zeros_like(column_sums), jnp.float32(jnp.inf), jnp.int32(0)
    columns, _, _ = repeat(balance, start, lambda state: (state[1] >= 2) & (state[2] < _MAX_ROUNDS))
    # Columns within a factor of four are left alone: steepest edge takes fewer steps in natural units.
    column_units = power_of_two(-2 * jnp.trunc(columns / 2), A.dtype)
    # Rows go by their mean size, which a few negligible entries cannot drag down.
    means = dot(jnp.abs(A), column_units) / row_counts
    row_units = power_of_two(jnp.where(means > 0, exponent(1.5 * means), 0), A.dtype)
    scaled = A * column_units * (1 / row_units)[:, None]
    return Scaled(scaled, (jnp.concat([column_units, row_units])), row_counts)


def _is_significant(A: Float[Array, "m n"]) -> Bool[Array, "m n"]:
    """Whether each entry is more than rounding beside its row, or else beside its column.

    The others, such as `cos(pi / 2)` or a Gaussian's tail, say nothing of the units, and their exponents
    would outweigh all the rest in a fit.
    """
    sizes, negligible = jnp.abs(A), tolerances().negligible
    down, across = (jnp.full(size, negligible, A.dtype) for size in A.shape)
    of_row, of_column = dot(sizes, across)[:, None], dot(down, sizes)
    # A whole column can be negligible too, if it is smaller than any choice of units explains.
    return (sizes > of_row) | ((sizes > of_column) & (sizes > negligible**2 * of_row))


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
