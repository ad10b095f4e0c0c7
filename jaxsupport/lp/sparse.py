"""A matrix kept as its nonzero entries, on a pattern that is fixed at compile time."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsupport.core.checks import Data, as_array, owned
from jaxsupport.core.record import shaped, static


class Pattern:
    """The places `i * n + j` of a matrix's entries, in rising order. It is hashable."""

    def __init__(self, shape: tuple[int, int], places: np.ndarray) -> None:
        self.shape, self._bytes = shape, places.astype(np.int64).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and (self.shape, self._bytes) == (other.shape, other._bytes)

    def __hash__(self) -> int:
        return hash((self.shape, self._bytes))

    def __repr__(self) -> str:
        return f"Pattern({len(self.places):,} entries in {self.shape})"

    @property
    def places(self) -> np.ndarray:
        """The places."""
        return np.frombuffer(self._bytes, np.int64)

    @functools.cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of entries of each column, and the row of its last."""
        rows, columns = np.divmod(self.places, self.shape[1])
        last = np.zeros(self.shape[1], np.int64)
        last[columns] = rows
        return np.bincount(columns, minlength=self.shape[1]), last

    def index(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries are among the places; the number of places for one that is not there."""
        wanted, size = rows.astype(np.int64) * self.shape[1] + columns, len(self.places)
        index = np.minimum(np.searchsorted(self.places, wanted), size - 1)
        return np.where((self.places[index] == wanted) & (columns >= 0), index, size).astype(np.int32)


class Sparse(Data):
    """The `values` of a matrix at the places of its `pattern`."""

    values: Float[Array, " entries"] = shaped("entries")
    pattern: Pattern = static(
        to_json=lambda pattern: (pattern.shape, pattern.places.tolist()),
        from_json=lambda pair: Pattern(tuple(pair[0]), np.array(pair[1])),
    )

    _stands_for_array = True

    @classmethod
    def of(cls, name: str, matrix: Any) -> "Sparse":
        """A copy of a SciPy matrix or a plain array, which the user has passed as `name`."""
        import scipy.sparse

        entries = scipy.sparse.csr_array(
            matrix if hasattr(matrix, "tocsr") else np.asarray(matrix), copy=True
        )
        entries.sum_duplicates()
        entries.eliminate_zeros()
        entries = entries.tocoo()
        places = entries.row.astype(np.int64) * entries.shape[1] + entries.col
        return cls(owned(as_array(name, entries.data)), Pattern(entries.shape, places))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the dense matrix."""
        return *self.values.shape[:-1], *self.pattern.shape

    def times(self, x: Float[Array, " n"]) -> Float[Array, " m"]:
        """`A @ x`, by the library that holds the values."""
        (m, n), places = self.pattern.shape, self.pattern.places
        terms = self.values * x[places % n]
        if isinstance(terms, np.ndarray):
            return np.bincount(places // n, terms, m).astype(terms.dtype)  # type: ignore[return-value]
        return jnp.zeros(m, terms.dtype).at[places // n].add(terms)

    def dense(self) -> Float[Array, "... m n"]:
        """The matrix with its zeros filled in, by the library that holds the values."""
        if not hasattr(self.values, "shape"):  # A tree of something else, such as axes for `vmap`.
            return self.values
        batch, shape = self.values.shape[:-1], self.pattern.shape
        rows, columns = np.divmod(self.pattern.places, shape[1])
        if isinstance(self.values, np.ndarray):
            matrix = np.zeros((*batch, *shape), self.values.dtype)
            matrix[..., rows, columns] = self.values
            return matrix
        return jnp.zeros((*batch, *shape), self.values.dtype).at[..., rows, columns].set(self.values)
