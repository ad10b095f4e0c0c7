"""An LP and a transport problem as PyTorch autograd functions.

Tensors cross through DLPack, and stay on their device. The precision is that of the tensors, whatever JAX
is set to: float64 if any of them is, else float32. Any argument may carry a leading batch axis.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsupport.batch import solve_batch
from jaxsupport.interop.extras import needs
from jaxsupport.lp.problem import LP
from jaxsupport.solve import solve
from jaxsupport.transport.problem import Transport

with needs("torch", "jaxsupport.interop.torch"):
    import torch

__all__ = ["LPTensors", "TransportTensors", "solve_lp", "solve_transport"]


class LPTensors(NamedTuple):
    """The fields of an LP's solution, as tensors."""

    status: torch.Tensor
    steps: torch.Tensor
    x: torch.Tensor
    objective: torch.Tensor
    gap: torch.Tensor
    row_duals: torch.Tensor
    reduced_costs: torch.Tensor


class TransportTensors(NamedTuple):
    """The fields of a transport problem's solution, as tensors."""

    status: torch.Tensor
    steps: torch.Tensor
    x: torch.Tensor
    delivered: torch.Tensor
    objective: torch.Tensor
    gap: torch.Tensor
    row_duals: torch.Tensor
    prices: torch.Tensor


def solve_lp(
    c: Any,
    A: Any,
    row_lower: Any = -math.inf,
    row_upper: Any = math.inf,
    lower: Any = 0,
    upper: Any = math.inf,
    offset: Any = 0,
    maximize: bool = False,
    **options: Any,
) -> LPTensors:
    """Solve `jaxsupport.LP` of the same arguments, any of which may be a tensor.

    `options` are `method`, `eps` and `max_steps`, as for `jaxsupport.solve`. Check the result's `status`: an
    instance that is not OPTIMAL passes a zero gradient.
    """
    arguments = c, A, row_lower, row_upper, lower, upper, offset, maximize
    return _solve(LP, arguments, options, LPTensors)


def solve_transport(
    supply: Any,
    penalty: Callable[..., Any],
    parameters: Mapping[str, Any],
    cost: Any = 0,
    gain: Any = 1,
    allowed: Any = True,
    use_all: bool = True,
    **options: Any,
) -> TransportTensors:
    """Solve `jaxsupport.Transport` with the penalty `penalty(**parameters)`.

    Args:
        supply: `(m,)`.
        penalty: A class of `jaxsupport.penalties`, such as `NormalDemand`.
        parameters: Its arguments by name, which may be tensors. The `fn` of a `Custom` is written in JAX.
        cost: As for `Transport`.
        gain: As for `Transport`.
        allowed: As for `Transport`.
        use_all: As for `Transport`.
        **options: `eps` and `max_steps`, as for `jaxsupport.solve`.
    """
    if not callable(penalty) or not isinstance(parameters, Mapping):
        raise TypeError(
            f"penalty is a {type(penalty).__name__} and parameters a {type(parameters).__name__}; expected a "
            "class and its arguments, such as js.penalties.Exponential and {'weight': tensor}"
        )

    def build(supply: Any, parameters: dict[str, Any], *rest: Any) -> Transport:
        return Transport(supply, penalty(**parameters), *rest)

    return _solve(build, (supply, dict(parameters), cost, gain, allowed, use_all), options, TransportTensors)


def _solve(
    build: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any], result: Any
) -> Any:
    leaves, tree = jax.tree.flatten(arguments)
    tensors = {k: leaf for k, leaf in enumerate(leaves) if isinstance(leaf, torch.Tensor)}
    floats = [tensor.dtype for tensor in tensors.values() if tensor.is_floating_point()]
    float64 = torch.float64 in (floats or [torch.get_default_dtype()])
    # Only what needs a gradient is an input of the function; JAX does no derivative work for the rest.
    learned = {k: tensor for k, tensor in tensors.items() if tensor.requires_grad and torch.is_grad_enabled()}

    def function(*arrays: jax.Array) -> tuple[jax.Array, ...]:
        given = dict(zip(learned, arrays, strict=True))
        given |= {k: _to_jax(tensor) for k, tensor in tensors.items() if k not in learned}
        problem = build(*jax.tree.unflatten(tree, [given.get(k, leaf) for k, leaf in enumerate(leaves)]))
        solution = (solve_batch if jax.tree.leaves(problem._batch_axes()) else solve)(problem, **options)
        return tuple(getattr(solution, name) for name in result._fields)

    with jax.enable_x64(float64):
        return result(
            *(_Bridge.apply(function, *learned.values()) if learned else map(_to_torch, function()))
        )


class _Bridge(torch.autograd.Function):
    """A JAX function of arrays, with its reverse derivative."""

    @staticmethod
    def forward(ctx: Any, function: Callable[..., Any], *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        outputs, ctx.pull_back = jax.vjp(function, *map(_to_jax, tensors))
        ctx.float64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        return tuple(map(_to_torch, outputs))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        with jax.enable_x64(ctx.float64):
            return None, *map(_to_torch, ctx.pull_back(tuple(map(_to_jax, cotangents))))


# Both directions copy on the device. DLPack shares memory, and JAX keeps inputs and outputs for the
# backward pass in the belief that they never change, while PyTorch's users change tensors in place.


def _to_jax(tensor: torch.Tensor) -> jax.Array:
    return jnp.from_dlpack(tensor.detach().to_dense().clone(memory_format=torch.contiguous_format))


def _to_torch(array: jax.Array) -> torch.Tensor:
    if len(array.devices()) > 1:  # A batch that was spread over devices.
        array = jax.device_put(array, min(array.devices(), key=lambda device: device.id))
    return torch.from_dlpack(array).clone()
