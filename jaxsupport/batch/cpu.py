"""Streaming a batch through a CPU's cores.

One call of a program keeps one core of each device busy, so threads call it side by side. CPU arrays are
NumPy's to view at no cost, and so blocks are cut and joined there, where nothing has to be compiled.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxsupport.batch import cores
from jaxsupport.batch.job import Job
from jaxsupport.batch.program import Program, Target

_ALIGNMENT = 64  # XLA takes host memory without a copy if it starts at a multiple of this.
_SMALL_BYTES = 2**14  # Up to this size, a copy in each call costs less than placing an array once.
_SMALLEST_SHARE = 8  # A call for less than this fraction of a block is not worth its overhead.


def stream(
    job: Job, target: Target, program: Program, leaves: Sequence[Any], total: int, done: Callable[[int], None]
) -> list[np.ndarray]:
    """The leaves of the batch's solution. `done` is told of each number of instances that is solved."""
    count, block = len(target.devices), program.block
    sources = [
        np.asarray(leaf) if mapped else _shared(leaf, program)
        for leaf, mapped in zip(leaves, job.mapped, strict=True)
    ]
    results = [_empty((total, *x.shape), x.dtype) for x in jax.tree.leaves(program.solution)]

    def solve(span: range) -> None:
        shares = _split(span, count)
        inputs = [_blocks(x, shares, block) if m else x for x, m in zip(sources, job.mapped, strict=True)]
        with jax.enable_x64(target.x64), jax.transfer_guard("allow"):
            outputs = program.run(np.array([len(share) for share in shares], np.int32), *inputs)
            for result, output in zip(results, map(np.asarray, outputs), strict=True):
                for k, share in enumerate(shares):
                    result[share.start : share.stop] = output[k * block : k * block + len(share)]
        done(len(span))

    workers = math.ceil(len(cores.available()) / count)
    cores.share(
        solve,
        list(spans(total, count * block, workers)),
        workers,
        bind=cores.is_synchronous(target.devices[0]),
    )
    return results


def spans(total: int, most: int, workers: int) -> Iterator[range]:
    """`range(total)` in pieces of at most `most`, which shrink so that the workers end together."""
    start = 0
    workers = max(1, min(workers, total * _SMALLEST_SHARE // most))
    while start < total:
        # Each round has a piece for each worker, and takes half of what is left until that fits in one.
        left = total - start
        size = min(workers * most, left if left <= workers * most or workers == 1 else math.ceil(left / 2))
        yield from filter(None, _split(range(start, start + size), workers))
        start += size


def _split(span: range, count: int) -> list[range]:
    """`span` in `count` pieces of nearly one length."""
    return [span[len(span) * k // count : len(span) * (k + 1) // count] for k in range(count)]


def _shared(leaf: Any, program: Program) -> Any:
    """`leaf` where the program wants it, so that no call has to copy it."""
    leaf = np.asarray(leaf)
    return leaf if leaf.nbytes <= _SMALL_BYTES else jax.device_put(leaf, program.whole, may_alias=True)


def _blocks(source: np.ndarray, shares: list[range], block: int) -> np.ndarray:
    """A block for each device, beginning with its share of `source`. What follows that is never read."""
    size = len(shares) * block
    view = source[shares[0].start : shares[0].start + size]
    in_place = len(view) == size and all(len(share) == block for share in shares[:-1])
    if in_place and view.ctypes.data % _ALIGNMENT == 0:
        return view
    blocks = _empty((size, *source.shape[1:]), source.dtype)
    for k, share in enumerate(shares):
        blocks[k * block : k * block + len(share)] = source[share.start : share.stop]
    return blocks


def _empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """`np.empty`, aligned for XLA."""
    memory = np.empty(math.prod(shape) * dtype.itemsize + _ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)
