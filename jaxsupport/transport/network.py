"""A problem as the method reads it: rows and columns are the nodes of one graph, rows first."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.transport.penalty import Columns, Inverse, Penalty
from jaxsupport.transport.problem import Transport
from jaxsupport.transport.tolerances import tolerances

Nodes = Float[Array, " m+n"]
Index = Int[Array, " m+n"]
Marks = Bool[Array, " m+n"]

HEADROOM = 9 / 8
"""Amounts are clipped to this multiple of what could reach a column. No plan gets there, so the clip keeps
every target finite without ever setting an optimal price."""


class Network(NamedTuple):
    """One instance.

    Attributes:
        supply: Each row's supply.
        gain: Zero on forbidden arcs.
        cost: Infinite on forbidden arcs.
        may_idle: Whether a row may keep supply.
        penalty: The penalty.
        inverse: The inverse of its slope.
        limit: The amount at which each column is clipped.
        empty_price: Each penalty's slope at zero.
    """

    supply: Float[Array, " m"]
    gain: Float[Array, "m n"]
    cost: Float[Array, "m n"]
    may_idle: bool
    penalty: Penalty
    inverse: Inverse
    limit: Columns
    empty_price: Columns

    def wanted(self, price: Columns, near: Columns) -> tuple[Columns, Columns]:
        """The amount that each column wants at `price`, and its derivative."""
        amount, rate = self.inverse.amount(price, near)
        free = (amount > 0) & (amount < self.limit) & (rate < jnp.inf)
        return jnp.clip(amount, 0, self.limit), jnp.where(free, rate, 0)

    def cheapest(self, prices: Columns) -> Float[Array, " m"]:
        """The least that a unit of each row's supply can cost at these prices."""
        least = jnp.min(self.gain * prices + self.cost, axis=1)
        return jnp.minimum(least, 0) if self.may_idle else least


def network_of(problem: Transport) -> Network:
    """Mask the forbidden arcs, and bound the amounts."""
    gain = jnp.where(problem.allowed, problem.gain, 0)
    cost = jnp.where(problem.allowed, problem.cost, jnp.inf)
    limit = HEADROOM * jnp.sum(problem.supply[:, None] * gain, axis=0)
    penalty = problem.penalty
    empty_price = jnp.maximum(penalty._slope(jnp.zeros_like(limit)), -tolerances().steepest)
    inverse = penalty._inverse(limit)
    return Network(problem.supply, gain, cost, not problem.use_all, penalty, inverse, limit, empty_price)


def take(values: Array, index: Array | tuple[Array, ...]) -> Array:
    """`values[index]` for indices that are not negative; it saves XLA the tests."""
    return values.at[index].get(mode="clip", wrap_negative_indices=False)


def add_at(base: Array, index: Array, values: Array) -> Array:
    """Add `values` into `base`, leaving out those whose index is past its end."""
    return base.at[index].add(values, mode="drop", wrap_negative_indices=False)


def sums(size: int, index: Array, values: Array) -> Array:
    """The sum of the `values` that have each index."""
    return add_at(jnp.zeros((size, *values.shape[1:]), values.dtype), index, values)


def minima(size: int, index: Array, values: Array) -> Array:
    """The least of the `values` that have each index; infinite where there is none."""
    return (
        jnp.full(size, jnp.inf, values.dtype).at[index].min(values, mode="drop", wrap_negative_indices=False)
    )
