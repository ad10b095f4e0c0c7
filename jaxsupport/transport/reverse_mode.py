"""Forward-mode derivatives for a function that has only reverse-mode ones, as one with a `custom_vjp` has."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array


@dataclasses.dataclass(frozen=True)
class ByReverseMode:
    """`fn`, with derivatives of every order taken by reverse mode. It is cheap where the result is small."""

    fn: Callable[..., Array]

    def __call__(self, *arguments: Any) -> Array:
        leaves, tree = jax.tree.flatten(arguments)
        return _with_forward_mode(lambda *leaves: self.fn(*jax.tree.unflatten(tree, leaves)))(*leaves)


def _with_forward_mode(function: Callable[..., Array]) -> Callable[..., Array]:
    wrapped = jax.custom_jvp(function)

    def rule(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        value = wrapped(*primals)
        change = jnp.zeros_like(value)
        for k, tangent in enumerate(tangents):
            if not isinstance(tangent, SymbolicZero):
                jacobian = _with_forward_mode(jax.jacrev(function, k))(*primals)
                terms = jacobian * jnp.broadcast_to(tangent, jacobian.shape)
                change += jnp.sum(terms, tuple(range(value.ndim, terms.ndim)))
        return value, change

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
