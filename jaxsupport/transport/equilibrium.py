"""The best prices and amounts on a support, if flows were free to turn negative."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.reductions import largest, smallest, take
from jaxsupport.core.roots import Point, Trial, find_roots, resolution
from jaxsupport.transport.graph import Nodes
from jaxsupport.transport.network import Network
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.support import Potentials
from jaxsupport.transport.tolerances import tolerances


def equilibrium(
    network: Network, potentials: Potentials, totals: Nodes, guess: Nodes, skip: Bool[Array, ""]
) -> tuple[Columns, Columns]:
    """Solve every tree's defining equation, and return each column's price and amount.

    The equation says that the amounts wanted at prices `p t + q` use up the tree's supply. The plan uses it
    up too, but for rounding, so it is written as `sum_j p_j (wanted_j - delivered_j) = sum_i p_i unsent_i`,
    whose terms are small near the root. Each column carries its own copy of its tree's search, so that all
    trees are solved together.

    Args:
        network: The problem.
        potentials: The support's potentials.
        totals: What the plan sends and delivers.
        guess: Recent potentials.
        skip: Whether the instance has ended, and must not hold up the others.
    """
    graph, m = network.graph, network.graph.m
    root, p, q = potentials.root[m:], potentials.p[m:], potentials.q[m:]
    _, jumps, approach = network.inverse
    delivered, unsent = totals[m:], network.supply - totals[:m]
    owed = graph.sums(potentials.root[:m], potentials.p[:m] * unsent)

    def least_in_tree(values: Columns) -> Columns:
        return take(graph.minima(root, values), root)

    def evaluate(t: Columns) -> Trial:
        price = p * t + q
        if jumps is not None:
            price = jnp.where(fixed, price, _between_jumps(price, jumps, jumps_at <= t[:, None]))
        amount, rate = network.wanted(price, delivered)
        terms = p[:, None] * jnp.stack([amount - delivered, p * rate, delivered], axis=1)
        residual, slope, held = take(graph.sums(root, terms), root).T
        residual -= take(owed, root)
        newton = -residual / slope
        proposal = t + newton
        if approach:
            proposal = jnp.where(t < pole, pole - (pole - t) * approach(newton / (pole - t)), pole)
        if jumps is not None:
            sign = jnp.where(residual < 0, 1, -1)
            ahead = (jumps_at > t[:, None]) == (residual < 0)[:, None]
            jump = least_in_tree(jax.vmap(smallest)(jnp.where(ahead, sign[:, None] * jumps_at, jnp.inf)))
            proposal = sign * jnp.fmin(sign * proposal, jump + (sign < 0) * resolution(jump))
        balanced = ~fixed & (jnp.abs(residual) <= tolerances().balance * held)
        # Spread what is left as one more Newton step would, so that the root's column need not take it all.
        amount = jnp.where(balanced & (slope > 0) & (slope < jnp.inf), amount + p * rate * newton, amount)
        empty = ~fixed & (held <= 0)
        return Trial(residual, jnp.where(empty, 0, amount), proposal, balanced | fixed | empty | skip)

    fixed = take(potentials.fixed, root)
    first = take(jnp.where(potentials.fixed, potentials.toll / potentials.loss, guess), root)
    if approach:
        pole = least_in_tree(-q / p)
        first = jnp.where(fixed, first, pole - jnp.abs(pole - first))
    if jumps is not None:
        jumps_at = (jumps - q[:, None]) / p[:, None]
    infinite = jnp.full_like(first, jnp.inf)
    low, high = Point(-infinite, -infinite, jnp.zeros_like(first)), Point(infinite, infinite, network.limit)
    t, amount, _ = find_roots(evaluate, first, low, high)
    prices = jnp.where(jnp.abs(p * t + q) < tolerances().faintest, 0, p * t + q)
    # A column that wants nothing may as well have the highest price at which that is so.
    prices = jnp.where(amount == 0, network.empty_price, jnp.maximum(prices, network.empty_price))
    return jnp.where(jnp.isnan(amount), jnp.nan, prices), amount


def _between_jumps(price: Columns, jumps: Float[Array, "n k"], passed: Bool[Array, "n k"]) -> Columns:
    """Undo any rounding that put `price` on another side of a jump than its `t` is."""
    lowest = jax.vmap(largest)(jnp.where(passed, jumps + resolution(jumps), -jnp.inf))
    highest = jax.vmap(smallest)(jnp.where(passed, jnp.inf, jumps - resolution(jumps)))
    return jnp.clip(price, lowest, highest)
