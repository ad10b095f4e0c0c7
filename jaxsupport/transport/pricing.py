"""Choosing the arc that enters the support."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsupport.core.precision import finite
from jaxsupport.transport.graph import Marks, Nodes
from jaxsupport.transport.network import Network
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.support import Arc, Arcs
from jaxsupport.transport.tolerances import tolerances
from jaxsupport.xla.reductions import best, take, total

STALL_STEPS = 12
"""Steps for each node, after which the method may be cycling among ties or chasing rounding errors. Rows then
enter in a changing order, and the tolerance widens. The certificate's tolerance does not."""

_GOLDEN = np.uint32(2654435761)  # Knuth's multiplicative hash.


class Pricing(NamedTuple):
    """What the arcs' estimates show.

    Attributes:
        best: The cheapest arc of the row that stands to save most, if any row does.
        gap: What all rows stand to save. At a support's optimum this is the duality gap.
        paid: Each row's potential: what a unit costs on its support arcs.
        inexact: The support arcs whose estimates should be zero, but hold a large rounding error.
    """

    best: Arc
    gap: Float[Array, ""]
    paid: Float[Array, " m"]
    inexact: Marks


def price_arcs(
    network: Network, arcs: Arcs, arc_supply: Nodes, flow: Nodes, prices: Columns, steps: Int[Array, ""]
) -> Pricing:
    """Compare what each row pays on the support with its cheapest arc."""
    m, n, _ = network.graph
    stalling = steps.astype(prices.dtype) / (STALL_STEPS * (m + n))
    tolerance = tolerances().estimate * jnp.maximum(stalling, 1) ** 4
    # An arc must beat the rounding of its own price, and of the support's costs, from which prices are made.
    cautious = prices + tolerance * jnp.abs(prices)
    noise = tolerance * total(jnp.abs(arcs.cost) * arc_supply) / (m + n)

    unit_costs = arcs.unit_costs(prices)
    paid = network.graph.minima(arcs.row, jnp.where(arcs.owned, unit_costs, jnp.inf), m)
    overpaid = unit_costs - take(paid, arcs.row) - tolerance * jnp.abs(unit_costs)
    inexact = jnp.minimum(flow, arc_supply) * overpaid > noise
    # A row that rounding has left with no arc saves without limit. One with no supply saves NaN: nothing.
    saving = jnp.fmax(network.supply * (paid - network.cheapest(cautious)), 0)
    gap = total(saving)
    # As shares of the whole, savings of any magnitude are in the range that `best` can tell apart.
    shuffled = (jnp.arange(1, m + 1, dtype=jnp.uint32) * steps.astype(jnp.uint32) * _GOLDEN) >> 16
    merit = jnp.where(stalling < 1, jnp.fmin(saving / gap, 1), shuffled.astype(gap.dtype))
    row, exists = best(merit, saving > noise)
    column = network.cheapest_node(row, cautious)
    gain = jnp.where(column < m, 0, take(network.gain.reshape(-1), row * n + jnp.maximum(column - m, 0)))
    return Pricing(Arc(row, column, gain, exists), gap, finite(paid), inexact)
