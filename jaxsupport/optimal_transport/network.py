"""A problem as the method reads it: rows and columns are the nodes of one graph, rows first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.precision import finite
from jaxsupport.optimal_transport.problem import OptimalTransport
from jaxsupport.optimal_transport.tolerances import tolerances
from jaxsupport.transport.graph import Graph, Index, Nodes
from jaxsupport.xla.reductions import largest, smallest, some, take, total

_GROUP = 16


class Network(NamedTuple):
    """One instance. If it is not valid or not balanced, its masses are zero.

    Attributes:
        graph: Its nodes.
        cost: Infinite on forbidden arcs.
        mass: The supplies, then the demands scaled to the same total. A node without mass is *empty*.
        total_mass: That total.
        restricted: Whether any arc is forbidden.
        valid: Whether all the data is in range.
        balanced: Whether the totals of supply and demand agree.
        imbalance: The share of the total mass that the rounding of the masses may explain.
        was_cast: Whether the masses are fractions that were rounded to float32, and are now held in float64.
    """

    graph: Graph
    cost: Float[Array, "m n"]
    mass: Nodes
    total_mass: Float[Array, ""]
    restricted: Bool[Array, ""]
    valid: Bool[Array, ""]
    balanced: Bool[Array, ""]
    imbalance: Float[Array, ""]
    was_cast: Bool[Array, ""]

    def arc_costs(self, row: Index, column: Index) -> Nodes:
        """The cost between each two nodes; infinite if one of them is empty."""
        m, n, _ = self.graph
        cost = take(self.cost.reshape(-1), row * n + column - m)
        return jnp.where((take(self.mass, row) > 0) & (take(self.mass, column) > 0), cost, jnp.inf)

    def mean(self, values: Nodes) -> Float[Array, ""]:
        """The mean of `values` over the rows plus that over the columns, weighted by mass."""
        return total(jnp.where(self.mass > 0, self.mass / self.total_mass * values, 0))


def phase_costs(cost: Float[Array, "..."], phase_one: Bool[Array, ""]) -> Float[Array, "..."]:
    """The costs that a phase minimises. Phase 1 counts the flow on forbidden arcs."""
    return jnp.where(phase_one, (cost == jnp.inf).astype(cost.dtype), cost)


def survey(cost: Float[Array, "m n"]) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    """Whether every cost is finite or forbids its pair, and whether any is not finite."""
    worst = largest(jnp.where(cost > -jnp.inf, (cost == jnp.inf).astype(jnp.int32), 2).reshape(-1))
    return worst < 2, worst > 0


def least_cost(cost: Float[Array, "m n"]) -> Float[Array, ""]:
    """The smallest size of a cost other than zero: the scale of an objective whose terms are all zero."""
    return finite(smallest(jnp.where(cost == 0, jnp.inf, jnp.abs(cost)).reshape(-1)))


def network_of(problem: OptimalTransport, serial: bool = False) -> Network:
    """Check the data, and balance the masses."""
    supply, demand = problem.supply, problem.demand
    supplied, demanded = _grouped_sum(supply), _grouped_sum(demand)
    valid, restricted = survey(problem.cost)
    given, tolerance = jnp.concatenate([supply, demand]), tolerances()
    valid &= jnp.isfinite(supplied) & jnp.isfinite(demanded) & ~some(given < 0)
    # Whole numbers have not been rounded, and are taken at their word.
    rounded = some(given != jnp.floor(given))
    imbalance = jnp.where(rounded, tolerance.balance, tolerance.counts).astype(given.dtype)
    was_cast = rounded & (given.dtype != jnp.float32)
    was_cast &= ~some(given.astype(jnp.float32).astype(given.dtype) != given)
    balanced = jnp.abs(supplied - demanded) <= imbalance * jnp.maximum(supplied, demanded)
    usable = valid & balanced & (supplied > 0)
    mass = jnp.where(usable, jnp.concatenate([supply, demand * (supplied / demanded)]), 0)
    graph = Graph(len(supply), len(demand), serial)
    total_mass = jnp.where(usable, supplied, 0)
    return Network(graph, problem.cost, mass, total_mass, restricted, valid, balanced, imbalance, was_cast)


def _grouped_sum(x: Float[Array, " n"]) -> Float[Array, ""]:
    """A sum of sums. One running sum of many equal masses would be off by more than they may differ."""
    while len(x) > _GROUP:
        x = jax.vmap(total)(jnp.pad(x, (0, -len(x) % _GROUP)).reshape(-1, _GROUP))
    return total(x)
