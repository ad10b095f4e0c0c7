"""What one step offers: a plan and a bound, each checked on the data, and what the state keeps of them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.bilinear.model import Model, dual_bounds
from jaxsupport.bilinear.plan import Verdict, in_polytope, judge, point_on, weights_of, with_plan
from jaxsupport.bilinear.problem import Bilinear
from jaxsupport.bilinear.state import Incumbent, State, Vertex
from jaxsupport.lp import certificate
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.parametric.family import Family, Sides
from jaxsupport.parametric.line import Event, Line
from jaxsupport.parametric.walk import Walk, dual_doubt
from jaxsupport.xla.control import when
from jaxsupport.xla.reductions import is_index, largest, take, total


class Offer(NamedTuple):
    """The plan at the end of a line, with the step's potentials.

    Attributes:
        weights: The scaled `(0, y)`.
        radius: How far `y` may move without moving the rows by more than rounding.
        has_weights: Whether `y` is in its polytope.
        feasible: Whether the plan is one of the problem as stated.
        proven: Whether it is also optimal for its sign.
        endless: Whether it begins a ray along which the objective is unbounded.
        bounds: For each sign, a cost that no plan is below.
        stopper: The support variable whose bound stops `x0`, or -1.
        sides: The bound that holds each variable, `stopper` included.
    """

    t: Float[Array, ""]
    weights: Float[Array, " N"]
    radius: Float[Array, ""]
    plan: Verdict
    has_weights: Bool[Array, ""]
    feasible: Bool[Array, ""]
    proven: Bool[Array, ""]
    endless: Bool[Array, ""]
    potentials: Float[Array, " m+r"]
    bounds: Float[Array, " 2"]
    stopper: Int[Array, ""]
    sides: Sides


def examine(
    model: Model, family: Family, state: State, line: Line, event: Event, peaks: Array, potentials: Array
) -> Offer:
    """Check the plan at `event`, and bound the optimum by `potentials`. If it `peaks`, `x0` stops there."""
    walk, spare, form = state.walk, state.spare, family.base
    t, z = point_on(family, walk, line, event)
    t = jnp.clip(t, *model.interval(state.positive))
    t, weights = (t, jnp.where(spare.ready, spare.weights, weights_of(model, t, z)))
    has_weights = spare.ready | ((t != 0) & in_polytope(model, weights, walk.doubt))
    plan = judge(model, t, z, weights, walk.doubt)
    feasible = has_weights & plan.feasible & ~event.violated

    speeds = jnp.where(feasible, _speeds(model, walk, line, weights), 0)
    dual = certificate.check_dual(form, form.cost, potentials, dual_doubt(walk))
    bounds = dual_bounds(model, dual, t, speeds, dual_doubt(walk))
    bounds = jnp.where(walk.has_ray, -jnp.inf, bounds)
    rounding, closed = _closes(model, walk, dual, t, plan, jnp.where(state.positive, bounds[1], bounds[0]))
    proven = feasible & (peaks | event.arrives) & closed
    endless = feasible & (walk.has_ray | (jnp.isinf(event.t) & line.accurate))

    stopper = jnp.where(peaks, take(walk.support.variables, event.leaving.position), -1)
    sides = jnp.where(is_index(stopper, len(z)), -event.leaving.sign, walk.sides)
    # Of two equal bounds, the one that the estimate presses against holds the variable.
    sides = jnp.where(family.fixed & (dual.estimates != 0), -jnp.sign(dual.estimates), sides)
    radius = jnp.where(t == 0, jnp.inf, walk.doubt * largest(jnp.abs(z)) / jnp.abs(t))
    return Offer(
        t,
        weights,
        radius,
        plan,
        has_weights,
        feasible,
        proven,
        endless,
        potentials,
        bounds - rounding,
        stopper,
        sides.astype(jnp.int32),
    )


def accept(problem: Bilinear, model: Model, state: State, offer: Offer, pressing: Bool[Array, ""]) -> State:
    """Keep the better plan and the better bounds. `pressing` says that a larger `x0` would lower the cost."""

    def replace(best: Incumbent) -> Incumbent:
        return with_plan(problem, model, best, offer.t, offer.weights, offer.plan)._replace(
            potentials=offer.potentials,
            proven=offer.proven,
            positive=state.positive,
            stopper=offer.stopper,
            pressing=pressing,
            vertex=Vertex(state.walk.support, offer.sides),
            divided=~state.spare.ready,
            weights_vertex=state.spare.vertex,
        )

    # A proven plan replaces an unproven one that is better only by rounding, for the sake of its duals.
    improves = offer.feasible & (offer.plan.cost < state.best.cost)
    best = when(improves | (offer.proven & ~state.best.proven), replace, state.best)
    bounds = jnp.fmax(state.bounds, offer.bounds)
    return state._replace(
        best=best,
        bounds=bounds,
        settled=state.settled | (state.searching & offer.proven) | (best.proven & (bounds >= best.cost)),
        endless=offer.endless,
        walk=state.walk._replace(tries=jnp.where(improves & (offer.t != state.walk.t), 0, state.walk.tries)),
        spare=state.spare._replace(weights=offer.weights, radius=offer.radius, ready=jnp.bool_(False)),
    )


def _speeds(model: Model, walk: Walk, line: Line, weights: Float[Array, " N"]) -> Float[Array, " N"]:
    """How fast a plan with these `weights` can move with `x0`.

    At `x0 = 0` a line may hold `w` at a bound of `y` that no plan comes near. Its speed then says nothing of
    the problem, and must excuse no estimate of `x0`.
    """
    rates, speeds = model.positive.rates, jnp.abs(line.plan[1])
    row_speeds = jnp.maximum(jnp.abs(rates.lower), jnp.abs(rates.upper))
    real = largest(jnp.where(model.weights.upper == jnp.inf, row_speeds, jnp.abs(weights)))
    held = largest(jnp.where(walk.support.members, 0, speeds))
    return speeds * jnp.where(held > real, real / held, 1)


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
