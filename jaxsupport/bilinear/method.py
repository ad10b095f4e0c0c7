"""Matveyeva's method: keep `(x, w)` optimal, and move `x0` as its estimate says until that is zero."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.bilinear.model import Model
from jaxsupport.bilinear.offer import accept, examine
from jaxsupport.bilinear.problem import Bilinear
from jaxsupport.bilinear.state import NEEDS_WEIGHTS, Spare, State, Vertex
from jaxsupport.core.status import RUNNING, Status, first_status
from jaxsupport.lp import certificate
from jaxsupport.lp.form import Form
from jaxsupport.lp.ratio import DualStep
from jaxsupport.lp.support import logical_support
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.parametric import walk as walks
from jaxsupport.parametric.family import Family, without_costs
from jaxsupport.parametric.line import Event, Line, next_event, trace
from jaxsupport.parametric.walk import ARRIVED, BLOCKED, DOUBTED, GOING, SPENT, Walk
from jaxsupport.xla.control import iterate, repeat, select
from jaxsupport.xla.reductions import some, take, total


def run(problem: Bilinear, model: Model, state: State, max_steps: Array) -> State:
    """Search both signs."""

    def leg(state: State) -> State:
        state = begin(model, max_steps, state)
        step = functools.partial(advance, problem, model, family_of(model, state), max_steps)
        return review(model, iterate(step, state, lambda state: state.walk.stop == GOING))

    return repeat(leg, state, lambda state: state.status == RUNNING)


def family_of(model: Model, state: State) -> Family:
    """The LPs being searched. Once a ray is known, any plan settles the matter."""
    return without_costs(model.family(state.positive), state.walk.has_ray)


def begin(model: Model, max_steps: Array, state: State) -> State:
    """Call the LP engine: for the best `(x, w)` at the walk's `x0`, or else for the `y` that a plan lacks."""
    walk, spare, polytope, family = state.walk, state.spare, model.weights, family_of(model, state)
    for_weights = walk.stop == NEEDS_WEIGHTS
    radius = jnp.where(polytope.upper < jnp.inf, spare.radius, jnp.inf)
    near = polytope._replace(
        lower=jnp.maximum(spare.weights - radius, polytope.lower),
        upper=jnp.minimum(spare.weights + radius, polytope.upper),
    )
    form = select(for_weights, near, family.at(walk.t))
    support = select(for_weights, logical_support(form.A), walk.support)
    reached, found = walks.optimise(form, walk._replace(support=support), state.status == RUNNING, max_steps)

    weights = jnp.clip(reached.pseudo_plan, polytope.lower, polytope.upper)
    sides = (weights == polytope.upper).astype(jnp.int32) - (
        (weights == polytope.lower) & (weights < polytope.upper)
    )
    whole = ~some((near.lower > polytope.lower) | (near.upper < polytope.upper))
    no_weights = for_weights & whole & (found.status == Status.INFEASIBLE)
    stop = first_status(
        (found.status == Status.OPTIMAL, GOING), (found.status == Status.STEP_LIMIT, SPENT), otherwise=DOUBTED
    )
    waited = walk._replace(stop=stop, steps=walk.steps + reached.steps)
    return state._replace(
        walk=select(for_weights, waited, walks.adopt(family, walk.t, walk, reached, found)),
        spare=Spare(weights, spare.radius, for_weights, Vertex(reached.support, sides)),
        bounds=jnp.where(no_weights, jnp.inf, state.bounds),
        settled=state.settled | no_weights,
    )


def advance(problem: Bilinear, model: Model, family: Family, max_steps: Array, state: State) -> State:
    """Move `x0` to the next knot, keep the plan there if it is the best so far, and change the support."""
    walk, form = state.walk, family.base
    line = trace(family, walk.support, walk.sides, walk.doubt)
    estimate0, limit = _direction(model, form, state, line)
    event = next_event(line, walk.t, limit, walk.tries)
    row, move = walks.short_step(family, walk, event.leaving)

    peaks, length = _dual_length(walk, event, move, estimate0)
    peaks, shifted = (peaks, form.cost + length * walks.push_out(walk, event.leaving))
    potentials = certificate.refined_potentials(form, walk.support, shifted)

    offer = examine(model, family, state, line, event, peaks, potentials)
    state = accept(problem, model, state, offer, pressing=estimate0 < 0)
    ends = peaks | event.arrives
    stop = first_status(
        (jnp.any(state.searching & state.settled) | state.endless | state.within_eps, ARRIVED),
        (ends & ~offer.has_weights, NEEDS_WEIGHTS),
        (ends | ~line.accurate, DOUBTED),
        (~move.found, BLOCKED),
        (walk.steps >= max_steps, SPENT),
        otherwise=GOING,
    )
    t = jnp.where(jnp.isfinite(event.t), event.t, walk.t)
    return state._replace(walk=walks.turn(form, state.walk, t, event.leaving, row, move, (stop)))


def review(model: Model, state: State) -> State:
    """Give a status for a leg that has stopped, or say where the next one begins."""
    family = model.family(state.positive)
    _, cut = walks.refute(family, state.walk)
    tilted = jnp.isfinite(cut.lowest) | jnp.isfinite(cut.highest)
    jump = jnp.clip(jnp.where(cut.root == 0, 0, cut.root), *model.interval(state.positive))
    walk = walks.review(family, state.walk, cut, jnp.where(tilted, jump, state.walk.t))
    empty = state.searching & (walk.lowest > walk.highest)
    state = state._replace(bounds=jnp.where(empty, jnp.inf, state.bounds), settled=state.settled | empty)

    finished = jnp.all(state.settled)
    status = first_status(
        (state.endless, Status.UNBOUNDED),
        (finished & state.best.proven, Status.OPTIMAL),
        (finished & (state.best.cost == jnp.inf), Status.INFEASIBLE),
        (state.within_eps & ~finished, Status.EPS_OPTIMAL),
        (walk.stop == SPENT, Status.STEP_LIMIT),
        (walk.is_lost | finished, Status.NUMERICAL_FAILURE),
        otherwise=RUNNING,
    )
    switches = jnp.any(state.searching & state.settled)
    lowest, highest = model.interval(~state.positive)
    other = walk._replace(
        t=model.opening(~state.positive), lowest=lowest, highest=highest, tries=jnp.zeros_like(walk.tries)
    )
    return state._replace(
        status=status, positive=state.positive ^ switches, walk=select(switches, other, walk)
    )


def _dual_length(
    walk: Walk, event: Event, move: DualStep, estimate0: Float[Array, ""]
) -> tuple[Bool[Array, ""], Float[Array, ""]]:
    """Whether the knot is the optimum, and how far the potentials move along the leaving row.

    The estimate of `x0` shrinks on the way. If it reaches zero before any other, the potentials there, a mix
    of the two supports', prove the optimum. A tie may be rounding, so then the next support decides.
    """
    at_knot, to_zero = ~event.violated & ~event.arrives, estimate0 / event.rate
    to_pivot = jnp.where(move.found, move.length, jnp.inf)
    peaks = at_knot & (~move.found | (to_zero < (1 - walks.dual_doubt(walk)) * to_pivot))
    # At `x0 = 0` the estimate need only change sign, and a retry makes sure that it does.
    to_proof = jnp.where((event.t == 0) & (walk.tries > 0), jnp.minimum(2 * to_zero, to_pivot), to_zero)
    return peaks, jnp.where(peaks, to_proof, jnp.where(at_knot, move.length, 0))


def _direction(
    model: Model, form: Form, state: State, line: Line
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The estimate of `x0`, which is the slope of the cost along the line, and the `x0` that it prefers."""
    walk = state.walk
    cost0 = jnp.where(walk.has_ray, 0, model.cost0)
    slope = cost0 + total(form.cost * line.plan[1])
    limit = jnp.where(slope >= 0, *model.interval(state.positive))
    # A slope that leads far away, maybe for ever, must also stand clear of the errors of the line.
    rounding = walks.dual_doubt(walk) / 4 * (jnp.abs(cost0) + total(jnp.abs(form.cost * line.plan[1])))
    errors = total(jnp.abs(take(form.cost, walk.support.variables)) * line.allowances[1, : len(form.A)])
    flat = jnp.abs(slope) <= rounding + jnp.where(jnp.abs(limit) < tolerances().far, 0, errors)
    return slope, jnp.where(flat, walk.t, limit)
