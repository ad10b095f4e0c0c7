"""The choice of a support's form."""

from jaxtyping import Array, Float

from jaxsupport.lp.support.interface import Matrix
from jaxsupport.lp.support.tall import TallMatrix
from jaxsupport.lp.support.wide import WideMatrix


def matrix_of(A: Float[Array, "m n"]) -> Matrix:
    """`A` in the form whose supports have the smaller inverse."""
    m, n = A.shape
    return TallMatrix(A.T) if m > n else WideMatrix(A)
