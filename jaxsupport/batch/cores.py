"""Threads that each keep to cores of their own.

A block takes milliseconds, and the operating system can take as long to move one of two busy threads to an
idle core. So each worker is bound to its share of the cores, and runs the compiled code itself.
"""

import concurrent.futures
import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any


def available() -> list[int]:
    """The cores that the calling thread may use."""
    return sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def share(work: Callable[[Any], None], tasks: Sequence[Any], workers: int, *, bind: bool) -> None:
    """Do `tasks` on several threads. An error or Ctrl-C drops those that have not begun.

    With `bind` no two of the threads share a core. Threads that `work` starts would inherit that.
    """
    waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for task in tasks:
        waiting.put(task)
    cores, workers, stop = available(), min(workers, len(tasks)), threading.Event()

    def drain(own: list[int]) -> None:
        with contextlib.suppress(AttributeError, OSError):  # Only Linux has it, and a sandbox may refuse.
            os.sched_setaffinity(0, own)
        with contextlib.suppress(queue.Empty):
            while not stop.is_set():
                work(waiting.get_nowait())

    try:
        running = [_pool().submit(drain, cores[k::workers] if bind else cores) for k in range(workers)]
        for worker in concurrent.futures.as_completed(running):
            worker.result()
    finally:
        stop.set()


@functools.cache
def _pool() -> concurrent.futures.ThreadPoolExecutor:
    # Threads start only as they are needed. The spare ones serve callers on other threads.
    return concurrent.futures.ThreadPoolExecutor(4 * (os.cpu_count() or 1), thread_name_prefix="jaxsupport")
