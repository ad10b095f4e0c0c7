"""Loops and branches that serve both schedules.

Methods are written for one instance. Alone, that is on a CPU, these are plain loops and branches. Under
`vmap` a loop runs while any lane is active and keeps the others as they were, and a branch is skipped unless
some lane takes it, where `lax.cond` would always run both sides.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxsupport.xla.schedule import in_kernel, schedule

State = TypeVar("State")

_ENDLESS = np.uint32(2**32 - 2)


def repeat(step: Callable[[State], State], state: State, active: Callable[[State], Array]) -> State:
    """Apply `step` while the state is `active`. Under `vmap` it also meets ended states, and must return."""
    if not in_kernel():
        return jax.lax.while_loop(active, step, state)
    # Where a test reads one variable, XLA looks for a trip count, and many of its passes copy the loop's body
    # to do so. A second variable, a count of turns that no solve reaches, spares that.
    state, _ = jax.lax.while_loop(
        lambda pair: active(pair[0]) & (pair[1] < _ENDLESS),
        lambda pair: (step(pair[0]), pair[1] + np.uint32(1)),
        (state, np.uint32(0)),
    )
    return state


def iterate(step: Callable[[State], State], state: State, active: Callable[[State], Array]) -> State:
    """`repeat` for a method's main loop: on an accelerator it takes several steps for each test."""
    count = schedule().steps_per_test
    if count == 1:
        return repeat(step, state, active)

    def several(state: State) -> State:
        return jax.lax.fori_loop(0, count, lambda _, s: select(active(s), step(s), s), state)

    return repeat(several, state, active)


def select(flag: Bool[Array, ""], if_true: State, if_false: State) -> State:
    """`jnp.where` over two trees. Leaves that both share are passed through, and so stay unbatched."""

    def choose(a: Any, b: Any) -> Any:
        return a if a is b else jnp.where(flag, a, b)

    return jax.tree.map(choose, if_true, if_false)


def when(flag: Bool[Array, ""], change: Callable[[State], State], state: State) -> State:
    """`change(state)` where `flag` holds. It costs nothing unless some lane needs it."""
    # A loop of at most one turn: XLA updates a loop's state in place, but copies that of a `cond`.
    state, _ = jax.lax.while_loop(
        lambda pair: pair[1], lambda pair: (change(pair[0]), jnp.bool_(False)), (state, flag)
    )
    return state
