"""The buffer that holds a path. A piece keeps `O(m)` numbers and a bit for each variable; the data has the rest."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt

from jaxsupport.core.precision import finite
from jaxsupport.lp.form import bounds
from jaxsupport.parametric.problem import ParametricLP, rates

_WORD = 32


class Piece(NamedTuple):
    """One support and its solution, in the user's units. A buffer has one more leading axis.

    Attributes:
        variables: The support.
        sides: The bits of `Walk.at_upper`.
        values: The intercepts and the rates of the support variables.
        duals: The rows' duals, for a minimisation.
    """

    variables: Int[Array, " m"]
    sides: UInt[Array, " words"]
    values: Float[Array, "2 m"]
    duals: Float[Array, " m"]


class Edge(NamedTuple):
    """Why a knot is where it is. Only the derivative reads it.

    Attributes:
        variable: The support variable that is at a bound there.
        at_upper: Whether that is its upper bound.
        normal: How fast the knot moves as each row is pushed.
    """

    variable: Int[Array, ""]
    at_upper: Bool[Array, ""]
    normal: Float[Array, " m"]


def empty_buffers(size: int, m: int, n: int, dtype: np.dtype) -> tuple[Piece, Edge]:
    """Room for `size` pieces and for their knots' edges."""
    return Piece(
        jnp.zeros((size, m), jnp.int32),
        jnp.zeros((size, -(-(m + n) // _WORD)), jnp.uint32),
        jnp.zeros((size, 2, m), dtype),
        jnp.zeros((size, m), dtype),
    ), Edge(jnp.zeros(size + 1, jnp.int32), jnp.zeros(size + 1, np.bool_), jnp.zeros((size + 1, m), dtype))


def pack(flags: Bool[Array, " N"]) -> UInt[Array, " words"]:
    """32 flags to a word."""
    words = jnp.pad(flags, (0, -len(flags) % _WORD)).reshape(-1, _WORD).astype(jnp.uint32)
    return jnp.sum(words << jnp.arange(_WORD, dtype=jnp.uint32), axis=1, dtype=jnp.uint32)


def unpack(words: UInt[Array, " words"], size: int) -> Bool[Array, " size"]:
    """The flags that `pack` was given."""
    return ((words[:, None] >> jnp.arange(_WORD, dtype=jnp.uint32)) & 1).reshape(-1)[:size] == 1


def positions(piece: Piece, size: int) -> Int[Array, " size"]:
    """The position of each variable in the support, or -1."""
    places = jnp.arange(len(piece.variables), dtype=jnp.int32)
    return (
        jnp.full(size, -1, jnp.int32)
        .at[piece.variables]
        .set(places, mode="drop", wrap_negative_indices=False)
    )


def held(problem: ParametricLP, at_upper: Bool[Array, " N"]) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """The intercepts and the rates of the variables when held at these bounds; zeros for a free variable."""
    level = jnp.where(at_upper, *bounds(problem.lp)[::-1])
    return finite(level), jnp.where(jnp.isfinite(level), jnp.where(at_upper, *rates(problem)[::-1]), 0)


def plan_line(problem: ParametricLP, piece: Piece) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """The intercept and the rate of a piece's `(x, A @ x)`."""
    size = sum(problem.lp.A.shape)
    places, outside = positions(piece, size), held(problem, unpack(piece.sides, size))
    level, rate = (jnp.where(places >= 0, v[places], h) for v, h in zip(piece.values, outside, strict=True))
    return level, rate
