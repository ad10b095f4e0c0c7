"""A first plan and support for a cold start. It is a guess: it changes the steps, never the optimum.

Rows spread their supply over the arcs that are nearly their cheapest, and each column's price moves to even
out what it gets and what it wants. As "nearly" is tightened, the arcs that keep their flow are mostly those
of the optimum. This is annealing, and "nearly" is its temperature. A round costs far less than a step, and
corrects all columns at once.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsupport.core.precision import finite
from jaxsupport.transport.network import Network, times
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.support import Support
from jaxsupport.xla.queue import Priorities, Queue, priorities, tagged
from jaxsupport.xla.reductions import largest, take

# These four were chosen for few steps on random problems; the count changes little near them.
LAST_TEMPERATURE = 0.08
"""Over `n`: the last round's temperature, as a share of a row's mean unit cost. The first round's is 1."""
ROUNDS = 7
"""Times the root of `m + n`."""
STRIDE = 5
"""A price moves by at most this many temperatures."""
MOMENTUM = 0.6
"""The share of a price's last move that it repeats."""

_TINY = 1e-30
"""A share that is positive in float32, so that every usable arc can be chosen."""


def crash(network: Network) -> tuple[Support, Columns]:
    """A support whose flows are each row's shares, up to a factor, and rough prices."""
    weights, idle, prices = _annealed_plan(network)
    return _heaviest_forest(network, weights, idle), prices


def _annealed_plan(network: Network) -> tuple[Float[Array, "m n"], Float[Array, " m"], Columns]:
    """The weight of each arc and of each row's unused supply, 1 for a row's cheapest, and the prices."""
    gain, cost = network.gain, network.cost
    m, n = gain.shape
    rounds = math.ceil(ROUNDS * math.sqrt(m + n))
    ones = jnp.ones(n)
    cost_level = times(finite(jnp.abs(cost)), ones)

    def adjust(carry: Any, temperature: Any) -> tuple[Any, None]:
        prices, move, *_ = carry
        sharpness = n / (temperature * (times(gain, jnp.abs(prices)) + cost_level) + _TINY)
        least = network.cheapest(prices)
        weights = _soft_exp((gain * prices[None] + cost - least[:, None]) * sharpness[:, None])
        idle = _soft_exp(-least * sharpness) if network.may_idle else jnp.zeros(m)
        sent = network.supply / (times(weights, ones) + idle)
        delivered = times(finite(sent), weights * gain)
        # The change of price that would change `delivered` by a factor of about e.
        reach = delivered / times(finite(sent * sharpness), weights * gain * gain)
        wanted, _ = network.wanted(prices, delivered)
        by_rows = STRIDE * reach * (delivered - wanted) / (delivered + wanted)
        # No price goes past the one at which its column wants just what it gets.
        by_column = jnp.maximum(network.penalty._slope(delivered), network.empty_price) - prices
        move = finite(1 / (1 / by_rows + 1 / by_column) + MOMENTUM * move)
        move = jnp.clip(move, jnp.minimum(by_column, 0), jnp.maximum(by_column, 0))
        return (prices + move, move, weights, idle), None

    first = finite(network.penalty._slope(network.limit / n)), jnp.zeros(n), jnp.zeros((m, n)), jnp.zeros(m)
    (prices, _, weights, idle), _ = jax.lax.scan(adjust, first, np.geomspace(1, LAST_TEMPERATURE / n, rounds))
    return weights, idle, prices


def _soft_exp(x: Array) -> Array:
    """About `exp(-x)`, at a fraction of its cost, and with a tail that lets far arcs be told apart."""
    return jnp.where(x >= -1, 1 / (1 + x / 16) ** 16, 0)


def _heaviest_forest(network: Network, weights: Float[Array, "m n"], idle: Float[Array, " m"]) -> Support:
    """Prim's algorithm. A loop counts as an arc to the ground, from which the first trees grow.

    Each node waits in a queue with the weight of its heaviest arc into the forest, and that arc's far end.
    """
    m, n = weights.shape
    node, supplied = network.graph.nodes, network.supply > 0

    def ranked(weight: Array, usable: Array) -> Priorities:
        return jnp.where(usable, priorities(jnp.fmax(weight, _TINY), m + n), 0)

    arcs = ranked(weights, (network.cost < jnp.inf) & supplied[:, None])
    links = jnp.where(network.gain > 0, arcs, 0)
    # A row's loop is its heaviest arc of zero gain, or its unused supply. A column has none.
    zero_gain = jax.vmap(largest)(jnp.where(arcs > links, tagged(arcs, node[None, m:]), 0))
    unused = tagged(ranked(idle, supplied & network.may_idle), node[:m])
    loops = jnp.concatenate([jnp.maximum(zero_gain, unused), tagged(jnp.zeros_like(node[m:]), node[m:])])

    def links_of(end: Int[Array, ""]) -> Priorities:
        to_rows = jnp.where(end < m, 0, take(links.T, jnp.maximum(end - m, 0)))
        to_columns = jnp.where(end < m, take(links, jnp.minimum(end, m - 1)), 0)
        return jnp.concatenate([to_rows, to_columns])

    def grow(_: Array, queue: Queue) -> Queue:
        joining, queue = queue.pop()
        return queue.increase(links_of(joining), tag=joining)

    weight, parent, kept_loop = jax.lax.fori_loop(0, m + n, grow, Queue(loops)).outcome(loops)
    return Support(parent, kept_loop & (weight > 0), weight.astype(weights.dtype))
