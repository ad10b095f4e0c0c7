"""Immutable pytrees whose constructors may check their input."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Self, dataclass_transform

import jax


def static(**options: Any) -> Any:
    """Declare a field that is part of the tree's structure, and so is fixed at compile time."""
    return dataclasses.field(metadata={"static": True}, **options)


def shaped(axes: str) -> Any:
    """Declare a problem's array field by the names of one instance's axes, such as `"m n"`."""
    return dataclasses.field(metadata={"axes": tuple(axes.split())})


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, static, shaped))
class Record:
    """A frozen dataclass that is a pytree.

    JAX rebuilds pytrees around placeholders, axis numbers and cotangents, none of which would pass a
    constructor's checks. `jax.tree_util.register_dataclass` calls the constructor; this does not.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, eq=False, repr=False, init="__init__" not in vars(cls))  # type: ignore[call-overload]
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if field.name not in fixed]
        names = fixed + leaves
        keys = [jax.tree_util.GetAttrKey(name) for name in leaves]

        def flatten(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            values = vars(record)
            return [values[name] for name in leaves], tuple([values[name] for name in fixed])

        def flatten_with_keys(record: Record) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            children, structure = flatten(record)
            return list(zip(keys, children, strict=True)), structure

        def unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> Record:
            record = object.__new__(cls)
            vars(record).update(zip(names, (*structure, *children), strict=True))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def _set(self, **values: Any) -> None:
        """Fill in fields; for constructors only."""
        vars(self).update(values)

    def _replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, unchecked."""
        if unknown := changes.keys() - vars(self).keys():
            raise TypeError(f"{type(self).__name__} has no field {sorted(unknown)}")
        return assemble(type(self), **(vars(self) | changes))

    def __repr__(self) -> str:
        shown = (f"{name}={brief(value)}" for name, value in vars(self).items() if not name.startswith("_"))
        return f"{type(self).__name__}({', '.join(shown)})"


def assemble(cls: type[Any], **values: Any) -> Any:
    """Build a record from all of its fields without running its constructor."""
    record = object.__new__(cls)
    record._set(**values)
    return record


def brief(value: Any) -> str:
    """A short array as its numbers; a long or traced one as its type and shape."""
    if not hasattr(value, "shape") or not hasattr(value, "dtype"):
        return repr(value)
    if isinstance(value, jax.core.Tracer | jax.ShapeDtypeStruct) or value.ndim > 1 or value.size > 8:
        return f"{value.dtype}[{','.join(map(str, value.shape))}]"
    numbers = ", ".join(f"{v:.10g}" if value.ndim == 0 else f"{v:.6g}" for v in value.reshape(-1).tolist())
    return f"[{numbers}]" if value.ndim else numbers
