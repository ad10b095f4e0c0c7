"""The form for LPs with no more rows than variables: the revised simplex method's `m x m` inverse of `B`."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot
from jaxsupport.core.record import shaped
from jaxsupport.lp.support.interface import Column, Matrix, Row, Subset, Support
from jaxsupport.lp.support.inverse import exchanged, inverted
from jaxsupport.xla.reductions import is_index, largest, put, take, total


class WideMatrix(Matrix):
    """`A` as the user gave it."""

    entries: Float[Array, "m n"] = shaped("m n")

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[-2], self.entries.shape[-1]

    def times(self, x: Float[Array, " n"]) -> Float[Array, " m"]:
        return dot(self.entries, x)

    def transposed_times(self, y: Float[Array, " m"]) -> Float[Array, " n"]:
        return dot(y, self.entries)

    def map(
        self,
        function: Callable[..., Array],
        by_row: Float[Array, " m"] | None = None,
        by_column: Float[Array, " n"] | None = None,
    ) -> Self:
        values = () if by_row is None or by_column is None else (by_row[:, None], by_column[None, :])
        return self._replace(entries=function(self.entries, *values))

    def slack_support(self, wanted: Bool[Array, " N"] | None = None) -> "WideSupport":
        m, n = self.shape
        positions = jnp.maximum(jnp.arange(-n, m, dtype=jnp.int32), -1)
        inverse = -jnp.eye(m, dtype=self.entries.dtype)
        return WideSupport(jnp.arange(n, n + m, dtype=jnp.int32), positions, inverse)

    def factorised(self, variables: Int[Array, " m"]) -> "WideSupport":
        """The support of `variables`, by a library's inverse. That is for derivatives: it fits no kernel."""
        m, n = self.shape
        positions = jnp.full(n + m, -1, jnp.int32).at[variables].set(jnp.arange(m, dtype=jnp.int32))
        return WideSupport(variables, positions, inverted(jax.vmap(self.column, out_axes=1)(variables)))

    def column(self, variable: Int[Array, ""]) -> Float[Array, " m"]:
        """`M[:, variable]`."""
        m, n = self.shape
        own = -is_index(variable - n, m).astype(self.entries.dtype)
        return jnp.where(variable < n, take(self.entries, jnp.minimum(variable, n - 1), axis=1), own)


class WideSupport(Support):
    """`inverse @ M[:, basic]` is the identity.

    Attributes:
        basic: The variable at each of the `m` positions.
        positions: The position of each variable, or -1 outside the support.
    """

    basic: Int[Array, " m"]
    positions: Int[Array, " N"]
    inverse: Float[Array, "m m"]

    @property
    def variables(self) -> Int[Array, " m"]:
        return self.basic

    @property
    def members(self) -> Bool[Array, " N"]:
        return self.positions >= 0

    @property
    def rows(self) -> Subset:
        return Subset(self.basic)

    def row_index(self, variable: Int[Array, ""]) -> Int[Array, ""]:
        return jnp.maximum(take(self.positions, variable), 0)

    def solve(self, A: WideMatrix, b: Float[Array, " m"]) -> Float[Array, " N"]:
        return jnp.where(self.members, take(dot(self.inverse, b), jnp.maximum(self.positions, 0)), 0)

    def potentials(self, A: WideMatrix, cost: Float[Array, " N"]) -> Float[Array, " m"]:
        return dot(take(cost, self.basic), self.inverse)

    def row(self, A: WideMatrix, variable: Int[Array, ""]) -> Row:
        multipliers = -take(self.inverse, self.row_index(variable))
        entries = A.combine_rows(multipliers)
        others = self.members & ~is_index(variable, len(entries))
        error = largest(jnp.where(others, jnp.abs(entries), 0))
        return Row(
            variable, Subset(), ~self.members, entries, jnp.sqrt(total(multipliers * multipliers)), error
        )

    def column(self, A: WideMatrix, variable: Int[Array, ""]) -> Column:
        return Column(variable, -dot(self.inverse, A.column(variable)))

    def pivot(self, A: WideMatrix, row: Row, column: Column) -> Self:
        position = self.row_index(row.variable)
        return self._replace(
            basic=put(self.basic, position, column.variable),
            positions=put(put(self.positions, column.variable, position), row.variable, -1),
            inverse=exchanged(self.inverse, position, -column.entries),
        )

    def squared_norms(self, A: WideMatrix) -> Float[Array, " m"]:
        return dot(self.inverse * self.inverse, jnp.ones_like(self.inverse[0]))

    def inner_products(self, A: WideMatrix, row: Row) -> Float[Array, " m"]:
        return dot(self.inverse, take(self.inverse, self.row_index(row.variable)))

    def unscaled(self, A: WideMatrix, units: Float[Array, " N"]) -> Self:
        row_units = units[-len(self.basic) :]
        return self._replace(inverse=self.inverse * take(units, self.basic)[:, None] / row_units[None, :])

    def solve_bound(self, A: WideMatrix, sizes: WideMatrix, b: Float[Array, " m"]) -> Float[Array, " N"]:
        return self._replace(inverse=jnp.abs(self.inverse)).solve(sizes, b)

    def potentials_bound(self, sizes: WideMatrix, cost: Float[Array, " N"]) -> Float[Array, " m"]:
        return self._replace(inverse=jnp.abs(self.inverse)).potentials(sizes, cost)
