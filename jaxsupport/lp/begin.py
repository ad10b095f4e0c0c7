"""Beginning a run of steps: its phase, its box, and a pseudo-plan that its estimates prefer."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsupport.core.precision import dot
from jaxsupport.core.status import RUNNING, first_status
from jaxsupport.lp.form import Form
from jaxsupport.lp.start import Opening
from jaxsupport.lp.state import BOUND, GOING, OPTIMISE, SEARCH, STALLED, Findings, Iterate, Run
from jaxsupport.lp.support import Support, install, reprice
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import select
from jaxsupport.xla.reductions import some


class Box(NamedTuple):
    """Bounds of every variable."""

    lower: Float[Array, " N"]
    upper: Float[Array, " N"]

    def preferred(self, estimates: Float[Array, " N"]) -> Float[Array, " N"]:
        """The bound that each nonzero estimate prefers."""
        return jnp.where(estimates > 0, self.lower, self.upper)

    def nearest(self, z: Float[Array, " N"]) -> Float[Array, " N"]:
        """The finite bound nearest to `z`; zero for a free variable."""
        up = (self.upper < jnp.inf) & ((self.upper - z < z - self.lower) | (self.lower == -jnp.inf))
        return jnp.where(up, self.upper, jnp.where(self.lower > -jnp.inf, self.lower, 0))

    def directions(self) -> "Box":
        """The directions, of size up to 1, in which a point can move for ever.

        The optimum over them is zero exactly if some support's estimates all prefer finite bounds.
        """
        dtype = self.lower.dtype
        return Box(-(self.lower == -jnp.inf).astype(dtype), (self.upper == jnp.inf).astype(dtype))


def begin(
    form: Form, state: Iterate, found: Findings, start: Opening | None, eps: Array, max_steps: Array
) -> tuple[Run, Iterate]:
    """Set up the run that `found` calls for. `start` applies to a solve's first run."""
    tol, support = tolerances(), _support(form, state, found, start)
    estimates = reprice(form.A, support, state.estimates)
    strictness = jnp.exp(math.log(tol.tighten) * found.failures.astype(form.A.dtype))
    harris = tol.harris * strictness * form.typical_cost
    decided = jnp.abs(estimates) > harris

    true, near = Box(form.lower, form.upper), _near_bounds(form, state.pseudo_plan)
    usable = select(found.far, true, near)
    phase = first_status(
        (found.resume & (found.phase != BOUND), found.phase),
        (~found.has_plan & (found.has_ray | (state.plan is not None)), SEARCH),
        (some(decided & jnp.isinf(usable.preferred(estimates))), BOUND),
        otherwise=OPTIMISE,
    )
    phase, harris, shake = (phase, harris, jnp.where(state.stop == STALLED, strictness, 0))

    box = select(phase == BOUND, usable.directions(), true)
    parking = select(phase == BOUND, box, near)
    wished = select(phase == OPTIMISE, usable, parking).preferred(estimates)
    resting = parking.nearest(state.pseudo_plan)
    pseudo_plan = jnp.where(decided & jnp.isfinite(wished), wished, resting)

    # What is left of the wrong sign is shifted away, and after a stall the ties are broken.
    agrees = pseudo_plan == box.preferred(estimates)
    estimates = jnp.where(agrees & ((phase != SEARCH) | found.resume), estimates, 0)
    inward = (pseudo_plan == box.lower).astype(estimates.dtype) - (pseudo_plan == box.upper)
    sizes = (form.typical_cost + jnp.abs(form.cost)) * _scatter(len(estimates), state.steps)
    estimates += tol.perturbation * shake * inward * sizes

    last_step = state.steps + jnp.minimum(max_steps - state.steps, _longest_run(len(form.A)))
    slack = jnp.where((phase == BOUND) == (found.phase == BOUND), found.slack, 0)
    run = Run(phase, box.lower, box.upper, slack, strictness, harris, eps, state.steps, last_step)
    return run, state._replace(
        support=support,
        estimates=jnp.where(support.members, 0, estimates),
        pseudo_plan=jnp.where(support.members, 0, pseudo_plan),
        weights=dot(support.inverse * support.inverse, jnp.ones_like(state.weights)),
        wasted=jnp.zeros_like(state.wasted),
        stop=jnp.where(found.status == RUNNING, GOING, state.stop),
    )


def _longest_run(m: int) -> int:
    """More steps than most solves take. A run this long may be cycling on rounding, and counts as stalled."""
    return 100 + 10 * m


def _support(form: Form, state: Iterate, found: Findings, start: Opening | None) -> Support:
    wanted, least_pivot = state.support.members, jnp.zeros((), form.A.dtype)
    if start is not None:
        wanted = jnp.where(found.reviews == 0, start.wanted, wanted)
        least_pivot = jnp.where(found.reviews == 0, start.least_pivot, least_pivot)
    return install(form.A, state.support, wanted, (found.status == RUNNING) & found.rebuild, least_pivot)


def _near_bounds(form: Form, z: Float[Array, " N"]) -> Box:
    """The bounds, less those so far out that they mostly stand for infinity, unless `z` has reached them.

    A variable parked at 1e20 would wipe out the digits of every row that it is in.
    """
    far = tolerances().far * jnp.maximum(1 / form.units, form.least_bound / 100)
    lower = jnp.where((form.lower < -far) & (z != form.lower), -jnp.inf, form.lower)
    return Box(lower, jnp.where((form.upper > far) & (z != form.upper), jnp.inf, form.upper))


def _scatter(size: int, seed: Int[Array, ""]) -> Float[Array, " size"]:
    """Numbers in [1, 2) with no pattern that a problem's ties could share: a multiplicative hash."""
    bits = (jnp.arange(size, dtype=jnp.uint32) + seed.astype(jnp.uint32)) * np.uint32(0x9E3779B1)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x85EBCA77)
    return 1 + (bits >> 9).astype(jnp.float32) / 2**23
