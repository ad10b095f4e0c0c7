"""The best prices and amounts on a support, if flows were free to turn negative."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.core.roots import Point, Search, Trial, resolution, resume_roots
from jaxsupport.transport.graph import Nodes
from jaxsupport.transport.network import Network
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.support import Potentials
from jaxsupport.transport.tolerances import tolerances
from jaxsupport.xla.fusion import stack
from jaxsupport.xla.reductions import largest, smallest, take


def equilibrium(
    network: Network,
    potentials: Potentials,
    totals: Nodes,
    guess: Nodes,
    skip: Bool[Array, ""],
    search: Search | None,
) -> tuple[Columns, Columns, Search | None]:
    """Solve every tree's defining equation, and return each column's price and change of amount.

    The equation says that the amounts wanted at prices `p t + q` use up the tree's supply. The plan uses it
    up too, but for rounding, so it is written as `sum_j p_j (wanted_j - delivered_j) = sum_i p_i unsent_i`,
    whose terms are small near the root. Each column carries its own copy of its tree's search, so that all
    trees are solved together.

    Args:
        network: The problem.
        potentials: The support's potentials.
        totals: What the plan sends and delivers.
        guess: A recent `t` for each node, should it be a root.
        skip: Whether the instance has ended, and must not hold up the others.
        search: As for `resume_roots`, whose next search is returned too.
    """
    graph, m, (_, jumps, approach) = network.graph, network.graph.m, network.inverse
    root, p, q = potentials.root[m:], potentials.p[m:], potentials.q[m:]
    delivered, unsent = totals[m:], network.supply - totals[:m]
    unsent_in_tree = take(graph.sums(potentials.root[:m], potentials.p[:m] * unsent), root)
    fixed = take(potentials.fixed, root)

    def weighted_sums(*terms: Columns) -> Float[Array, "terms n"]:
        return take(graph.sums(root, p[:, None] * stack(terms, axis=1)), root).T

    def least_in_tree(values: Columns) -> Columns:
        return take(graph.minima(root, values), root)

    first = take(jnp.where(potentials.fixed, potentials.cycle_cost / potentials.cycle_loss, guess), root)
    if approach:
        pole = least_in_tree(-q / p)
        first = jnp.where(fixed, first, pole - jnp.abs(pole - first))
    if jumps is not None:
        jumps_at = (jumps - q[:, None]) / p[:, None]

    def evaluate(t: Columns) -> Trial:
        price = p * t + q
        if jumps is not None:
            price = jnp.where(fixed, price, _between_jumps(price, jumps, jumps_at <= t[:, None]))
        amount, rate = network.wanted(price, delivered)
        change, slope, held = weighted_sums(amount - delivered, p * rate, delivered)
        residual, supply = change - unsent_in_tree, held + unsent_in_tree
        proposal = t - residual / slope
        if approach:
            proposal = jnp.where(t < pole, pole - (pole - t) * approach(-residual / slope / (pole - t)), pole)
        if jumps is not None:
            # Go no farther than just past the next jump.
            sign, ahead = jnp.where(residual < 0, 1, -1), (jumps_at > t[:, None]) == (residual < 0)[:, None]
            jump = least_in_tree(jax.vmap(smallest)(jnp.where(ahead, sign[:, None] * jumps_at, jnp.inf)))
            proposal = sign * jnp.fmin(sign * proposal, jump + jnp.where(sign < 0, resolution(jump), 0))
        empty = ~fixed & (supply <= 0)
        close = (jnp.abs(residual) <= tolerances().balance * supply) | fixed | empty | skip
        return Trial(residual, jnp.where(empty, 0, amount), proposal, close)

    infinite = jnp.full_like(first, jnp.inf)
    low, high = Point(-infinite, -infinite, jnp.zeros_like(first)), Point(infinite, infinite, network.limit)
    (t, amount, _), search = resume_roots(evaluate, first, low, high, search)

    # All amounts take the same tiny share of what is left over: for the root alone it may not be tiny.
    change, wanted = weighted_sums(amount - delivered, amount)
    change = (
        amount - delivered - jnp.where(fixed | (wanted <= 0), 0, (change - unsent_in_tree) / wanted * amount)
    )
    prices = jnp.where(jnp.abs(p * t + q) < tolerances().least_price, 0, p * t + q)
    # A column that wants nothing may as well have the highest price at which that is so.
    prices = jnp.where(amount == 0, network.empty_price, jnp.maximum(prices, network.empty_price))
    return jnp.where(jnp.isnan(amount), jnp.nan, prices), change, search


def _between_jumps(price: Columns, jumps: Float[Array, "n k"], passed: Bool[Array, "n k"]) -> Columns:
    """Undo any rounding that put `price` on another side of a jump than its `t` is."""
    lowest = jax.vmap(largest)(jnp.where(passed, jumps + resolution(jumps), -jnp.inf))
    highest = jax.vmap(smallest)(jnp.where(passed, jnp.inf, jumps - resolution(jumps)))
    return jnp.clip(price, lowest, highest)
