"""Problems that hold tensors, and calling a JAX function on them."""

from collections.abc import Callable
from typing import Any

import jax
import torch

from jaxsupport.core.record import Record, static
from jaxsupport.interop.torch.autograd import apply


class Problem(Record):
    """`kind(*arguments, **keywords)`, with tensors among its arguments. It is built when it is solved.

    Args:
        kind: A class of problem, such as `jaxsupport.LP`.
        *arguments: Its arguments. One that holds tensors itself, such as a penalty, is a `Problem` too.
        **keywords: Likewise.

    Examples:
        >>> import torch
        >>> import jaxsupport as js
        >>> from jaxsupport.interop import torch as jt
        >>> costs = torch.tensor([2.0, 1.0], requires_grad=True)
        >>> cheapest_of_two = jt.Problem(js.LP, costs, [[1, 1]], 1, 1)
        >>> jt.solve(cheapest_of_two).x.tolist()
        [0.0, 1.0]
    """

    _kind: Callable[..., Any] = static()
    _arguments: tuple[Any, ...]
    _keywords: dict[str, Any]

    def __init__(self, kind: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> None:
        if not callable(kind):
            raise TypeError(f"kind is a {type(kind).__name__}; expected a class, such as jaxsupport.LP")
        self._set(_kind=kind, _arguments=arguments, _keywords=keywords)

    def __repr__(self) -> str:
        return f"Problem({getattr(self._kind, '__name__', self._kind)}, ...)"


@torch.compiler.disable
def call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """A JAX function of pytrees, with tensors in place of arrays and each `Problem` built."""
    leaves, tree = jax.tree.flatten(Problem(function, *arguments, **keywords))
    # A derivative may run the function again, by when the caller may have changed the data in place.
    tensors = {k: _dense_copy(leaf) for k, leaf in enumerate(leaves) if isinstance(leaf, torch.Tensor)}
    others = {k: _copy(leaf) for k, leaf in enumerate(leaves) if k not in tensors}
    places, result_tree = list(tensors), []

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        given = others | dict(zip(places, arrays, strict=True))
        filled = jax.tree.unflatten(tree, [given[k] for k in sorted(given)])
        results, structure = jax.tree.flatten(_built(filled))
        result_tree.append(structure)
        return results

    floats = [tensor.dtype for tensor in tensors.values() if tensor.is_floating_point()]
    results = apply(flat, torch.float64 in (floats or [torch.get_default_dtype()]), *tensors.values())
    return jax.tree.unflatten(result_tree[0], results)


def _dense_copy(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.clone() if tensor.layout == torch.strided else tensor.to_dense()


def _copy(leaf: Any) -> Any:
    return leaf.copy() if hasattr(leaf, "copy") and not isinstance(leaf, jax.Array | type) else leaf


def _built(value: Any) -> Any:
    if not isinstance(value, Problem):
        return value
    keywords = {name: _built(keyword) for name, keyword in value._keywords.items()}
    return value._kind(*map(_built, value._arguments), **keywords)
