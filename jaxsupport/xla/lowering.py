"""A primitive that picks the schedule when a program is lowered.

Only lowering knows the platform: `jax.export` may name any. `lax.platform_dependent` would trace the solver
for both schedules at every first call. This traces it for the default backend, and once more only if it is
lowered for a platform of the other kind.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.extend
from jax.interpreters import mlir

from jaxsupport.xla.schedule import forcing, schedule_name


def by_platform(function: Callable[..., Any], *leaves: Any, force: str | None) -> Any:
    """`on_schedule`, for a known JAX."""
    # Plain shapes also hide `shard_map`'s varying axes, which no solver's loops then have to declare.
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=jax.typeof(x).weak_type) for x in leaves]
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    @functools.cache
    def trace(name: str) -> tuple[Any, Any]:
        with forcing(name), jax.enable_x64(x64):
            return jax.make_jaxpr(function, return_shape=True)(*shapes)

    expected = force or schedule_name()
    jaxpr, result = trace(expected)
    # Tracers that a user's function closes over have to be operands.
    captured = [value for value in jaxpr.consts if isinstance(value, jax.core.Tracer)]

    def call(name: str, *operands: Any) -> Any:
        chosen, _ = trace(expected if force or captured else name)
        rest = iter(operands[len(shapes) :])
        consts = [next(rest) if isinstance(value, jax.core.Tracer) else value for value in chosen.consts]
        with jax.enable_x64(x64):
            return jax.core.eval_jaxpr(chosen.jaxpr, consts, *operands[: len(shapes)])

    return jax.tree.unflatten(
        jax.tree.structure(result), _scheduled.bind(*leaves, *captured, call=call, jaxpr=jaxpr)
    )


_scheduled = jax.extend.core.Primitive("on_schedule")
_scheduled.multiple_results = True
_scheduled.def_impl(lambda *operands, call, jaxpr: call(schedule_name(), *operands))


@_scheduled.def_abstract_eval
def _result_types(*operands: Any, call: Any, jaxpr: Any) -> list[Any]:
    """Under `shard_map`, the results vary over each mesh axis that some operand does."""
    varying = frozenset().union(*(operand.manual_axis_type.varying for operand in operands))
    return [_varying_over(varying, result) for result in jaxpr.out_avals]


def _varying_over(axes: frozenset[Any], aval: Any) -> Any:
    return aval.update(manual_axis_type=aval.manual_axis_type.update(varying=axes))


def _lower(name: str, context: Any, *operands: Any, call: Any, jaxpr: Any) -> Any:
    plain = [_varying_over(frozenset(), aval) for aval in context.avals_in]
    return mlir.lower_fun(functools.partial(call, name))(context.replace(avals_in=plain), *operands)


mlir.register_lowering(_scheduled, functools.partial(_lower, "accelerator"))
mlir.register_lowering(_scheduled, functools.partial(_lower, "cpu"), platform="cpu")
