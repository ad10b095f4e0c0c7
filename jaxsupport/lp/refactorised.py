"""The final support of a large warm solve, for its derivative.

An instance that has borrowed its inverse has none to keep, and a copy for each would fill the memory. So it
keeps only its variables, and each solve with them repeats the pivots that lead there. The gradient of the
objective needs no such solve.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import finite
from jaxsupport.core.solver import if_shared
from jaxsupport.lp.derivative import Factors
from jaxsupport.lp.problem import LP
from jaxsupport.lp.start.scaling import Scaled, scale
from jaxsupport.lp.start.setup import Prepared, prepare_start
from jaxsupport.lp.start.warm import Start
from jaxsupport.lp.support import Matrix, Support, install, matrix_of
from jaxsupport.lp.support.install import bring_in
from jaxsupport.xla.chunks import chunked
from jaxsupport.xla.control import when
from jaxsupport.xla.schedule import forced

_Solve = Callable[[Scaled, Support, Array], Array]


class Refactorised(Support):
    """A support that gives only refined solves, in the user's units.

    Attributes:
        solved: Whether the instance has an optimum. If not, its solves give zeros.
        borrowed: Whether it got there on the inverse of the batch's anchor.
        origin: The LP and its start, which no instance's factors hold a copy of.
    """

    basic: Int[Array, " m"]
    inside: Bool[Array, " N"]
    solved: Bool[Array, ""]
    borrowed: Bool[Array, ""]
    origin: tuple[LP, Start] | None

    @classmethod
    def of(cls, support: Support, solved: Bool[Array, ""]) -> "Refactorised":
        """What is kept of `support`."""
        return cls(support.variables, support.members, solved, jnp.bool_(support.room is not None), None)

    @property
    def variables(self) -> Int[Array, " m"]:
        return self.basic

    @property
    def members(self) -> Bool[Array, " N"]:
        return self.inside

    def refined_solve(self, A: Matrix, b: Float[Array, " m"]) -> Float[Array, " N"]:
        return self._afresh(_solve, b, len(self.inside))

    def refined_potentials(self, A: Matrix, cost: Float[Array, " N"]) -> Float[Array, " m"]:
        return self._afresh(_potentials, cost, len(self.basic))

    def _afresh(self, solve: _Solve, vector: Array, size: int) -> Array:
        assert self.origin is not None
        whole = self.origin[1]

        def build(shared: LP, start: Start, *_: Any) -> tuple[Callable[..., Array], int]:
            prepared = prepare_start(shared, start) if if_shared(start, whole) else Prepared()
            working = (
                2 * min(len(self.basic), len(self.inside) - len(self.basic)) ** 2 * vector.dtype.itemsize
            )
            return lambda lp, _, kept, vector: _one(solve, prepared, lp, kept, vector, size), working

        origin = jax.lax.stop_gradient(self.origin)
        return chunked(build, *origin, self._replace(origin=None), vector, force=forced())


def restore(lp: LP, start: Start | None, factors: Factors) -> Factors:
    """`factors`, with the LP and its start if they need those."""
    if not isinstance(factors.support, Refactorised):
        return factors
    return factors._replace(support=factors.support._replace(origin=(lp, start)))


def _one(solve: _Solve, prepared: Prepared, lp: LP, kept: Refactorised, vector: Array, size: int) -> Array:
    scaled, anchor = prepared.scaled or scale(matrix_of(lp._matrix)), prepared.anchor
    A, result, left = scaled.A, jnp.zeros(size, vector.dtype), kept.solved

    def from_slacks(_: Array) -> Array:
        return solve(scaled, install(A, A.slack_support(), kept.inside, left), vector)

    if anchor is not None:
        near = left & kept.borrowed
        support = bring_in(
            A, anchor.support, jnp.where(near, kept.inside, anchor.support.members).astype(jnp.float32)
        )
        result = jnp.where(near, solve(scaled, support, vector), 0)
        left &= ~near
    return finite(when(left, from_slacks, result))


def _solve(scaled: Scaled, support: Support, b: Float[Array, " m"]) -> Float[Array, " N"]:
    return support.refined_solve(scaled.A, b / scaled.units[-len(b) :]) * scaled.units


def _potentials(scaled: Scaled, support: Support, cost: Float[Array, " N"]) -> Float[Array, " m"]:
    y = support.refined_potentials(scaled.A, cost * scaled.units)
    return y / scaled.units[-len(y) :]
