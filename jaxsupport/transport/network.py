"""A problem as the method reads it: rows and columns are the nodes of one graph, rows first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot, finite
from jaxsupport.transport.graph import Graph
from jaxsupport.transport.penalty import Columns, Inverse, Penalty
from jaxsupport.transport.problem import Transport
from jaxsupport.transport.tolerances import tolerances
from jaxsupport.xla.reductions import smallest, some, take, total

HEADROOM = 9 / 8
"""Amounts are clipped to this multiple of what could reach a column. No plan gets there, so the clip keeps
every target finite without ever setting an optimal price."""


class Network(NamedTuple):
    """One instance.

    Attributes:
        graph: Its nodes.
        supply: Each row's supply.
        gain: Zero on forbidden arcs.
        cost: Infinite on forbidden arcs.
        may_idle: Whether a row may keep supply.
        penalty: The penalty.
        inverse: The inverse of its slope.
        limit: The amount at which each column is clipped.
        empty_price: Each penalty's slope at zero.
        valid: Whether all the data is finite and in range.
    """

    graph: Graph
    supply: Float[Array, " m"]
    gain: Float[Array, "m n"]
    cost: Float[Array, "m n"]
    may_idle: bool
    penalty: Penalty
    inverse: Inverse
    limit: Columns
    empty_price: Columns
    valid: Bool[Array, ""]

    def wanted(self, price: Columns, near: Columns) -> tuple[Columns, Columns]:
        """The amount that each column wants at `price`, and its derivative."""
        amount, rate = self.inverse.amount(price, near)
        free = (amount > 0) & (amount < self.limit) & (rate < jnp.inf)
        return jnp.clip(amount, 0, self.limit), jnp.where(free, rate, 0)

    def cheapest(self, prices: Columns) -> Float[Array, " m"]:
        """The least that a unit of each row's supply can cost at these prices."""
        least = jax.vmap(smallest)(self.gain * prices[None] + self.cost)
        return jnp.minimum(least, 0) if self.may_idle else least

    def cheapest_node(self, row: Int[Array, ""], prices: Columns) -> Int[Array, ""]:
        """The node of a row's cheapest column; the row itself if it does best to keep its supply."""
        unit_costs = take(self.gain, row) * prices + take(self.cost, row)
        column = self.graph.m + jax.lax.argmin(unit_costs, 0, jnp.int32)
        return jnp.where(smallest(unit_costs) > 0, row, column) if self.may_idle else column


def times(a: Array, b: Array) -> Float[Array, " k"]:
    """The product of a matrix and a vector, in either order, in a form that fits in one CPU kernel."""
    return total(a.reshape(-1) * b.reshape(-1))[None] if a.size == b.size else dot(a, b)


def network_of(problem: Transport, serial: bool = False) -> Network:
    """Mask the forbidden arcs, bound the amounts, and check the data."""
    supply, penalty = problem.supply, problem.penalty
    # Any fault becomes a NaN in `limit`, which saves a pass over the tables and several reductions.
    sound = jnp.isfinite(problem.cost) & (problem.gain >= 0) & (problem.gain < jnp.inf)
    gain = jnp.where(problem.allowed, jnp.where(sound, problem.gain, jnp.nan), 0)
    cost = jnp.where(problem.allowed, problem.cost, jnp.inf)
    limit = HEADROOM * times(jnp.where((supply >= 0) & (supply < jnp.inf), supply, jnp.nan), gain)
    valid = ~jnp.isnan(limit) & penalty._valid(finite(limit))
    for parameter in jax.tree.leaves(penalty):
        valid &= jnp.all(jnp.isfinite(parameter), axis=range(1, parameter.ndim))
    empty_price = jnp.maximum(penalty._slope(jnp.zeros_like(limit)), -tolerances().largest_slope)
    graph, inverse = Graph(len(supply), len(limit), serial), penalty._inverse(limit)
    return Network(
        graph, supply, gain, cost, not problem.use_all, penalty, inverse, limit, empty_price, ~some(~valid)
    )
