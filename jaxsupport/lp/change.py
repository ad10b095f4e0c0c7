"""The support change. Every method is a rule for which variable leaves, followed by this."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot
from jaxsupport.lp.form import column, combine_rows
from jaxsupport.lp.ratio import DualStep
from jaxsupport.lp.support import Support, pivot
from jaxsupport.xla.control import when
from jaxsupport.xla.reductions import largest, put, take, total

_ABOVE_NOISE = 16  # A pivot must stand this far above the errors seen in its own row.


class Leaving(NamedTuple):
    """A support variable that is to leave.

    Attributes:
        position: Its position in the support.
        sign: +1 if it leaves at its lower bound, -1 at its upper.
    """

    position: Int[Array, ""]
    sign: Float[Array, ""]


class Row(NamedTuple):
    """The leaving variable's row of the tableau.

    Attributes:
        entries: How much raising each variable moves the leaving one toward its bound.
        usable: Which entries may be pivots: outside the support, and clear of rounding.
        multipliers: The combination of the problem's rows that gives `entries`.
        size: The length of `multipliers`.
        drift: The row's largest error on the support, where it is known, over `size`.
    """

    entries: Float[Array, " N"]
    usable: Bool[Array, " N"]
    multipliers: Float[Array, " m"]
    size: Float[Array, ""]
    drift: Float[Array, ""]


def leaving_row(
    A: Float[Array, "m n"], support: Support, leaving: Leaving, least_pivot: Array | float
) -> Row:
    """The row of `leaving`. Pivots must exceed `least_pivot` times the size of its row of the inverse."""
    multipliers = -leaving.sign * take(support.inverse, leaving.position)
    entries = combine_rows(A, multipliers)
    size = jnp.sqrt(total(multipliers * multipliers))
    noise = largest(jnp.where(support.members & (support.positions != leaving.position), jnp.abs(entries), 0))
    usable = ~support.members & (jnp.abs(entries) > (jnp.maximum(least_pivot * size, _ABOVE_NOISE * noise)))
    return Row(entries, usable, multipliers, size, noise / size)


def expand(A: Float[Array, "m n"], support: Support, entering: Int[Array, ""]) -> Float[Array, " m"]:
    """The column of `entering` as a combination of the support's."""
    return dot(support.inverse, column(A, entering))


def change_support(
    A: Float[Array, "m n"],
    support: Support,
    estimates: Float[Array, " N"],
    leaving: Leaving,
    row: Row,
    step: DualStep,
    enabled: Bool[Array, ""] | None = None,
) -> tuple[Support, Float[Array, " N"]]:
    """The support and estimates once `step.entering` has replaced `leaving`, unless `enabled` is false."""

    def change(old: tuple[Support, Array]) -> tuple[Support, Array]:
        support, estimates = old
        moved = jnp.where(support.members, 0, estimates - step.length * row.entries)
        # An entering estimate of slightly the wrong sign is set to zero: a shift of its cost, which the next
        # pricing from the true costs takes back.
        moved = put(moved, step.entering, 0)
        moved = put(moved, take(support.variables, leaving.position), leaving.sign * step.length)
        return pivot(support, leaving.position, step.entering, expand(A, support, step.entering)), moved

    return change((support, estimates)) if enabled is None else when(enabled, change, (support, estimates))
