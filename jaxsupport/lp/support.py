"""A support: `m` independent columns of `M = [A, -I]`, with their explicit inverse.

An explicit inverse makes every solve one matrix product and every update one outer product, which is what
XLA does well. A shared `A` is only ever read, so a batch multiplies by it in one product.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.loop import repeat, select
from jaxsupport.core.precision import dot
from jaxsupport.core.reductions import best, is_index, largest, take
from jaxsupport.lp.form import column, combine_rows, residual
from jaxsupport.lp.tolerances import tolerances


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
    support: Support,
    position: Int[Array, ""],
    entering: Int[Array, ""],
    expansion: Float[Array, " m"],
    enabled: Bool[Array, ""],
) -> Support:
    """If `enabled`, put `entering` at `position`. `expansion` is its column times the inverse."""
    variables, positions, inverse = support
    here = is_index(position, len(variables)) & enabled
    # A disabled pivot subtracts zeros, which saves a select over the whole inverse.
    row = jnp.where(enabled, take(inverse, position) / take(expansion, position), 0)
    others = jnp.where(enabled, expansion, 0)
    inverse = jnp.where(here[:, None], row, inverse - others[:, None] * row)
    positions = jnp.where(enabled & (positions == position), -1, positions)
    positions = jnp.where(enabled & is_index(entering, len(positions)), position, positions)
    return Support(jnp.where(here, entering, variables), positions, inverse)


def install(
    A: Float[Array, "m n"], support: Support, wanted: Bool[Array, " N"], enabled: Bool[Array, ""]
) -> Support:
    """If `enabled`, a freshly inverted support with as many of the `wanted` variables as are independent.

    This is Gauss-Jordan elimination with partial pivoting. Rows' own variables fill what is left, so any
    `wanted` gives a valid support: a singular one is repaired, and a meaningless start does no harm.
    """
    n = A.shape[1]
    index = jnp.arange(n, dtype=jnp.int32)

    def following(done: Int[Array, ""]) -> Int[Array, ""]:
        return largest(jnp.where(wanted[:n] & (index < done), index, -1))

    def bring_in(state: tuple[Support, Array, Array]) -> tuple[Support, Array, Array]:
        support, vacant, entering = state
        expansion = dot(support.inverse, column(A, jnp.maximum(entering, 0)))
        sizes = jnp.abs(expansion)
        position, found = best(sizes, vacant & (sizes > tolerances().singular * largest(sizes)))
        found &= entering >= 0
        vacant &= ~(is_index(position, len(vacant)) & found)
        return pivot(support, position, entering, expansion, found), vacant, following(entering)

    start = select(enabled, logical_support(A), support), ~wanted[n:], following(jnp.where(enabled, n, 0))
    return repeat(bring_in, start, lambda state: (state[2] >= 0) & jnp.any(state[1]))[0]
