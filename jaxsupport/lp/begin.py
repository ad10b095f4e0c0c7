"""Beginning a run of steps: its phase, its box, and a pseudo-plan that its estimates prefer."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsupport.core.kernel import stored
from jaxsupport.core.precision import dot
from jaxsupport.core.reductions import some
from jaxsupport.core.status import RUNNING, first_status
from jaxsupport.lp.form import Form
from jaxsupport.lp.start import Opening
from jaxsupport.lp.state import BOUND, GOING, OPTIMISE, SEARCH, STALLED, Findings, Iterate, Run
from jaxsupport.lp.support import Support, install, reprice
from jaxsupport.lp.tolerances import tolerances

Box = tuple[Float[Array, " N"], Float[Array, " N"]]


def begin(
    form: Form, state: Iterate, found: Findings, start: Opening | None, eps: Array, max_steps: Array
) -> tuple[Run, Iterate]:
    """Set up the run that `found` calls for. `start` applies to a solve's first run."""
    tol, m, running = tolerances(), form.A.shape[0], found.status == RUNNING
    support = _support(form, state, found, start)
    estimates = reprice(form.A, support, state.estimates)
    strictness = jnp.exp(math.log(tol.tighten) * found.failures.astype(form.A.dtype))
    harris = tol.harris * strictness * form.typical_cost
    wishes = jnp.where(jnp.abs(estimates) > harris, estimates, 0)

    near = _near_bounds(form, state.pseudo_plan)
    lower, upper = (jnp.where(found.far, *pair) for pair in zip((form.lower, form.upper), near, strict=True))
    phase = first_status(
        (found.resume & (found.phase != BOUND), found.phase),
        (~found.has_plan & (found.has_ray | (state.plan is not None)), SEARCH),
        (some(((wishes > 0) & (lower == -jnp.inf)) | ((wishes < 0) & (upper == jnp.inf))), BOUND),
        otherwise=OPTIMISE,
    )
    phase, harris, shake = stored((phase, harris, jnp.where(state.stop == STALLED, strictness, 0)))

    # BOUND's box holds the directions in which a plan can move for ever. The optimum over it is zero exactly
    # if some support's estimates all prefer finite bounds, so no big M is needed.
    cone = -(lower == -jnp.inf).astype(lower.dtype), (upper == jnp.inf).astype(upper.dtype)
    box = stored(
        tuple(jnp.where(phase == BOUND, *pair) for pair in zip(cone, (form.lower, form.upper), strict=True))
    )
    wishes = jnp.where((phase == SEARCH) & (wishes * jnp.where(wishes > 0, *near) == -jnp.inf), 0, wishes)
    rest = jnp.where(phase == BOUND, _nearest(box, state.pseudo_plan), _nearest(near, state.pseudo_plan))
    wished = jnp.where(wishes > 0, *box)
    pseudo_plan = stored(jnp.where((wishes != 0) & jnp.isfinite(wished), wished, rest))

    # What is left of the wrong sign is shifted away, and after a stall the ties are broken.
    agrees = pseudo_plan == jnp.where(estimates > 0, *box)
    estimates = jnp.where(agrees & ((phase != SEARCH) | found.resume), estimates, 0)
    inward = (pseudo_plan == box[0]).astype(estimates.dtype) - (pseudo_plan == box[1])
    sizes = (form.typical_cost + jnp.abs(form.cost)) * _scatter(len(estimates), state.steps)
    estimates += tol.perturbation * shake * inward * sizes

    last_step = state.steps + jnp.minimum(max_steps - state.steps, 100 + 10 * m)
    slack = jnp.where((phase == BOUND) == (found.phase == BOUND), found.slack, 0)
    return Run(phase, *box, slack, strictness, harris, eps, state.steps, last_step), state._replace(
        support=support,
        estimates=jnp.where(support.members, 0, estimates),
        pseudo_plan=jnp.where(support.members, 0, pseudo_plan),
        weights=dot(support.inverse * support.inverse, jnp.ones_like(state.weights)),
        wasted=jnp.zeros_like(state.wasted),
        stop=jnp.where(running, GOING, state.stop),
    )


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
    return lower, jnp.where((form.upper > far) & (z != form.upper), jnp.inf, form.upper)


def _nearest(box: Box, z: Float[Array, " N"]) -> Float[Array, " N"]:
    """The finite bound nearest to `z`; zero for a free variable."""
    lower, upper = box
    up = (upper < jnp.inf) & ((upper - z < z - lower) | (lower == -jnp.inf))
    return jnp.where(up, upper, jnp.where(lower > -jnp.inf, lower, 0))


def _scatter(size: int, seed: Int[Array, ""]) -> Float[Array, " size"]:
    """Numbers in [1, 2) with no pattern that a problem's ties could share: a multiplicative hash."""
    bits = (jnp.arange(size, dtype=jnp.uint32) + seed.astype(jnp.uint32)) * np.uint32(0x9E3779B1)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x85EBCA77)
    return 1 + (bits >> 9).astype(jnp.float32) / 2**23
