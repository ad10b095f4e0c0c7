"""An explicit inverse. It makes every solve one matrix product and every pivot one outer product."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsupport.xla.reductions import is_index, take


def exchanged(
    inverse: Float[Array, "k k"], position: Int[Array, ""], expansion: Float[Array, " k"]
) -> Float[Array, "k k"]:
    """The inverse once column `position` of its matrix is a new one. `expansion` is `inverse` times that."""
    row = take(inverse, position) / take(expansion, position)
    # Zeroing the old row by a product keeps this one plain pass, which is made in place.
    here = is_index(position, len(inverse))
    keep, expansion = 1 - here.astype(row.dtype), jnp.where(here, -1, expansion)
    return keep[:, None] * inverse - expansion[:, None] * row[None, :]


def inverted(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """A fresh inverse. Partial pivoting is blind to the columns' units but not to the rows', so those go."""
    sizes = jnp.max(jnp.abs(matrix), axis=1)
    sizes = jnp.where(sizes > 0, sizes, 1)
    return jnp.linalg.inv(matrix / sizes[:, None]) / sizes[None, :]
