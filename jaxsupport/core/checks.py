"""Turning what users pass into arrays of known shape, or into an error that names the mistake."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsupport.core.precision import working_dtype
from jaxsupport.core.record import Record, shaped

__all__ = ["Data", "as_array", "check_flag", "check_memory", "shape_of", "shaped"]

MEMORY_LIMIT = 4 * 2**30
"""The most working memory, in bytes, that one instance may need. The methods are dense: long before this
a sparse solver is the better choice."""


class Data(Record):
    """A record of users' arrays, any of which may carry one leading batch axis."""

    def _batch_axes(self) -> Self:
        """The same tree with 0 for each leaf that has a batch axis and None for each shared leaf."""
        axes: dict[str, Any] = {}
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, Data):
                axes[field.name] = value._batch_axes()
            elif "axes" in field.metadata:
                axes[field.name] = 0 if np.ndim(value) > len(field.metadata["axes"]) else None
        return self._replace(**axes)

    def _batch_size(self) -> int | None:
        """The length of the batch axis, or None if no leaf has one."""
        sizes = jax.tree.map(
            lambda leaf, axis: None if axis is None else leaf.shape[0], self, self._batch_axes()
        )
        return next(iter(jax.tree.leaves(sizes)), None)

    def _set_arrays(self, sizes: Mapping[str, int], batch: int | None = None, **given: Any) -> None:
        """Convert and broadcast the `shaped` fields; for constructors only.

        Args:
            sizes: The length of each named axis.
            batch: The length of the batch axis, if a nested record has already set it.
            **given: What the user passed, by field. Fields declared as `Bool` take booleans.
        """
        fields = {field.name: field for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        arrays, shapes, source = {}, {}, "the rest of the problem"
        for name, value in given.items():
            axes = fields[name].metadata["axes"]
            boolean = "bool" in getattr(fields[name].type, "dtypes", ())
            array = arrays[name] = as_array(name, value, boolean=boolean)
            shape = shapes[name] = tuple(sizes[axis] for axis in axes)
            _check_shape(name, array.shape, axes, shape)
            if array.ndim > len(shape):
                if batch not in (None, array.shape[0]):
                    raise ValueError(
                        f"{name} has shape {array.shape}, a batch of {array.shape[0]}; "
                        f"expected a batch of {batch}, as in {source}"
                    )
                batch, source = array.shape[0], name
        # Where no array is shared, scalars take the batch axis too, so that `jax.vmap` can map every leaf.
        mapped = batch is not None and all(a.ndim == 0 or a.ndim > len(shapes[k]) for k, a in arrays.items())
        mapped = mapped and any(array.ndim > 0 for array in arrays.values()) and self._maps_scalars
        for name, array in arrays.items():
            leading = (batch,) if mapped or array.ndim > len(shapes[name]) else ()
            self._set(**{name: _broadcast(array, (*leading, *shapes[name]))})

    _maps_scalars = False


def as_array(name: str, value: Any, *, boolean: bool = False) -> Array | np.ndarray:
    """`value` in the working precision. Host data stays in NumPy, where nothing has to be compiled."""
    if hasattr(value, "toarray"):  # SciPy's sparse matrices
        value = value.toarray()
    expected = "booleans" if boolean else "real numbers"
    try:
        traced = any(isinstance(leaf, jax.Array) for leaf in _ends(value))
        array = jnp.asarray(value) if traced else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} is not a rectangular array of {expected}: {error}") from None
    kinds = (jnp.bool_, jnp.integer) if boolean else (jnp.bool_, jnp.integer, jnp.floating)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in kinds):
        found = "None" if value is None else f"a {type(value).__name__} of dtype {array.dtype}"
        raise TypeError(f"{name} is {found}; expected {expected}")
    with np.errstate(over="ignore"):  # A bound of 1e300 is infinite in float32.
        return array.astype(np.bool_ if boolean else working_dtype(), copy=False)


def shape_of(name: str, value: Any) -> tuple[int, ...]:
    """The shape of `value`, without making a sparse matrix dense."""
    return tuple(value.shape) if hasattr(value, "shape") else as_array(name, value).shape


def check_flag(name: str, value: Any) -> bool:
    """A Python boolean that is fixed at compile time."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} is {value!r}; expected True or False, the same for the whole batch")
    return bool(value)


def check_memory(what: str, numbers: int) -> None:
    """Refuse an instance whose working set of `numbers` floats is past `MEMORY_LIMIT`."""
    needed = numbers * working_dtype().itemsize
    if needed > MEMORY_LIMIT:
        raise ValueError(
            f"{what} is too large: the dense method needs about {needed / 2**30:,.1f} GiB of memory for one "
            f"instance, and the limit is {MEMORY_LIMIT / 2**30:.0f} GiB. Use a sparse solver such as HiGHS."
        )


def _ends(value: Any) -> list[Any]:
    """The entries of nested lists and tuples."""
    return jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]


def _check_shape(name: str, found: tuple[int, ...], axes: tuple[str, ...], shape: tuple[int, ...]) -> None:
    pairs = zip(reversed(found), reversed(shape), strict=False)
    if len(found) > len(shape) + 1 or any(have not in (1, want) for have, want in pairs):
        expected = f"a scalar, ({', '.join(axes)}) = {shape}" if axes else "a scalar"
        raise ValueError(f"{name} has shape {found}; expected {expected}, or that with a leading batch axis")


def _broadcast(array: Array | np.ndarray, shape: tuple[Any, ...]) -> Array:
    if isinstance(array, np.ndarray):
        return jnp.array(np.broadcast_to(array, shape))
    return array if array.shape == shape else jnp.broadcast_to(array, shape)
