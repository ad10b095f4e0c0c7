"""The first support: a guess from the data, or an earlier solution's, mended to fit."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsupport.core.checks import Data, shaped
from jaxsupport.core.precision import finite
from jaxsupport.core.record import assemble
from jaxsupport.transport.forest import cycle_leaders, forest_of
from jaxsupport.transport.method import Arc, Iterate, best_node
from jaxsupport.transport.network import Index, Network, Nodes, sums, take
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.problem import Transport, TransportSolution
from jaxsupport.transport.support import Support, arcs_of, node_totals, without


class Start(Data):
    """What a warm start reads of an earlier solution."""

    x: Float[Array, "m n"] = shaped("m n")
    prices: Columns = shaped("n")
    support: Int[Array, "nodes 2"] = shaped("nodes 2")


def check_start(problem: Transport, start: Any) -> Start:
    """Refuse a start that is not the solution of a problem of the same shape."""
    if not isinstance(start, TransportSolution):
        raise TypeError(f"start is a {type(start).__name__}; expected the solution of a Transport problem")
    shape = problem.gain.shape[-2:]
    if start.x.shape[-2:] != shape or start.x.ndim > 3:
        raise ValueError(f"start.x has shape {start.x.shape}; expected {shape}, or that with a batch axis")
    return assemble(Start, x=start.x, prices=start.prices, support=start.support)


def first_iterate(network: Network, start: Start | None, running: Array) -> Iterate:
    """A feasible plan on a valid support."""
    support, prices = _guess(network) if start is None else _inherited(network, start)
    nowhere = jnp.int32(0)
    return Iterate(support, prices, Arc(nowhere, nowhere, jnp.bool_(False)), jnp.int32(0), running)


def _best_nodes(network: Network, prices: Columns) -> Index:
    rows = jnp.arange(len(network.supply), dtype=jnp.int32)
    return jax.vmap(lambda row: best_node(network, row, prices))(rows)


def _guess(network: Network) -> tuple[Support, Columns]:
    """Each row sends all to its best column, and every other column hangs from the row that suits it best."""
    m, n = network.gain.shape
    best_gain = jnp.max(network.gain, axis=0)
    share = jnp.sum(network.supply) / n * best_gain
    useful = best_gain > 0
    level = jnp.sum(jnp.where(useful, finite(network.penalty._slope(share)) * best_gain, 0)) / n
    prices = jnp.where(useful, level / best_gain, 0)
    home = _best_nodes(network, prices)
    paid = network.cheapest(prices)
    usable = (network.gain > 0) & (network.supply > 0)[:, None]
    asked = jnp.where(usable, (paid[:, None] - network.cost) / network.gain, -jnp.inf)
    feed = jnp.argmax(asked, axis=0).astype(home.dtype)
    supplied = network.supply > 0
    taken = sums(m + n, home, supplied.astype(jnp.int32))[m:] > 0
    node = jnp.arange(m + n, dtype=home.dtype)
    parent = jnp.concatenate(
        [jnp.where(supplied, home, node[:m]), jnp.where(taken | ~jnp.any(usable, axis=0), node[m:], feed)]
    )
    flow = jnp.pad(network.supply, (0, n))
    support = Support(parent, flow > 0, flow)
    support = support._replace(
        closes=support.closes & (arcs_of(network.gain, network.cost, support).gain == 0)
    )
    return support, prices


def _inherited(network: Network, start: Start) -> tuple[Support, Columns]:
    """Keep the earlier arcs that still exist, and scale each row's flows to its new supply."""
    m, n = network.gain.shape
    node = jnp.arange(m + n, dtype=jnp.int32)
    prices = jnp.maximum(finite(start.prices), network.empty_price)
    row, column = start.support.astype(jnp.int32).T
    idle = (column == n) & (node < m) & network.may_idle
    joins = (column >= 0) & (column < n)
    parent = jnp.where(joins, jnp.where(node < m, m + column, row), node)
    support = Support(parent, idle, jnp.zeros(m + n))
    arcs = arcs_of(network.gain, network.cost, support)
    unused = jnp.pad(network.supply - jnp.sum(start.x, axis=1), (0, n))
    flow: Nodes = jnp.maximum(finite(jnp.where(idle, unused, arcs.read(start.x))), 0)
    gone = jnp.isinf(arcs.cost) | (take(network.supply, arcs.row) <= 0) | (~arcs.by_row & (arcs.gain == 0))
    support = without(support._replace(flow=flow), gone)

    # A row that is left with no flow begins afresh, at its best column.
    sent = node_totals(m, arcs_of(network.gain, network.cost, support), support.flow)[:m]
    afresh = (sent <= 0) & (network.supply > 0)
    support = without(support, take(afresh, arcs.row))
    flow = support.flow * take(finite(network.supply / sent), arcs.row)
    parent = support.parent.at[:m].set(jnp.where(afresh, _best_nodes(network, prices), support.parent[:m]))
    flow = flow.at[:m].set(jnp.where(afresh, network.supply, flow[:m]))
    support = Support(parent, support.closes | jnp.pad(afresh, (0, n)), flow)
    arcs = arcs_of(network.gain, network.cost, support)
    loops = arcs.owned & (arcs.gain == 0)
    return support._replace(closes=cycle_leaders(forest_of(m, parent, stuck=loops))), prices
