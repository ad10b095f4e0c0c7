"""`jax.vmap` of a solver, run a cache-sized chunk at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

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
            if not levels:
                return solve(*shared)
            batched = jax.vmap(lambda *xs: solve(*tree.unflatten(xs)), [0 if v else None for v in varies])
            return _map_chunks(batched, leaves, levels, instance_bytes(*shared))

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


def _map_chunks(
    batched: Callable[..., Any], leaves: Sequence[Array], levels: tuple[Level, ...], instance_bytes: int
) -> Any:
    sizes = tuple(size for size, _ in levels)
    total = math.prod(sizes)
    owners = [[i for i, (_, mapped) in enumerate(levels) if mapped[k]] for k in range(len(leaves))]
    if total == 0:
        one = [
            jax.ShapeDtypeStruct((1, *leaf.shape[len(own) :]), leaf.dtype) if own else leaf
            for leaf, own in zip(leaves, owners, strict=True)
        ]
        empty = jax.eval_shape(batched, *one)
        return jax.tree.map(lambda x: jnp.zeros(sizes + x.shape[1:], x.dtype), empty)
    lanes = _lanes(total, instance_bytes)

    def solve_chunk(first: Array) -> Any:
        # The last chunk is filled with repeats of the last instance. Each leaf is indexed by its own levels
        # alone, so that what is shared within a level is not copied along it.
        index = jnp.unravel_index(jnp.minimum(first + jnp.arange(lanes, dtype=first.dtype), total - 1), sizes)
        return batched(
            *(
                leaf.at[tuple(index[i] for i in own)].get(mode="promise_in_bounds") if own else leaf
                for leaf, own in zip(leaves, owners, strict=True)
            )
        )

    chunks = jax.lax.map(solve_chunk, jnp.arange(0, total, lanes, dtype=jnp.int32))
    return jax.tree.map(
        lambda x: x.reshape(x.shape[0] * lanes, *x.shape[2:])[:total].reshape(sizes + x.shape[2:]), chunks
    )
