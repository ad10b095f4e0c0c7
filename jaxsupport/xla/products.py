"""Products of a vector and a matrix of very few rows.

XLA's CPU backend gives these a plain scalar loop that adds up in memory, at about 4 ns an entry.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsupport.xla.reductions import total
from jaxsupport.xla.schedule import in_kernel

_FEW_ROWS = 3  # From four on, XLA vectorises the product.
_LONG = 16  # Shorter rows are not worth the added code.


def is_thin_product(a: Float[Array, "..."], b: Float[Array, "..."]) -> bool:
    """Whether `a @ b` is such a product, inside a solver's kernel."""
    if sorted((a.ndim, b.ndim)) != [1, 2] or not in_kernel():
        return False
    rows, columns = (a if a.ndim == 2 else b).shape
    return 0 < rows <= _FEW_ROWS and columns >= _LONG


def thin_product(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, " k"]:
    """`a @ b`, a row at a time."""
    if a.ndim == 2:
        return jnp.stack([total(row * b) for row in a])
    first, *rest = (weight * row for weight, row in zip(a, b, strict=True))
    return sum(rest, first)
