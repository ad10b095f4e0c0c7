"""The transport method's tolerances, for the working precision."""

from typing import NamedTuple

from jaxsupport.core.precision import by_precision


class Tolerances(NamedTuple):
    """Each is relative to a scale that is named where it is used."""

    balance: float
    flow: float
    unit_cycle: float
    estimate: float
    rounding: float
    feasibility: float
    gap: float
    kink: float
    largest_slope: float
    least_price: float
    least_amount: float


def tolerances() -> Tolerances:
    """The tolerances in float64 or float32."""
    return Tolerances(
        # The defining equation is a sum over a tree, and no root makes it smaller than that sum's rounding.
        balance=by_precision(1e-14, 4e-7),
        # A flow that would end this little below zero is noise, and must not push its arc out. It is
        # well above `balance`, by which amounts at kinks may shift, or an entering arc could leave for ever.
        flow=by_precision(2e-13, 2e-6),
        # Gains whose product round a cycle is this near to 1 differ from it by rounding alone.
        unit_cycle=by_precision(1e-13, 2e-6),
        # Above the rounding of prices along a path, so that a tie never enters; well below `gap`.
        estimate=by_precision(1e-12, 1e-6),
        # How far rounding alone may have moved a delivered amount or a price.
        rounding=by_precision(4e-12, 4e-6),
        # Rows are rescaled to their supply at the end, so that only the rounding of one sum is left.
        feasibility=by_precision(1e-12, 1e-5),
        # A tenth of the accuracy that the documentation promises.
        gap=by_precision(1e-10, 1e-5),
        # How far to each side of an amount to look for a kink: past `rounding`, yet too near to bend.
        kink=by_precision(1e-10, 2e-5),
        # Stands for an infinite slope. Its products with gains and supplies must not overflow.
        largest_slope=by_precision(1e100, 1e20),
        # The root search cannot tell a smaller price from zero, so it is zero.
        least_price=by_precision(1e-270, 1e-26),
        # A function's slope is taken no nearer to zero than this, whose square is still a normal number.
        least_amount=by_precision(1e-100, 1e-18),
    )
