"""Immutable pytrees whose constructors may check their input."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterable
from typing import Any, Self, dataclass_transform

import jax


def static(to_json: Callable[[Any], Any] | None = None, from_json: Callable[[Any], Any] | None = None) -> Any:
    """Declare a field that is part of the tree's structure, and so is fixed at compile time.

    A serialised export holds its value as JSON, through the two functions if it is not a number or a flag.
    """
    return dataclasses.field(metadata={"static": True, "to_json": to_json, "from_json": from_json})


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
        _register_for_export(cls, [field for field in fields if field.name in fixed])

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


def _register_for_export(cls: type, fixed: list[dataclasses.Field[Any]]) -> None:
    """Let `jax.export` serialise a function that takes or returns a `cls`."""

    def converted(way: str, values: Iterable[Any]) -> tuple[Any, ...]:
        pairs = zip((field.metadata[way] for field in fixed), values, strict=True)
        return tuple(value if convert is None else convert(value) for convert, value in pairs)

    def refuse(value: Any) -> None:
        raise TypeError(
            f"a {cls.__name__} holds a {type(value).__name__}, which cannot be serialised; build it inside "
            "the exported function, from arrays"
        )

    # A class that is defined again, as in a notebook, finds its name taken.
    with contextlib.suppress(ValueError):
        jax.export.register_pytree_node_serialization(
            cls,
            serialized_name=f"{cls.__module__}.{cls.__qualname__}",
            serialize_auxdata=lambda data: json.dumps(converted("to_json", data), default=refuse).encode(),
            deserialize_auxdata=lambda text: converted("from_json", json.loads(text)),
        )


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
