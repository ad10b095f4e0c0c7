"""Matveyeva's method: move `x0` the way that its estimate says, with `(x, w)` optimal, until that estimate is zero."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsupport.bilinear.model import Model, dual_bounds
from jaxsupport.bilinear.plan import Verdict, in_polytope, judge, point_on, weights_of
from jaxsupport.bilinear.problem import Bilinear
from jaxsupport.bilinear.start import opening, with_plan
from jaxsupport.bilinear.state import NEEDS_WEIGHTS, Incumbent, Spare, State, Vertex
from jaxsupport.core.loop import iterate, repeat, select
from jaxsupport.core.reductions import is_index, largest, some, take, total
from jaxsupport.core.status import RUNNING, Status, first_status
from jaxsupport.lp import certificate
from jaxsupport.lp.form import Form
from jaxsupport.lp.support import logical_support
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.parametric import walk as walks
from jaxsupport.parametric.family import Family, without_costs
from jaxsupport.parametric.line import Event, Line, next_event, trace
from jaxsupport.parametric.walk import ARRIVED, BLOCKED, DOUBTED, GOING, SPENT, Walk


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
    walk, spare, polytope = state.walk, state.spare, model.weights
    for_weights = walk.stop == NEEDS_WEIGHTS
    radius = jnp.where(polytope.upper < jnp.inf, spare.radius, jnp.inf)
    near = polytope._replace(
        lower=jnp.clip(spare.weights - radius, polytope.lower, polytope.upper),
        upper=jnp.clip(spare.weights + radius, polytope.lower, polytope.upper),
    )
    form = select(for_weights, near, family_of(model, state).at(walk.t))
    support = select(for_weights, logical_support(form.A), walk.support)
    reached, found = walks.optimise(form, walk._replace(support=support), state.status == RUNNING, max_steps)
    weights = jnp.clip(reached.pseudo_plan, polytope.lower, polytope.upper)
    spare = Spare(weights, spare.radius, for_weights, Vertex(reached.support, weights == polytope.upper))

    empty = (
        for_weights
        & (found.status == Status.INFEASIBLE)
        & ~some((near.lower > polytope.lower) | (near.upper < polytope.upper))
    )
    stop = first_status(
        (found.status == Status.OPTIMAL, GOING), (found.status == Status.STEP_LIMIT, SPENT), otherwise=DOUBTED
    )
    waited = walk._replace(stop=stop, steps=walk.steps + reached.steps)
    walk = select(for_weights, waited, walks.adopt(form, walk, reached, found))
    return state._replace(
        walk=walk, spare=spare, bounds=jnp.where(empty, jnp.inf, state.bounds), settled=state.settled | empty
    )


def advance(problem: Bilinear, model: Model, family: Family, max_steps: Array, state: State) -> State:
    """Move `x0` to the next knot, keep the plan there if it is the best so far, and change the support."""
    walk, form = state.walk, family.base
    line = trace(family, walk.support, walk.at_upper, walk.doubt)
    estimate0, limit = _direction(model, form, state, line)
    event = next_event(line, walk.t, limit)
    row, move = walks.short_step(family, walk, event.leaving)

    # The estimate of `x0` shrinks along the dual step. If it reaches zero first, this knot is the optimum, and
    # the potentials there are a mix of the two supports'.
    at_knot = ~event.violated & ~event.arrives
    peaks = at_knot & (~move.found | (estimate0 / event.rate <= move.length))
    length = jnp.where(peaks, estimate0 / event.rate, jnp.where(at_knot, move.length, 0))
    shifted = form.cost + length * walks.push_out(walk, event.leaving)
    potentials = certificate.refined_potentials(form, walk.support, shifted)
    best = state.best._replace(potentials=potentials, pressing=estimate0 < 0)
    state, usable, proven = _offer(problem, model, family, state, best, line, event, peaks)

    ends = peaks | event.arrives
    stop = first_status(
        (proven | _is_done(state), ARRIVED),
        (ends & ~usable & ~state.spare.ready, NEEDS_WEIGHTS),
        (ends | ~line.accurate, DOUBTED),
        (~move.found, BLOCKED),
        (walk.steps >= max_steps, SPENT),
        otherwise=GOING,
    )
    t = jnp.where(jnp.isfinite(event.t), event.t, walk.t)
    walk = walks.turn(form, walk._replace(tries=state.walk.tries), t, event.leaving, row, move, stop)
    return state._replace(walk=walk, spare=state.spare._replace(ready=jnp.bool_(False)))


def review(model: Model, state: State) -> State:
    """Give a status for a leg that has stopped, or say where the next one begins."""
    family, here = model.family(state.positive), _side(state)
    _, cut = walks.refute(family, state.walk)
    jump = jnp.clip(cut.root + 0.0, *opening(model, state.positive)[1:])
    walk = walks.review(family, state.walk, cut, jnp.where(jnp.isfinite(jump), jump, state.walk.t))
    empty = here & (walk.lowest > walk.highest)
    state = state._replace(bounds=jnp.where(empty, jnp.inf, state.bounds), settled=state.settled | empty)

    finished = jnp.all(state.settled)
    status = first_status(
        (state.endless, Status.UNBOUNDED),
        (finished & state.best.proven, Status.OPTIMAL),
        (finished & (state.best.cost == jnp.inf), Status.INFEASIBLE),
        (_within_eps(state) & ~finished, Status.EPS_OPTIMAL),
        (walk.stop == SPENT, Status.STEP_LIMIT),
        (walk.is_lost | finished, Status.NUMERICAL_FAILURE),
        otherwise=RUNNING,
    )
    switches = jnp.any(here & state.settled)
    t, lowest, highest = opening(model, ~state.positive)
    other = walk._replace(t=t, lowest=lowest, highest=highest, tries=jnp.zeros_like(walk.tries))
    return state._replace(
        status=status, positive=state.positive ^ switches, walk=select(switches, other, walk)
    )


def _direction(
    model: Model, form: Form, state: State, line: Line
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The estimate of `x0`, which is the slope of the cost along the line, and the `x0` that it prefers."""
    walk = state.walk
    cost0 = jnp.where(walk.has_ray, 0, model.cost0)
    slope = cost0 + total(form.cost * line.plan[1])
    _, lowest, highest = opening(model, state.positive)
    limit = jnp.where(slope < 0, highest, lowest)
    # A slope that could end in a claim of unboundedness must also stand clear of the errors of the line.
    rounding = walks.dual_doubt(walk) / 4 * (jnp.abs(cost0) + total(jnp.abs(form.cost * line.plan[1])))
    errors = total(jnp.abs(take(form.cost, walk.support.variables)) * line.allowances[1, : len(form.A)])
    flat = jnp.abs(slope) <= rounding + jnp.where(jnp.isinf(limit), errors, 0)
    return slope, jnp.where(flat, walk.t, limit)


def _offer(
    problem: Bilinear,
    model: Model,
    family: Family,
    state: State,
    best: Incumbent,
    line: Line,
    event: Event,
    peaks: Bool[Array, ""],
) -> tuple[State, Bool[Array, ""], Bool[Array, ""]]:
    """Check the plan at `event` and the potentials in `best`, and take in what they prove.

    Returns:
        The state, whether the plan has a valid `y`, and whether it is optimal for its sign.
    """
    walk, spare, form, here = state.walk, state.spare, family.base, _side(state)
    t, z = point_on(family, walk, line, event)
    t = jnp.clip(t, *opening(model, state.positive)[1:])
    guess = weights_of(model, t, z)
    usable = spare.ready | ((t != 0) & in_polytope(model, guess, walk.doubt))
    weights = jnp.where(spare.ready, spare.weights, guess)
    plan = judge(model, t, z, weights, walk.doubt)
    feasible = usable & plan.feasible & ~event.violated

    dual = certificate.check_dual(form, form.cost, best.potentials, walks.dual_doubt(walk))
    bounds = jnp.where(
        walk.has_ray, -jnp.inf, dual_bounds(model, dual, t, line.plan[1], walks.dual_doubt(walk))
    )
    rounding, closed = _closes(model, walk, dual, t, plan, jnp.where(state.positive, bounds[1], bounds[0]))
    proven = feasible & (peaks | event.arrives) & closed

    stopper = jnp.where(peaks, take(walk.support.variables, event.leaving.position), -1)
    best = with_plan(problem, model, best, t, weights, plan)._replace(
        proven=proven,
        positive=state.positive,
        stopper=stopper,
        vertex=Vertex(walk.support, _pressed(family, walk, dual, stopper, event)),
        weights_vertex=spare.vertex,
    )
    # A proven plan replaces an unproven one that is better only by rounding, for the sake of its duals.
    improves = feasible & (plan.cost < state.best.cost)
    best = select(improves | (proven & ~state.best.proven), best, state.best)
    bounds = jnp.fmax(state.bounds, bounds - rounding)
    state = state._replace(
        best=best,
        bounds=bounds,
        settled=state.settled | (here & proven) | (best.proven & (bounds >= best.cost)),
        endless=feasible & (walk.has_ray | (jnp.isinf(event.t) & line.accurate)),
        walk=walk._replace(tries=jnp.where(improves & (t != walk.t), 0, walk.tries)),
        spare=spare._replace(
            weights=guess, radius=jnp.where(t == 0, jnp.inf, walk.doubt * largest(jnp.abs(z)) / jnp.abs(t))
        ),
    )
    return state, usable, proven


def _closes(
    model: Model, walk: Walk, dual: certificate.Dual, t: Array, plan: Verdict, bound: Array
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """The rounding in a dual bound, and whether the bound shows `plan` to be optimal."""
    (form, rates), eps = model.positive, jnp.finfo(t.dtype).eps
    terms = total(dual.terms * jnp.abs(plan.point))
    speeds = jnp.minimum(jnp.abs(rates.lower), jnp.abs(rates.upper))
    moving = 4 * eps * jnp.abs(t) * (jnp.abs(model.cost0) + total(jnp.abs(dual.estimates) * speeds))
    # Contradictions that have been put down to the data's rounding move the optimum too.
    excused = 2 * (walk.doubt - tolerances().data) * terms
    gap = jnp.abs(plan.cost - bound) - moving - excused
    return moving + eps * terms, certificate.is_optimal(form, dual, plan.point, gap)


def _pressed(
    family: Family, walk: Walk, dual: certificate.Dual, stopper: Array, event: Event
) -> Bool[Array, " N"]:
    """Which variables their upper bound holds. Of two equal bounds, it is the one that the estimate presses."""
    at_upper = jnp.where(is_index(stopper, len(walk.at_upper)), event.leaving.sign < 0, walk.at_upper)
    return jnp.where(family.fixed & (dual.estimates != 0), dual.estimates < 0, at_upper)


def _side(state: State) -> Bool[Array, " 2"]:
    return jnp.stack([~state.positive, state.positive])


def _within_eps(state: State) -> Bool[Array, ""]:
    return (state.eps > 0) & (state.gap <= state.eps) & (state.gap < jnp.inf)


def _is_done(state: State) -> Bool[Array, ""]:
    """Whether the search of this sign can stop."""
    return jnp.any(_side(state) & state.settled) | state.endless | _within_eps(state)
