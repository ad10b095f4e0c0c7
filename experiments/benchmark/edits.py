"""What a warm solver must be told to go from one LP to the next."""

from typing import NamedTuple

import numpy as np


class Edit(NamedTuple):
    """The entries that change: `(indices, costs)`, and `(indices, lower, upper)` for rows and for columns."""

    costs: tuple
    rows: tuple
    columns: tuple


class Editor:
    """Turns LPs into edits, each from the LP before it, also across calls.

    The very first edit sets everything, so the whole sequence may be played again and again.
    """

    def __init__(self):
        self.last = (np.nan,) * 3

    def __call__(self, lps):
        groups = [lps.c], [lps.row_lower, lps.row_upper], [lps.lower, lps.upper]
        edits = []
        for k in range(len(lps)):
            current = [np.array([array[k] for array in group]) for group in groups]
            edits.append(Edit(*map(_changes, self.last, current)))
            self.last = current
        return edits


def _changes(old, new):
    indices = np.flatnonzero(np.any(new != old, 0)).astype(np.int32)
    return indices, *(values[indices] for values in new)
