"""The support, or basis: linear algebra only. Each form of it implements `Matrix` and `Support`."""

from jaxsupport.lp.support.forms import matrix_of
from jaxsupport.lp.support.install import install
from jaxsupport.lp.support.interface import Column, Matrix, Row, Support

__all__ = ["Column", "Matrix", "Row", "Support", "install", "matrix_of"]
