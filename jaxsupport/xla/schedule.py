"""The choice between the CPU's schedule and an accelerator's."""

import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.extend
from jax.interpreters import mlir

SCHEDULE_VARIABLE = "JAXSUPPORT_SCHEDULE"


class Schedule(NamedTuple):
    """How a batch is laid on a device. It changes the time, never the method.

    Attributes:
        one_kernel: Whether to solve one instance after another in one kernel, where the solver fits in it.
        chunk_bytes: The working memory of the instances that step together.
        max_lanes: The most instances that step together.
        steps_per_test: Steps between two tests of the loop's predicate.
    """

    one_kernel: bool
    chunk_bytes: int
    max_lanes: int
    steps_per_test: int


SCHEDULES = {
    # A chunk stays in a core's second-level cache, and waits for few stragglers.
    "cpu": Schedule(one_kernel=True, chunk_bytes=2**20, max_lanes=128, steps_per_test=1),
    # A GPU reads each predicate back to the host, and needs wide operations to fill it.
    "accelerator": Schedule(one_kernel=False, chunk_bytes=2**30, max_lanes=2**16, steps_per_test=4),
}

forcing = jax.make_user_context(None)
"""`with forcing(name)` overrides the variable. Unlike it, this is in the key of each of JAX's caches."""


def forced() -> str | None:
    """The name of the schedule that is forced on every platform, if one is."""
    name = forcing.value or os.environ.get(SCHEDULE_VARIABLE) or None
    if name is not None and name not in SCHEDULES:
        raise ValueError(f"{SCHEDULE_VARIABLE} is {name!r}; expected one of {sorted(SCHEDULES)}")
    return name


def schedule_name(platform: str | None = None) -> str:
    """The name of the schedule for `platform`, by default JAX's default backend."""
    return forced() or ("cpu" if (platform or jax.default_backend()) == "cpu" else "accelerator")


def schedule() -> Schedule:
    """The schedule that is being traced for."""
    return SCHEDULES[schedule_name()]


def on_schedule(function: Callable[..., Any], *leaves: Any, force: str | None) -> Any:
    """`function(*leaves)`, traced for the schedule `force` or else for that of the platform that it runs on.

    Only lowering knows the platform: `jax.export` may name any. `lax.platform_dependent` would trace the
    solver for both schedules at every first call. This traces it for the default backend, and once more
    only if it is lowered for a platform of the other kind. It must not be batched or differentiated.
    """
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
