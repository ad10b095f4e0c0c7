"""The form that the methods work on: minimise `cost @ z` with `[A, -I] @ z = 0` and `lower <= z <= upper`.

`z = (x, A @ x)` gives each row a logical variable that carries its bounds, so that equalities, ranges and
redundant rows are one case. `M` stands for `[A, -I]`, which is never formed.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot
from jaxsupport.lp.problem import LP
from jaxsupport.lp.scaling import Scaled, exponent, power_of_two
from jaxsupport.xla.reductions import is_index, smallest, some, take, total


class Form(NamedTuple):
    """A scaled minimisation over `N = n + m` variables.

    Attributes:
        units: What 1 is worth in the user's units, for each variable.
        typical_cost: About the geometric mean of the nonzero costs.
        least_bound: The smallest nonzero bound in size.
    """

    A: Float[Array, "m n"]
    cost: Float[Array, " N"]
    lower: Float[Array, " N"]
    upper: Float[Array, " N"]
    units: Float[Array, " N"]
    typical_cost: Float[Array, ""]
    least_bound: Float[Array, ""]


def standard_form(lp: LP, scaled: Scaled) -> Form:
    """`lp` in the units of `scaled`, which is its matrix scaled."""
    cost = jnp.concat([sense(lp) * lp.c, jnp.zeros_like(lp.row_lower)]) * scaled.units
    cost, lower, upper = (cost, *(bound / scaled.units for bound in bounds(lp)))
    mean_exponent = total(jnp.where(cost != 0, exponent(cost), 0)) / jnp.maximum(
        total((cost != 0).astype(jnp.float32)), 1
    )
    least = smallest(jnp.minimum(*(jnp.where(b != 0, jnp.abs(b), jnp.inf) for b in (lower, upper))))
    typical_cost = power_of_two(jnp.round(mean_exponent), cost.dtype)
    return Form(
        scaled.A, cost, lower, upper, scaled.units, typical_cost, jnp.where(least < jnp.inf, least, 0)
    )


def sense(lp: LP) -> int:
    """The sign that turns the objective into one to minimise."""
    return -1 if lp.maximize else 1


def bounds(lp: LP) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """The lower and upper bounds of `z`, in the user's units."""
    return jnp.concat([lp.lower, lp.row_lower]), jnp.concat([lp.upper, lp.row_upper])


def with_a_row(lp: LP) -> LP:
    """`lp`, with a free row of zeros if it has none, so that a support is never empty."""
    if lp.A.shape[0]:
        return lp
    free = jnp.full(1, jnp.inf, lp.c.dtype)
    return lp._replace(A=jnp.zeros((1, len(lp.c)), lp.c.dtype), row_lower=-free, row_upper=free)


def is_invalid(lp: LP) -> Bool[Array, ""]:
    """Whether there is a NaN anywhere, or an infinity outside the bounds."""
    lower, upper = bounds(lp)
    # A row's sum is finite exactly if its entries are, with weights too small to overflow.
    sums = dot(lp.A, jnp.full(lp.c.shape, 2.0**-32, lp.A.dtype))
    numbers = jnp.concat([lp.c, sums])
    return some(~jnp.isfinite(numbers) | jnp.isnan(lower) | jnp.isnan(upper)) | ~jnp.isfinite(lp.offset)


def is_empty(lower: Float[Array, " N"], upper: Float[Array, " N"]) -> Bool[Array, ""]:
    """Whether some variable has no value within its bounds."""
    return some((lower > upper) | (lower == jnp.inf) | (upper == -jnp.inf))


def residual(A: Float[Array, "m n"], z: Float[Array, " N"]) -> Float[Array, " m"]:
    """`M @ z`."""
    n = A.shape[1]
    return dot(A, z[:n]) - z[n:]


def combine_rows(A: Float[Array, "m n"], y: Float[Array, " m"]) -> Float[Array, " N"]:
    """`y @ M`."""
    return jnp.concat([dot(y, A), -y])


def column(A: Float[Array, "m n"], j: Int[Array, ""]) -> Float[Array, " m"]:
    """`M[:, j]`."""
    m, n = A.shape
    return jnp.where(j < n, take(A, jnp.minimum(j, n - 1), axis=1), -is_index(j - n, m).astype(A.dtype))


def with_rows(A: Float[Array, "m n"], x: Float[Array, " n"]) -> Float[Array, " N"]:
    """`(x, A @ x)`."""
    return jnp.concat([x, dot(A, x)])
