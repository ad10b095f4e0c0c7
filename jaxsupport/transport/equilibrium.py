"""The best prices and amounts on a support, if flows were free to turn negative."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxsupport.core.roots import Point, Trial, find_roots, resolution
from jaxsupport.transport.network import Network, Nodes, minima, sums, take
from jaxsupport.transport.penalty import Columns
from jaxsupport.transport.support import Potentials
from jaxsupport.transport.tolerances import tolerances


def equilibrium(
    network: Network, potentials: Potentials, delivered: Columns, unsent: Array, guess: Nodes, skip: Array
) -> tuple[Columns, Columns]:
    """Solve every tree's defining equation, and return each column's price and amount.

    The equation says that the amounts wanted at prices `p t + q` use up the tree's supply. It is written as
    `sum_j p_j (wanted_j - delivered_j) = sum_i p_i unsent_i`, whose terms are small near the root. Each
    column carries its own copy of its tree's search, so that all trees are solved together.

    Args:
        network: The problem.
        potentials: The support's potentials.
        delivered: What the plan delivers.
        unsent: The supply that rounding has left out of the plan.
        guess: Recent potentials.
        skip: Whether the instance has ended, and must not hold up the others.
    """
    m, size = len(unsent), len(guess)
    root, p, q = potentials.forest.root[m:], potentials.p[m:], potentials.q[m:]
    inverse = network.inverse

    def least_in_tree(values: Columns) -> Columns:
        return take(minima(size, root, values), root)

    held = take(sums(size, root, p * delivered), root)
    owed = take(sums(size, potentials.forest.root[:m], potentials.p[:m] * unsent), root)
    fixed = take(potentials.fixed, root)
    empty = ~fixed & (held <= 0)
    first = take(jnp.where(potentials.fixed, potentials.toll / potentials.loss, guess), root)
    if inverse.approach:
        pole = least_in_tree(-q / p)
        first = jnp.where(fixed, first, pole - jnp.abs(pole - first))
    if inverse.jumps is not None:
        jumps_at = (inverse.jumps - q[:, None]) / p[:, None]

    def evaluate(t: Columns) -> Trial:
        price = p * t + q
        if inverse.jumps is not None:
            passed = jumps_at <= t[:, None]
            price = jnp.where(fixed, price, _between_jumps(price, inverse.jumps, passed))
        amount, rate = network.wanted(price, delivered)
        residual, slope = take(
            sums(size, root, jnp.stack([p * (amount - delivered), p * p * rate], 1)), root
        ).T
        residual -= owed
        newton = -residual / slope
        proposal = t + newton
        if inverse.approach:
            proposal = jnp.where(t < pole, pole - (pole - t) * inverse.approach(newton / (pole - t)), pole)
        if inverse.jumps is not None:
            rising = residual < 0
            ahead = jnp.where(
                passed != rising[:, None], jnp.where(rising[:, None], jumps_at, -jumps_at), jnp.inf
            )
            jump = least_in_tree(jnp.min(ahead, axis=1))
            proposal = jnp.where(
                rising, jnp.minimum(proposal, jump), jnp.maximum(proposal, -jump - resolution(jump))
            )
        balanced = ~fixed & (jnp.abs(residual) <= tolerances().balance * held)
        # Spread what is left as one more Newton step would, so that the root's column need not take it all.
        amount = jnp.where(balanced & (slope > 0) & (slope < jnp.inf), amount + p * rate * newton, amount)
        return Trial(residual, amount, proposal, (balanced | fixed | empty | skip) & ~jnp.isnan(amount))

    infinite = jnp.full_like(first, jnp.inf)
    low = Point(-infinite, -held - owed, jnp.zeros_like(first))
    t, amount, _ = find_roots(evaluate, first, low, Point(infinite, infinite, network.limit))
    # A column that wants nothing may as well have the highest price at which that is so.
    prices = jnp.where(empty, network.empty_price, jnp.maximum(p * t + q, network.empty_price))
    return prices, jnp.where(empty, 0, amount)


def _between_jumps(price: Columns, jumps: Array, passed: Array) -> Columns:
    """Undo any rounding that put `price` on another side of a jump than its `t` is."""
    lowest = jnp.max(jnp.where(passed, jumps + resolution(jumps), -jnp.inf), axis=1)
    highest = jnp.min(jnp.where(passed, jnp.inf, jumps - resolution(jumps)), axis=1)
    return jnp.clip(price, lowest, highest)
