"""The progress bar."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_PATIENCE = 1.0  # Seconds of work before a bar appears unasked.


@contextlib.contextmanager
def reporting(total: int, progress: bool | None) -> Iterator[Callable[[int], None]]:
    """A function for any thread to call with the number of instances that it has just solved."""
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    if not (on_terminal if progress is None else progress):
        yield lambda count: None
        return

    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(total=total, desc="Solving", unit=" instances", delay=0 if progress else _PATIENCE) as bar:

        def done(count: int) -> None:
            with lock:
                bar.update(count)

        yield done
