"""`jax.vmap` of a solver, run a chunk at a time.

Plain `vmap` of a loop makes every instance wait for the slowest, and falls out of cache. On a CPU the best
chunk is one instance, with the whole loop over them in one kernel. Elsewhere it is as many as fit.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsupport.core.kernel import as_one_kernel, obstacles
from jaxsupport.core.platform import schedule

Level = tuple[int, tuple[bool, ...]]
"""One enclosing `vmap`: its size, and which leaves it maps."""


def chunked(build: Callable[..., Callable[..., Any]], instance_bytes: Callable[..., int], *args: Any) -> Any:
    """Solve one instance, such that any nest of `vmap`s around the call becomes one loop over chunks.

    Args:
        build: Takes `args` with None for every leaf that varies over the batch, does the work that all
            instances share, and returns the function that solves one instance from its `args`.
        instance_bytes: The working memory of one instance, from the same view of `args`.
        *args: Pytrees of arrays.
    """
    leaves, tree = jax.tree.flatten(args)

    def under(levels: tuple[Level, ...]) -> Callable[..., Any]:
        @jax.custom_batching.custom_vmap
        def call(*leaves: Array) -> Any:
            varies = [any(mapped[k] for _, mapped in levels) for k in range(len(leaves))]
            shared = tree.unflatten([None if v else leaf for v, leaf in zip(varies, leaves, strict=True)])
            solve = build(*shared)
            return _run(lambda *xs: solve(*tree.unflatten(xs)), leaves, levels, instance_bytes(*shared))

        @call.def_vmap
        def rule(size: int, mapped: list[bool], *leaves: Array) -> tuple[Any, Any]:
            result = under(((size, tuple(mapped)), *levels))(*leaves)
            return result, jax.tree.map(lambda _: True, result)

        return call

    return under(())(*leaves)


def _lanes(total: int, instance_bytes: int) -> int:
    """The width of a chunk: as wide as fits, and such that the chunks divide the batch nearly evenly."""
    plan = schedule()
    widest = max(1, min(plan.max_lanes, plan.chunk_bytes // max(instance_bytes, 1)))
    return math.ceil(total / math.ceil(total / widest))


def _run(
    solve: Callable[..., Any], leaves: Sequence[Array], levels: tuple[Level, ...], instance_bytes: int
) -> Any:
    """`solve` of every instance. A leaf has one leading axis for each level that maps it."""
    sizes = tuple(size for size, _ in levels)
    total = math.prod(sizes)
    owners = [[i for i, (_, mapped) in enumerate(levels) if mapped[k]] for k in range(len(leaves))]
    one = [jax.ShapeDtypeStruct(x.shape[len(own) :], x.dtype) for x, own in zip(leaves, owners, strict=True)]
    if total == 0:
        return jax.tree.map(lambda x: jnp.zeros(sizes + x.shape, x.dtype), jax.eval_shape(solve, *one))

    def pick(leaves: Sequence[Array], flat: Array) -> list[Array]:
        # Each leaf is indexed by its own levels alone, so that what a level shares is not copied along it.
        index = [
            jax.lax.rem(jax.lax.div(flat, np.int32(math.prod(sizes[i + 1 :]))), np.int32(size))
            for i, size in enumerate(sizes)
        ]
        return [
            leaf.at[tuple(index[i] for i in own)].get(mode="promise_in_bounds") if own else leaf
            for leaf, own in zip(leaves, owners, strict=True)
        ]

    def one_by_one(*leaves: Array) -> Any:
        results = jax.lax.map(lambda k: solve(*pick(leaves, k)), jnp.arange(total, dtype=jnp.int32))
        return jax.tree.map(lambda x: x.reshape(sizes + x.shape[1:]), results)

    if schedule().one_kernel and not obstacles(solve, *one):
        return as_one_kernel(one_by_one if levels else solve, *leaves)
    if not levels:
        return solve(*leaves)

    lanes = _lanes(total, instance_bytes)
    batched = jax.vmap(solve, [0 if own else None for own in owners])
    # The last chunk is filled with repeats of the last instance.
    indices = jnp.minimum(jnp.arange(-(-total // lanes) * lanes, dtype=jnp.int32), total - 1)
    chunks = jax.lax.map(lambda flat: batched(*pick(leaves, flat)), indices.reshape(-1, lanes))
    return jax.tree.map(
        lambda x: x.reshape(len(indices), *x.shape[2:])[:total].reshape(sizes + x.shape[2:]), chunks
    )
