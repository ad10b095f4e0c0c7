"""A support: `m` independent columns of `M = [A, -I]`, with their explicit inverse.

An explicit inverse makes every solve one matrix product and every update one outer product, which is what
XLA does well. A shared `A` is only ever read, so a batch multiplies by it in one product.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot
from jaxsupport.lp.form import combine_rows, residual
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import repeat, when
from jaxsupport.xla.reductions import NO_KEY, best, is_index, key_index, largest, put, some, sort_keys, take


class Support(NamedTuple):
    """`inverse @ M[:, variables]` is the identity.

    Attributes:
        variables: The variable at each of the `m` positions.
        positions: The position of each variable, or -1 outside the support.
    """

    variables: Int[Array, " m"]
    positions: Int[Array, " N"]
    inverse: Float[Array, "m m"]

    @property
    def members(self) -> Bool[Array, " N"]:
        """Which variables are in the support."""
        return self.positions >= 0

    def spread(self, values: Float[Array, " m"]) -> Float[Array, " N"]:
        """Values by position as values by variable, with zeros outside the support."""
        return jnp.where(self.members, take(values, jnp.maximum(self.positions, 0)), 0)


def logical_support(A: Float[Array, "m n"]) -> Support:
    """The support of the rows' own variables."""
    m, n = A.shape
    positions = jnp.maximum(jnp.arange(-n, m, dtype=jnp.int32), -1)
    return Support(jnp.arange(n, n + m, dtype=jnp.int32), positions, -jnp.eye(m, dtype=A.dtype))


def balance(A: Float[Array, "m n"], support: Support, z: Float[Array, " N"]) -> Float[Array, " N"]:
    """`z` with its support variables moved so that the rows hold.

    This corrects the old values by the residual, so each call is also a step of iterative refinement.
    """
    return z - support.spread(dot(support.inverse, residual(A, z)))


def potentials(support: Support, cost: Float[Array, " N"]) -> Float[Array, " m"]:
    """The multipliers of the rows that cancel `cost` on the support."""
    return dot(take(cost, support.variables), support.inverse)


def reprice(A: Float[Array, "m n"], support: Support, cost: Float[Array, " N"]) -> Float[Array, " N"]:
    """The estimates of `cost`. Estimates are themselves a cost, equal to it on every plan."""
    return jnp.where(support.members, 0, cost - combine_rows(A, potentials(support, cost)))


def pivot(
    support: Support, position: Int[Array, ""], entering: Int[Array, ""], expansion: Float[Array, " m"]
) -> Support:
    """Put `entering` at `position`. `expansion` is the inverse times its column."""
    variables, positions, inverse = support
    row, leaving = (take(inverse, position) / take(expansion, position), take(variables, position))
    # Zeroing the old row by a product keeps this one plain pass, which XLA makes in place.
    here = is_index(position, len(variables))
    keep, expansion = (1 - here.astype(row.dtype), jnp.where(here, -1, expansion))
    inverse = keep[:, None] * inverse - expansion[:, None] * row
    return Support(
        put(variables, position, entering), put(put(positions, leaving, -1), entering, position), inverse
    )


def install(
    A: Float[Array, "m n"],
    support: Support,
    wanted: Float[Array, " N"] | Bool[Array, " N"],
    enabled: Bool[Array, ""],
    least_pivot: Array | float = 0.0,
) -> Support:
    """If `enabled`, a freshly inverted support with as many of the `wanted` variables as are independent.

    This is Gauss-Jordan elimination with partial pivoting. Rows' own variables fill what is left, so any
    `wanted` gives a valid support: a singular one is repaired, and a meaningless start does no harm.

    Args:
        A: The matrix.
        support: What to return if not `enabled`.
        wanted: Positive for the variables to try, the largest first.
        enabled: Whether to do anything.
        least_pivot: The share of its column that a pivot must be, beyond being more than rounding.
    """
    n = A.shape[1]
    threshold = jnp.maximum(least_pivot, tolerances().singular)

    def rebuild(_: Support) -> Support:
        keys = jnp.where(wanted[:n] > 0, sort_keys(wanted[:n]), -1)

        def bring_in(state: tuple[Support, Array, Array]) -> tuple[Support, Array, Array]:
            support, vacant, last = state
            key = largest(jnp.where(keys < last, keys, -1))
            entering = key_index(key, n)
            expansion = dot(support.inverse, take(A, entering, axis=1))
            sizes = jnp.abs(expansion)
            position, found = best(sizes, vacant & (sizes > threshold * largest(sizes)) & (key >= 0))
            support = when(found, lambda support: pivot(support, position, entering, expansion), support)
            return support, vacant & ~(is_index(position, len(vacant)) & found), key

        start = logical_support(A), enabled & ~(wanted[n:] > 0), jnp.asarray(NO_KEY)
        return repeat(bring_in, start, lambda state: (state[2] >= 0) & some(state[1]))[0]

    return when(enabled, rebuild, support)
