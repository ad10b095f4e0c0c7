"""Row and column scaling by powers of two, which changes no digit of the data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import working_dtype
from jaxsupport.lp.form import Form, bounds, least_bound, sense
from jaxsupport.lp.problem import LP
from jaxsupport.lp.support import Matrix, matrix_of
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import repeat
from jaxsupport.xla.reductions import largest, total

_MAX_ROUNDS = 8  # One balances a dense matrix; sparse ones gain little after a few.
_NEAR_OVERFLOW = 1000


class Scaled(NamedTuple):
    """A matrix with balanced entries, those of each row about 1 on average.

    Attributes:
        A: The scaled matrix.
        sizes: `abs(A)`.
        units: What 1 is worth in the user's units, for each variable and then for each row.
        row_counts: The number of nonzero entries of each row.
    """

    A: Matrix
    sizes: Matrix
    units: Float[Array, " N"]
    row_counts: Float[Array, " m"]


def standard_form(lp: LP, scaled: Scaled | None = None) -> Form:
    """`lp`, which has a row, as a scaled minimisation. `scaled` is its matrix, if that is scaled already."""
    A, sizes, units, _ = scaled or scale(matrix_of(lp._matrix))
    cost = rescaled(jnp.concat([sense(lp) * lp.c, jnp.zeros_like(lp.row_lower)]), units)
    lower, upper = (rescaled(bound, 1 / units) for bound in bounds(opened(lp)))
    count = jnp.maximum(total((cost != 0).astype(jnp.float32)), 1)
    typical_cost = _power_of_two(
        jnp.round(total(jnp.where(cost != 0, _exponent(cost), 0)) / count), cost.dtype
    )
    return Form(A, sizes, cost, lower, upper, units, typical_cost, least_bound(lower, upper))


def opened(lp: LP) -> LP:
    """`lp` without its bounds near the largest float. They stand for "none", and sums of them overflow."""
    lower, upper = open_interval(lp.lower, lp.upper)
    row_lower, row_upper = open_interval(lp.row_lower, lp.row_upper)
    return lp._replace(lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def open_interval(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The same for two bounds. A variable that must lie out there keeps both."""
    limit = float(jnp.finfo(lower.dtype).max) / _NEAR_OVERFLOW
    return (
        jnp.where((lower < -limit) & (upper >= -limit), -jnp.inf, lower),
        jnp.where((upper > limit) & (lower <= limit), jnp.inf, upper),
    )


def rescaled(values: Array, factors: Array) -> Array:
    """`values * factors`, except that nothing finite becomes infinite and nothing else becomes zero."""
    info, sizes = jnp.finfo(values.dtype), jnp.abs(values)
    kept = jnp.clip(sizes * factors, info.tiny, info.max)
    return jnp.where((sizes >= info.tiny) & (sizes < jnp.inf), jnp.where(values < 0, -kept, kept), values)


def scale(A: Matrix) -> Scaled:
    """Fit row and column exponents to the entries' by least squares (Curtis and Reid, 1972)."""
    (m, n), sizes, dtype = A.shape, A.map(jnp.abs), working_dtype()
    negligible = tolerances().negligible
    floors = (
        sizes.times(jnp.full(n, negligible, dtype)),
        sizes.transposed_times(jnp.full(m, negligible, dtype)),
    )
    nonzero = sizes.map(lambda *entry: _is_significant(*entry).astype(jnp.float32), *floors)
    exponents = sizes.map(lambda *entry: jnp.where(_is_significant(*entry), _exponent(entry[0]), 0), *floors)
    down, across = jnp.ones(m, jnp.float32), jnp.ones(n, jnp.float32)
    row_sums, row_counts = exponents.times(across), jnp.maximum(nonzero.times(across), 1)
    column_sums, column_counts = (
        exponents.transposed_times(down),
        jnp.maximum(nonzero.transposed_times(down), 1),
    )

    def balance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        columns, _, rounds = state
        rows = (row_sums - nonzero.times(columns)) / row_counts
        better = (column_sums - nonzero.transposed_times(rows)) / column_counts
        return better, largest(jnp.abs(better - columns)), rounds + 1

    start = jnp.zeros_like(column_sums), jnp.float32(jnp.inf), jnp.int32(0)
    columns, _, _ = repeat(balance, start, lambda state: (state[1] >= 2) & (state[2] < _MAX_ROUNDS))
    # Columns within a factor of four are left alone: steepest edge takes fewer steps in natural units.
    column_units = _power_of_two(-2 * jnp.trunc(columns / 2), dtype)
    # Rows go by their mean size, which a few negligible entries cannot drag down.
    means = sizes.times(column_units) / row_counts.astype(dtype)
    row_units = _power_of_two(jnp.where(means > 0, _exponent(1.5 * means), 0), dtype)
    scaled = A.map(_scaled_entry, 1 / row_units, column_units)
    return Scaled(scaled, scaled.map(jnp.abs), jnp.concat([column_units, row_units]), row_counts)


def _scaled_entry(entry: Array, by_row: Array, by_column: Array) -> Array:
    """One that would underflow stays the least float of its sign, so that a proof still sees it."""
    scaled, tiny = entry * by_column * by_row, jnp.finfo(entry.dtype).tiny
    return jnp.where((scaled == 0) & (entry != 0), jnp.where(entry > 0, tiny, -tiny), scaled)


def _is_significant(size: Array, of_row: Array, of_column: Array) -> Bool[Array, "..."]:
    """Whether an entry is above the floor of its row, or else above that of its column.

    The others, such as `cos(pi / 2)` or a Gaussian's tail, say nothing of the units, and their exponents
    would outweigh all the rest in a fit.
    """
    # A whole column can be negligible too, if it is smaller than any choice of units explains.
    return (size > of_row) | ((size > of_column) & (size > tolerances().negligible ** 2 * of_row))


def _exponent(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`floor(log2(abs(x)))` as float32, read from the bits."""
    info = jnp.finfo(x.dtype)
    bits = jax.lax.bitcast_convert_type(jnp.abs(x), jnp.dtype(f"int{info.bits}"))
    return ((bits >> info.nmant) - (info.maxexp - 1)).astype(jnp.float32)


def _power_of_two(exponents: Float[Array, "..."], dtype: jnp.dtype) -> Float[Array, "..."]:
    """`2 ** exponents` for whole exponents, exactly, and within the range where squares stay finite."""
    info = jnp.finfo(dtype)
    limit = info.maxexp // 2 - 4
    whole = jnp.clip(exponents, -limit, limit).astype(f"int{info.bits}")
    return jax.lax.bitcast_convert_type((whole + (info.maxexp - 1)) << info.nmant, dtype)
