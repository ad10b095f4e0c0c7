"""The standard form: minimise `cost @ z` with `[A, -I] @ z = 0` and `lower <= z <= upper`.

`z = (x, A @ x)` gives each row a logical variable that carries its bounds, so that equalities, ranges and
redundant rows are one case.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import working_dtype
from jaxsupport.lp.problem import LP
from jaxsupport.lp.support import Matrix, matrix_of
from jaxsupport.xla.reductions import smallest, some


class Form(NamedTuple):
    """A scaled minimisation over `N = n + m` variables.

    Attributes:
        sizes: `abs(A)`.
        units: What 1 is worth in the user's units, for each variable.
        typical_cost: About the geometric mean of the nonzero costs.
        least_bound: The smallest nonzero bound in size.
    """

    A: Matrix
    sizes: Matrix
    cost: Float[Array, " N"]
    lower: Float[Array, " N"]
    upper: Float[Array, " N"]
    units: Float[Array, " N"]
    typical_cost: Float[Array, ""]
    least_bound: Float[Array, ""]

    def with_bounds(self, lower: Float[Array, " N"], upper: Float[Array, " N"]) -> "Form":
        """The same LP over another box."""
        return self._replace(lower=lower, upper=upper, least_bound=least_bound(lower, upper))


def least_bound(lower: Float[Array, " N"], upper: Float[Array, " N"]) -> Float[Array, ""]:
    """The smallest nonzero bound in size, or zero if none is finite."""
    least = smallest(jnp.minimum(*(jnp.where(b != 0, jnp.abs(b), jnp.inf) for b in (lower, upper))))
    return jnp.where(least < jnp.inf, least, 0)


def sense(lp: LP) -> int:
    """The sign that turns the objective into one to minimise."""
    return -1 if lp.maximize else 1


def bounds(lp: LP) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """The lower and upper bounds of `z`, in the user's units."""
    return jnp.concat([lp.lower, lp.row_lower]), jnp.concat([lp.upper, lp.row_upper])


def with_a_row(lp: LP) -> LP:
    """`lp`, with a free row of zeros if it has none, so that a support is never empty."""
    if len(lp.row_lower):
        return lp
    free = jnp.full(1, jnp.inf, lp.c.dtype)
    return lp._replace(A=jnp.zeros((1, len(lp.c)), lp.c.dtype), row_lower=-free, row_upper=free)


def is_finite(A: Matrix) -> Bool[Array, ""]:
    """Whether all entries are. So are then the rows' sums, with weights too small to overflow."""
    return ~some(~jnp.isfinite(A.times(jnp.full(A.shape[1], 2.0**-32, working_dtype()))))


def is_invalid(lp: LP, finite_matrix: Bool[Array, ""] | None = None) -> Bool[Array, ""]:
    """Whether there is a NaN anywhere, or an infinity outside the bounds. The matrix's part may be known."""
    lower, upper = bounds(lp)
    finite_matrix = is_finite(matrix_of(lp._matrix)) if finite_matrix is None else finite_matrix
    vectors = some(~jnp.isfinite(lp.c)) | some(jnp.isnan(lower) | jnp.isnan(upper))
    return vectors | ~jnp.isfinite(lp.offset) | ~finite_matrix


def is_empty(lower: Float[Array, " N"], upper: Float[Array, " N"]) -> Bool[Array, ""]:
    """Whether some variable has no value within its bounds."""
    return some((lower > upper) | (lower == jnp.inf) | (upper == -jnp.inf))
