"""A first plan and support for a cold start. It is a guess: it changes the steps, never the optimum.

Rows spread their supply over the arcs that are nearly their cheapest, and each column's price moves to even
out what it gets and what it wants. As "nearly" is tightened, the arcs that keep their flow are mostly those
of the optimum. A round of this costs far less than a step, and corrects all columns at once.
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
from jaxsupport.xla.reductions import largest, take

# These four were chosen for few steps on random problems; the count changes little near them.
LAST_BLUR = 0.08
"""Over `n`: the last round's "nearly", as a share of a row's mean unit cost. The first round's is 1."""
ROUNDS = 7
"""Times the root of `m + n`."""
STRIDE = 5
"""A price moves by at most this many blurs."""
MOMENTUM = 0.6
"""The share of a price's last move that it repeats."""

_FAINT = 1e-30
"""A share that is positive in float32, so that every usable arc can be chosen."""


def crash(network: Network) -> tuple[Support, Columns]:
    """A support whose flows are each row's shares, up to a factor, and rough prices."""
    weights, idle, prices = _blurred_plan(network)
    return _heaviest_forest(network, weights, idle), prices


def _blurred_plan(network: Network) -> tuple[Float[Array, "m n"], Float[Array, " m"], Columns]:
    """The weight of each arc and of each row's unused supply, 1 for a row's cheapest, and the prices."""
    gain, cost = network.gain, network.cost
    m, n = gain.shape
    rounds = math.ceil(ROUNDS * math.sqrt(m + n))
    ones = jnp.ones(n)
    cost_level = times(finite(jnp.abs(cost)), ones)

    def adjust(carry: Any, blur: Any) -> tuple[Any, None]:
        prices, move, *_ = carry
        sharpness = n / (blur * (times(gain, jnp.abs(prices)) + cost_level) + _FAINT)
        least = network.cheapest(prices)
        weights = _fade((gain * prices + cost - least[:, None]) * sharpness[:, None])
        idle = _fade(-least * sharpness) if network.may_idle else jnp.zeros(m)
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
    (prices, _, weights, idle), _ = jax.lax.scan(adjust, first, np.geomspace(1, LAST_BLUR / n, rounds))
    return weights, idle, prices


def _fade(x: Array) -> Array:
    """About `exp(-x)`, at a fraction of its cost, and with a tail that lets far arcs be told apart."""
    return jnp.where(x >= -1, 1 / (1 + x / 16) ** 16, 0)


def _heaviest_forest(network: Network, weights: Float[Array, "m n"], idle: Float[Array, " m"]) -> Support:
    """Prim's method. A loop counts as an arc to the ground, from which the first trees grow.

    A node's best offer is one integer, with the arc's weight in the high bits and its far end in the low
    ones. It is negative once the node has joined.
    """
    m, n = weights.shape
    node, low_bits = network.graph.nodes, (1 << (m + n - 1).bit_length()) - 1

    def high_bits(weight: Array, usable: Array) -> Int[Array, "..."]:
        bits = jax.lax.bitcast_convert_type(jnp.fmax(weight, _FAINT).astype(jnp.float32), jnp.int32)
        return jnp.where(usable, bits & ~low_bits, 0)

    supplied = network.supply > 0
    arcs = high_bits(weights, (network.cost < jnp.inf) & supplied[:, None])
    links = jnp.where(network.gain > 0, arcs, 0)
    loops = jax.vmap(largest)(jnp.where(arcs > links, arcs | node[m:], 0))
    loops = jnp.maximum(loops, high_bits(idle, supplied & network.may_idle) | node[:m])
    first = jnp.concatenate([loops, node[m:]])

    def grow(_: Array, offers: Array) -> Array:
        joining = largest(jnp.where(offers < 0, -1, offers & ~low_bits | node)) & low_bits
        to_rows = jnp.where(joining < m, 0, take(links.T, jnp.maximum(joining - m, 0)))
        to_columns = jnp.where(joining < m, take(links, jnp.minimum(joining, m - 1)), 0)
        new = jnp.concatenate([to_rows, to_columns])
        better = (offers >= 0) & (new > offers)
        return jnp.where(node == joining, ~offers, jnp.where(better, new | joining, offers))

    taken = ~jax.lax.fori_loop(0, m + n, grow, first)
    weight = jax.lax.bitcast_convert_type(taken & ~low_bits, jnp.float32).astype(weights.dtype)
    return Support(taken & low_bits, (taken == first) & (weight > 0), weight)
