"""What the benchmark asks of a solver."""


class Contestant:
    """A solver, built once for a workload from its first batch. Only `solve` is timed.

    Other solvers are not charged for putting the data in their format, nor for reading their results.
    """

    def __init__(self, like):
        pass

    def prepare(self, batch):
        """The batch as `solve` takes it."""
        return batch

    def solve(self, prepared):
        """Solve the batch, and return only when it is done."""
        raise NotImplementedError

    def read(self, result):
        """A dictionary of NumPy arrays, a row an instance: `solved`, and `x` or `objective`."""
        return result

    def run(self, batch):
        """All three in turn."""
        return self.read(self.solve(self.prepare(batch)))
