"""Both modes and their own derivative, from one compiled program, beside finite differences."""

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

STEP = 1e-6


class Derivatives:
    """The derivatives of `outputs(inputs)`, a vector, for a list of inputs of one shape."""

    def __init__(self, outputs, like):
        _, unravel = ravel_pytree(like)

        def first_order(flat):
            value, linear = jax.linearize(lambda flat: outputs(unravel(flat)), flat)
            transposed = jax.linear_transpose(linear, flat)
            forward = jax.vmap(linear, out_axes=1)(np.eye(len(flat)))
            return value, forward, jax.vmap(transposed)(np.eye(len(value)))[0]

        self._all = jax.jit(jax.vmap(lambda flat, direction: jax.jvp(first_order, (flat,), (direction,))))

    def at(self, flat, directions):
        """The value and both Jacobians, and their derivatives along `directions`, for each row of `flat`."""
        return jax.device_get(self._all(flat, directions))

    def check(self, inputs, moves, healthy):
        """Compare with central differences along each of `moves`, a list like `inputs` of directions."""
        flat = np.stack([ravel_pytree(one)[0] for one in inputs])
        for move in moves:
            direction = np.broadcast_to(ravel_pytree(move)[0], flat.shape)
            (_, forward, reverse), (slope, _, curvature) = self.at(flat, direction)
            (ahead, _, reverse_ahead), _ = self.at(flat + STEP * direction, direction)
            (behind, _, reverse_behind), _ = self.at(flat - STEP * direction, direction)
            assert np.isfinite(reverse).all()
            assert np.isfinite(curvature).all()
            assert_allclose(forward, reverse, rtol=1e-9, atol=1e-9)
            with np.errstate(invalid="ignore"):
                difference = np.nan_to_num(ahead - behind) / (2 * STEP)
            assert_allclose(slope[healthy], difference[healthy], rtol=1e-6, atol=1e-6)
            assert_allclose(forward @ direction[0], slope, rtol=1e-9, atol=1e-9)
            second = (reverse_ahead - reverse_behind) / (2 * STEP)
            assert_allclose(curvature[healthy], second[healthy], rtol=1e-5, atol=1e-5)
        return reverse


def moves_by_field(rng, like, together):
    """A random direction for each leaf. Each pair in `together` moves alike, as an equality needs."""
    leaves, tree = jax.tree.flatten_with_path(like)
    names = [jax.tree_util.keystr(path[-1:], simple=True) for path, _ in leaves]
    for name, (_, leaf) in zip(names, leaves, strict=True):
        if name in together.values():
            continue
        change = rng.normal(size=np.shape(leaf))
        moved = (name, together.get(name))
        yield tree.unflatten(
            [
                change if other in moved else np.zeros(np.shape(x))
                for other, (_, x) in zip(names, leaves, strict=True)
            ]
        )
