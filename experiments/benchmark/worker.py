"""A solver in a process of its own, pinned to its cores, where it can be timed, and ended if it hangs."""

import contextlib
import multiprocessing
import os
import pkgutil
import time

LEAST_SECONDS = 0.1
"""A shorter pass is repeated until this much time has gone by, so that the clock's noise is small."""


class WorkerError(Exception):
    """A solver is missing, raised an error, crashed or ran out of time."""


def available_cores():
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


class Session:
    """The calls that a worker answers."""

    def call(self, function):
        return pkgutil.resolve_name(function)()

    def load(self, contestant, batches):
        """Build a contestant and solve the batches once. Returns the seconds of that first pass."""
        self.contestant = pkgutil.resolve_name(f"experiments.benchmark.{contestant}")(batches[0])
        self.prepared = [self.contestant.prepare(batch) for batch in batches]
        return self.time(0)

    def time(self, least=LEAST_SECONDS, method="solve"):
        """The seconds of one pass over the batches."""
        solve, passes, start = getattr(self.contestant, method), 0, time.perf_counter()
        while not passes or time.perf_counter() - start < least:
            self.results = [solve(prepared) for prepared in self.prepared]
            passes += 1
        return (time.perf_counter() - start) / passes

    def read(self):
        """The answers of the last pass, batch by batch."""
        return [self.contestant.read(result) for result in self.results]


def _serve(connection, cores):
    # Libraries size their thread pools when they are first imported, which is after this.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)
    os.environ |= {"JAX_ENABLE_X64": "1", "JAX_ENABLE_COMPILATION_CACHE": "0"}
    session = Session()
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            method, arguments = connection.recv()
            try:
                connection.send((getattr(session, method)(*arguments), None))
            except Exception as error:
                connection.send((None, f"{type(error).__name__}: {error}".splitlines()[0][:200]))


class Worker:
    """A `Session` in another process, which starts when it is first needed and again after a failure."""

    def __init__(self, cores, time_limit):
        self.cores, self.time_limit, self.process = cores, time_limit, None

    def send(self, method, *arguments):
        """Start a call without waiting for it."""
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.connection, theirs = context.Pipe()
            self.process = context.Process(target=_serve, args=(theirs, self.cores), daemon=True)
            self.process.start()
            theirs.close()
        self.connection.send((method, arguments))

    def receive(self):
        """The result of the call that was sent."""
        if not self.connection.poll(self.time_limit):
            self.close()
            raise WorkerError(f"over the limit of {self.time_limit:g} s")
        try:
            result, error = self.connection.recv()
        except (EOFError, ConnectionError):
            self.close()
            raise WorkerError("its process died") from None
        if error:
            raise WorkerError(error)
        return result

    def __call__(self, method, *arguments):
        self.send(method, *arguments)
        return self.receive()

    def close(self):
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.process = None
