"""CVXPY's boolean and integer variables."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsupport.integer.problem import IntegerLP
from jaxsupport.lp.problem import LP


class Integers:
    """Which entries of CVXPY's one canonical variable `x` are whole numbers.

    Attributes:
        columns: Their indices.
    """

    def __init__(self, x: Any) -> None:
        self._boolean, integer = (
            np.isin(np.arange(x.size), [place for (place,) in places])
            for places in (x.boolean_idx, x.integer_idx)
        )
        self._mask = self._boolean | integer
        self.columns = np.flatnonzero(self._mask)

    def restrict(self, lp: LP) -> LP | IntegerLP:
        """The problem of which `lp` is the canonical data. That leaves out a boolean's bounds."""
        if not len(self.columns):
            return lp
        lower = jnp.where(self._boolean & (lp.lower < 0), 0, lp.lower)
        upper = jnp.where(self._boolean & (lp.upper > 1), 1, lp.upper)
        return IntegerLP(lp._replace(lower=lower, upper=upper), self._mask)
