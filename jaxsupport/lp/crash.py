"""A first support for a solve that has no start."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsupport.core.precision import dot
from jaxsupport.core.reductions import some
from jaxsupport.lp.scaling import Scaled
from jaxsupport.lp.start import Opening

# The shorter a row, the likelier that a guess at its support variable is right. On networks and storage
# problems (3 or 4 entries a row) guessing saves over half of the steps; on assignment (10) it adds some.
_SHORT_ROW = 6
_LEAST_PIVOT = 0.1  # Nothing is lost by passing over a guess, so only well-conditioned ones are taken.


def crash(scaled: Scaled, lower: Float[Array, " N"], upper: Float[Array, " N"]) -> Opening:
    """Guess a variable for each short equality row, the widest first. `lower` and `upper` are scaled.

    An equality's own variable is fixed, and would have to leave anyway. The guess ignores the costs, so a
    batch that differs only in them makes it once. With an infinite bound it could cost a whole phase, for
    then not every support has a pseudo-plan, and none is made.
    """
    n = scaled.A.shape[1]
    widths = upper - lower
    rows = (widths[n:] == 0) & (scaled.row_counts <= _SHORT_ROW) & ~some(widths[:n] == jnp.inf)
    touched = dot(rows.astype(widths.dtype), jnp.abs(scaled.A)) > 0
    wanted = jnp.concat([jnp.where(touched, widths[:n], 0), ~rows])
    return Opening(jnp.zeros_like(widths), jnp.bool_(False), wanted, some(rows), _LEAST_PIVOT)
