"""Reading and writing at an index by comparing it with every position.

Under `vmap`, an index that differs between instances makes a gather or a scatter. A TPU runs many of those
one instance at a time, and a GPU gives each scatter launches of its own and adds up in no fixed order. A
mask costs a pass over the array, but fuses with its neighbours and keeps all instances in step.
"""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, Shaped

Combination = Literal["set", "add", "min", "max"]


def read(x: Shaped[Array, "n ..."], index: Int[Array, "..."], axis: int) -> Shaped[Array, "..."]:
    """`jnp.take(x, index, axis, mode="clip")`."""
    size, spots = x.shape[axis], tuple(range(axis + 1, axis + 1 + index.ndim))
    here = _positions(jnp.clip(index, 0, size - 1), size)
    here = here.reshape((1,) * axis + here.shape + (1,) * (x.ndim - axis - 1))
    return _reduced("add", here, jnp.expand_dims(x, spots), axis)


def written(x: Shaped[Array, "n ..."], index: Int[Array, ""], value: Array) -> Shaped[Array, "n ..."]:
    """`x.at[index].set(value, mode="clip")`."""
    here = _positions(jnp.clip(index, 0, len(x) - 1), len(x))
    return jnp.where(jnp.expand_dims(here, range(1, x.ndim)), jnp.broadcast_to(value, x.shape), x)


def combined(
    how: Combination, x: Shaped[Array, "n ..."], indices: Int[Array, " k"], values: Shaped[Array, "k ..."]
) -> Shaped[Array, "n ..."]:
    """`x.at[indices].add(values)` and its like. To `set`, equal indices must have equal values."""
    here = jnp.expand_dims(_positions(indices, len(x)), range(1, x.ndim))
    new = _reduced("max" if how == "set" else how, here, jnp.moveaxis(values, 0, -1)[None], -1)
    if how == "set":
        return jnp.where(jnp.any(here, axis=-1), new, x)
    return {"add": jnp.add, "min": jnp.minimum, "max": jnp.maximum}[how](x, new)


def _positions(index: Int[Array, "..."], size: int) -> Bool[Array, "size ..."]:
    return jax.lax.broadcasted_iota(index.dtype, (size, *index.shape), 0) == index[None]


def _reduced(how: str, here: Bool[Array, "..."], values: Array, axis: int) -> Array:
    """The sum, least or largest of the `values` that are `here`. No other, not even a NaN, has a say."""
    if values.dtype == np.bool_:
        return jnp.all(~here | values, axis) if how == "min" else jnp.any(here & values, axis)
    if how == "add":
        return jnp.sum(jnp.where(here, values, 0), axis, values.dtype)
    ends: Any = (-np.inf, np.inf)
    if jnp.issubdtype(values.dtype, jnp.integer):
        ends = np.iinfo(values.dtype).min, np.iinfo(values.dtype).max
    reduce, neutral = (jnp.min, ends[1]) if how == "min" else (jnp.max, ends[0])
    return reduce(jnp.where(here, values, np.asarray(neutral, values.dtype)), axis, initial=neutral)
