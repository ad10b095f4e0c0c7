"""The one loop driver.

Methods are written for one instance and batched by `jax.vmap`. A `while_loop` with a predicate for each
lane would then select every carried array at every step, and a `cond` would run both branches. Here
predicates are reduced over the lanes first. In return, a step must leave an ended instance as it is.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsupport.core.platform import schedule

State = TypeVar("State")


@jax.custom_batching.custom_vmap
def any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`; under `vmap`, whether it holds for any instance, as one unbatched scalar."""
    return flag


@any_lane.def_vmap
def _reduce_lanes(size: int, batched: list[bool], flags: Bool[Array, " lanes"]) -> tuple[Array, bool]:
    return any_lane(jnp.any(flags)), False


def repeat(step: Callable[[State], State], state: State, active: Callable[[State], Array]) -> State:
    """Apply `step` while any lane is `active`. Lanes that are not must be fixed points of `step`."""
    return jax.lax.while_loop(lambda state: any_lane(active(state)), step, state)


def iterate(step: Callable[[State], State], state: State, active: Callable[[State], Array]) -> State:
    """`repeat` for a method's main loop: on an accelerator it takes several steps for each test."""
    count = schedule().steps_per_test
    if count == 1:
        return repeat(step, state, active)
    return repeat(lambda state: jax.lax.fori_loop(0, count, lambda _, s: step(s), state), state, active)


def select(flag: Bool[Array, ""], if_true: State, if_false: State) -> State:
    """`jnp.where` over two trees. Leaves that both share are passed through, and so stay unbatched."""

    def choose(a: Any, b: Any) -> Any:
        return a if a is b else jnp.where(flag, a, b)

    return jax.tree.map(choose, if_true, if_false)


def when(flag: Bool[Array, ""], change: Callable[[State], State], state: State) -> State:
    """`change(state)` where `flag` holds. It costs nothing unless some lane needs it."""
    return jax.lax.cond(any_lane(flag), lambda s: select(flag, change(s), s), lambda s: s, state)
