"""Roots of increasing scalar functions: Newton's method inside a bisection bracket.

The functions need not be continuous. Where one jumps over zero, the search ends with a bracket round the
jump, and mixes what was computed at the two ends in the proportion that makes the residual vanish.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.xla.control import few_turns, repeat, select
from jaxsupport.xla.fusion import stack
from jaxsupport.xla.reductions import some

TRUSTED_PROPOSALS = 10
"""Newton's method seldom needs more. From then on every other trial bisects, which bounds the search."""

TRIALS_AT_ONCE = 4
"""In one call of `resume_roots`. They end nine searches in ten, or more, and the others take another call."""


class Point(NamedTuple):
    """An argument, the function there, and a by-product that the caller wants at the root."""

    at: Float[Array, " k"]
    residual: Float[Array, " k"]
    value: Float[Array, " k"]


class Trial(NamedTuple):
    """What one evaluation gives.

    Attributes:
        residual: The function. A NaN ends the search, with a NaN value.
        value: The by-product.
        proposal: Where to try next: Newton's step, in whichever variable makes the function straightest.
            Anything outside the bracket, NaN included, asks for a bisection.
        close: Whether the residual is small enough to stop here.
    """

    residual: Float[Array, " k"]
    value: Float[Array, " k"]
    proposal: Float[Array, " k"]
    close: Bool[Array, " k"]


class Root(NamedTuple):
    """A root, the by-product there, and whether the function came close to zero instead of jumping it."""

    at: Float[Array, " k"]
    value: Float[Array, " k"]
    close: Bool[Array, " k"]


class Search(NamedTuple):
    """The brackets, the arguments to try next, and the trials so far, which are zero if none is under way."""

    # One array for both ends, so that XLA compiles one kernel for them instead of six.
    ends: Float[Array, "2 3 k"]
    at: Float[Array, " k"]
    trials: Int[Array, ""]

    def bracket(self) -> tuple[Point, Point]:
        return Point(*self.ends[0]), Point(*self.ends[1])


def find_roots(
    evaluate: Callable[[Array], Trial], guess: Float[Array, " k"], low: Point, high: Point
) -> Root:
    """Find the roots of `k` nondecreasing functions at once.

    Args:
        evaluate: Evaluates every function at its own argument.
        guess: The first arguments to try.
        low: The bracket's lower ends, with negative residuals. They may be infinite.
        high: Its upper ends, with positive residuals. Where the ends are the same, that is the answer.
    """
    return resume_roots(evaluate, guess, low, high, None)[0]


def no_search(like: Float[Array, " k"]) -> Search:
    """What to give `resume_roots` at first."""
    return Search(jnp.zeros((2, 3, len(like)), like.dtype), jnp.zeros_like(like), jnp.int32(0))


def resume_roots(
    evaluate: Callable[[Array], Trial],
    guess: Float[Array, " k"],
    low: Point,
    high: Point,
    search: Search | None,
) -> tuple[Root, Search | None]:
    """`find_roots` without a loop of unknown length, if there is a `search` to keep its place in.

    It then makes a fixed number of trials. If the search that it returns is still under way, the roots mean
    nothing yet, and the call must be repeated with that search.
    """
    most_trials = TRUSTED_PROPOSALS + 2 * (jnp.finfo(guess.dtype).bits + 1)

    def narrow(search: Search) -> Search:
        trial = evaluate(search.at)
        broken = jnp.isnan(trial.residual)
        residual = jnp.where(trial.close | broken, 0, trial.residual)
        point = stack([search.at, residual, jnp.where(broken, jnp.nan, trial.value)])
        # A zero residual moves both ends, which closes the bracket.
        moves = _is_open(*search.bracket())[None] & stack([residual <= 0, residual >= 0])
        ends = jnp.where(moves[:, None], point[None], search.ends)
        trusted = (search.trials < TRUSTED_PROPOSALS) | (search.trials % 2 == 1)
        return Search(ends, _next_trial(ends[0, 0], ends[1, 0], trial.proposal, trusted), search.trials + 1)

    def unfinished(search: Search) -> Array:
        return some(_is_open(*search.bracket())) & (search.trials < most_trials)

    first = Search(jnp.array([low, high]), _next_trial(low.at, high.at, guess, True), jnp.int32(0))
    if search is None:
        last = repeat(narrow, first, unfinished)
    else:
        last = few_turns(TRIALS_AT_ONCE, lambda _, s: narrow(s), select(search.trials > 0, search, first))
        search = last._replace(trials=jnp.where(unfinished(last), last.trials, 0))
    low, high = last.bracket()
    weight = low.residual / (low.residual - high.residual)
    weight = jnp.where(jnp.isfinite(weight), weight, 0)
    at = jnp.where(weight < 0.5, low.at, high.at)
    return Root(at, low.value + weight * (high.value - low.value), low.residual == 0), search


def resolution(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """A step that is sure to change `x`, also on devices that flush subnormal numbers to zero."""
    info = jnp.finfo(x.dtype)
    return jnp.minimum(jnp.abs(x), info.max) * info.eps + info.tiny / info.eps


def _is_open(low: Point, high: Point) -> Bool[Array, " k"]:
    return high.at - low.at > 3 * resolution(low.at)


def _next_trial(low: Array, high: Array, proposal: Array, trusted: Array | bool) -> Array:
    # Kept off the ends, a proposal that has converged steps over the root and closes the bracket.
    huge = jnp.finfo(low.dtype).max
    low, high = jnp.maximum(low, -huge), jnp.minimum(high, huge)
    inside = jnp.clip(proposal, low + resolution(low), high - resolution(high))
    return jnp.where(trusted & (low <= proposal) & (proposal <= high), inside, _middle(low, high))


def _middle(low: Array, high: Array) -> Array:
    """The float with as many floats between it and each end: 64 halvings find a root of any magnitude."""
    integer = jnp.dtype(f"int{jnp.finfo(low.dtype).bits}")

    def mirror_negatives(bits: Array) -> Array:
        return jnp.where(bits < 0, jnp.iinfo(integer).min - bits, bits)

    a, b = (mirror_negatives(jax.lax.bitcast_convert_type(end, integer)) for end in (low, high))
    return jax.lax.bitcast_convert_type(mirror_negatives((a >> 1) + (b >> 1)), low.dtype)
