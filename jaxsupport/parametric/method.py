"""Shiryova's method: raise `t` until a support variable meets its bound, pivot, and go on."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.status import RUNNING, Status, first_status
from jaxsupport.lp import certificate
from jaxsupport.lp.change import Leaving
from jaxsupport.lp.form import Form, combine_rows, standard_form
from jaxsupport.lp.scaling import Scaled, scale
from jaxsupport.lp.start import members
from jaxsupport.lp.support import balance
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.parametric import walk as walks
from jaxsupport.parametric.family import Family, moving, without_costs
from jaxsupport.parametric.line import Event, Line, margin_owner, next_event, trace
from jaxsupport.parametric.pieces import Edge, Piece, empty_buffers, pack
from jaxsupport.parametric.problem import ParametricLP, crossings, is_invalid_path, rates
from jaxsupport.parametric.start import Start
from jaxsupport.parametric.walk import ARRIVED, BLOCKED, DOUBTED, GOING, SPENT, Walk
from jaxsupport.xla.control import iterate, repeat, when
from jaxsupport.xla.reductions import best, largest, put, smallest, some, take

# A steep last piece places its end less precisely than the proof does. Once retries have not reconciled the
# two, they may differ by this many times the proof's rounding; `at` checks any `t` in between.
_STEEP_END = 16


class State(NamedTuple):
    """The path so far.

    Attributes:
        status: -1 while the method runs, then a `Status` code.
        num_pieces: The number of pieces found.
        knots: Their ends. Entries past `num_pieces` mean nothing.
        last: The end of the part of the interval where the bounds are in order.
        proofs: The scaled proofs that the LP is infeasible before the path and after it, or zeros.
        ray: The scaled direction in which the objective is unbounded, or zeros.
    """

    status: Int[Array, ""]
    num_pieces: Int[Array, ""]
    knots: Float[Array, " max_pieces+1"]
    last: Float[Array, ""]
    walk: Walk
    pieces: Piece
    edges: Edge
    proofs: Float[Array, "2 N"]
    ray: Float[Array, " N"]

    @property
    def t(self) -> Float[Array, ""]:
        """How far the method has come."""
        return self.walk.t

    @property
    def steps(self) -> Int[Array, ""]:
        """The pivots and jumps so far."""
        return self.walk.steps


def family_of(problem: ParametricLP, scaled: Scaled | None = None) -> Family:
    """The scaled LPs of a problem that has a row. `scaled` is its matrix, if that has been scaled already."""
    return moving(standard_form(problem.lp, scaled or scale(problem.lp.A)), *rates(problem))


def first_state(problem: ParametricLP, family: Family, start: Start | None) -> State:
    """The state before the first leg."""
    (m, n), dtype = problem.lp.A.shape, family.base.A.dtype

    def ordered(doubt: float) -> tuple[Array, Array]:
        opens, closes = crossings(problem, doubt)
        return jnp.maximum(largest(opens), problem.t_min), jnp.minimum(smallest(closes), problem.t_max)

    # Bounds that are in order at one `t` only may miss each other by their rounding.
    (first, last), (earliest, latest) = ordered(0), ordered(tolerances().data)
    empty = (earliest > latest) | (earliest == jnp.inf)
    last = jnp.maximum(last, problem.t_min)
    first = jnp.minimum(first if start is None else jnp.maximum(first, start.since), last)
    wanted = None if start is None else members(start.support, m + n)
    return State(
        first_status(
            (is_invalid_path(problem), Status.INVALID_INPUT), (empty, Status.INFEASIBLE), otherwise=RUNNING
        ),
        jnp.int32(0),
        jnp.full(problem.max_pieces + 1, jnp.nan, dtype),
        last,
        walks.first_walk(family.base, first, first, last, wanted),
        *empty_buffers(problem.max_pieces, m, n, dtype),
        jnp.zeros((2, m + n), dtype),
        jnp.zeros(m + n, dtype),
    )


def run(family: Family, state: State, max_steps: Array) -> State:
    """Trace the whole path."""

    def leg(state: State) -> State:
        state = begin(family, max_steps, state)
        costed = without_costs(family, state.walk.has_ray)
        state = iterate(functools.partial(advance, costed, max_steps), state, lambda s: s.walk.stop == GOING)
        return review(family, state)

    return repeat(leg, state, lambda state: state.status == RUNNING)


def begin(family: Family, max_steps: Array, state: State) -> State:
    """Find a support for the next leg. For `t = -inf`, any dual feasible support will do."""
    walk = state.walk
    t = jnp.where(walk.t > -jnp.inf, walk.t, jnp.minimum(state.last, 0))
    family = without_costs(family, walk.has_ray)
    reached, found = walks.optimise((family.at(t)), walk, state.status == RUNNING, max_steps)
    # An optimal piece has shown that the objective is bounded, for every `t`.
    found = found._replace(has_ray=found.has_ray & (state.num_pieces == 0))
    ray = jnp.where(found.has_ray, found.ray, state.ray)
    return state._replace(walk=walks.adopt(family, t, walk, reached, found), ray=ray)


def advance(family: Family, max_steps: Array, state: State) -> State:
    """Record the support's piece if it has one, and exchange the variable that ends it."""
    walk, form = state.walk, family.base
    line = trace(family, walk.support, walk.sides, walk.doubt)
    duals, estimates, optimal = _price(family, walk)
    event = next_event(line, walk.t, state.last, walk.tries)
    moves = event.t > walk.t
    walk = walk._replace(estimates=jnp.where(moves, estimates, walk.estimates))
    row, move = walks.short_step(family, walk, event.leaving)

    # A piece of no length is only a step, unless it is the whole path.
    is_piece = moves | ((state.num_pieces == 0) & ~event.violated & (event.arrives | ~move.found))
    full = is_piece & (state.num_pieces == len(state.knots) - 1)
    sound = line.accurate & (optimal | ~is_piece)
    stop = first_status(
        (~sound, DOUBTED),
        (full, SPENT),
        (event.arrives, ARRIVED),
        (~move.found, BLOCKED),
        (walk.steps >= max_steps, SPENT),
        otherwise=GOING,
    )
    keep, stop = (is_piece & sound & ~full, stop)
    state = _record(form, state, line, duals, event, keep)
    walk = walk._replace(tries=jnp.where(keep & moves, 0, walk.tries))
    t = jnp.where(keep, event.t, walk.t)
    return state._replace(walk=walks.turn(form, walk, t, event.leaving, row, move, stop))


def review(family: Family, state: State) -> State:
    """Give a status for a leg that has stopped, or say where the next one begins."""
    walk, empty = state.walk, state.num_pieces == 0
    proof, cut = walks.refute(family, walk)
    before = (walk.stop == BLOCKED) & empty & (cut.lowest > -jnp.inf)
    after = (walk.stop == BLOCKED) & (cut.highest < jnp.inf) & ~before
    slack = jnp.where(walk.tries > 1, _STEEP_END, 1) * cut.slack
    traced = (walk.stop == ARRIVED) | (after & ~empty & (cut.root - slack <= walk.t))
    sharper = jnp.where(before, cut.lowest > walk.lowest, after & (traced | (cut.highest < walk.highest)))
    proofs = jnp.where(sharper & jnp.stack([before, after])[:, None], proof, state.proofs)
    jump = jnp.where(before & (cut.root > walk.t), jnp.minimum(cut.root, state.last), walk.t)
    walk = walks.review(family, walk, cut, jump)
    status = first_status(
        (traced & walk.has_ray, Status.UNBOUNDED),
        (traced, Status.OPTIMAL),
        (empty & (walk.lowest > walk.highest), Status.INFEASIBLE),
        (walk.stop == SPENT, Status.STEP_LIMIT),
        (walk.is_lost, Status.NUMERICAL_FAILURE),
        otherwise=RUNNING,
    )
    return state._replace(status=status, walk=walk, proofs=proofs)


def _price(family: Family, walk: Walk) -> tuple[Float[Array, " m"], Float[Array, " N"], Bool[Array, ""]]:
    """The potentials and estimates of the true costs, and whether each variable is where they want it."""
    form = family.base
    duals = certificate.refined_potentials(form, walk.support, form.cost)
    checked = certificate.check_dual(form, form.cost, duals, tolerances().hard_data).estimates
    placed = ~walk.support.members & ((walk.sides * checked < 0) | family.fixed)
    optimal = ~some((checked != 0) & ~(placed & jnp.isfinite(checked)))
    estimates = jnp.where(walk.support.members, 0, form.cost - combine_rows(form.A, duals))
    return checked[-len(duals) :], estimates, optimal


def _record(form: Form, state: State, line: Line, duals: Array, event: Event, keep: Bool[Array, ""]) -> State:
    """If `keep`, add the piece from the walk's `t` to the event."""
    walk, count = state.walk, state.num_pieces
    variables, row_units = walk.support.variables, form.units[-len(duals) :]
    anchor = jnp.clip(0, walk.t, event.t)
    anchored = balance(form.A, walk.support, line.plan[0] + anchor * line.plan[1])
    values = jnp.stack([take(part * form.units, variables) for part in (anchored, line.plan[1])])
    piece = Piece(variables, pack(walk.sides), anchor, values, duals / row_units)

    def edge(leaving: Leaving, rate: Array) -> Edge:
        normal = take(walk.support.inverse, leaving.position) * (leaving.sign / rate) / row_units
        return Edge(take(variables, leaving.position), -leaving.sign.astype(jnp.int32), normal)

    def append(buffers: tuple[Array, Piece, Edge]) -> tuple[Array, Piece, Edge]:
        knots, pieces, edges = buffers
        knots = put(put(knots, count, walk.t), count + 1, event.t)
        return knots, _put(pieces, count, piece), _put(edges, count + 1, edge(event.leaving, event.rate))

    def open_path(edges: Edge) -> Edge:
        # A path that begins inside its interval does so where the last of the rising margins passes zero.
        levels, slopes = line.margins
        openings = jnp.where(slopes > 0, -levels / slopes, -jnp.inf)
        index, _ = best(jnp.abs(slopes), openings == largest(openings))
        return _put(edges, count, edge(margin_owner(line, index), take(slopes, index)))

    knots, pieces, edges = when(keep, append, (state.knots, state.pieces, state.edges))
    edges = when(keep & (count == 0), open_path, edges)
    return state._replace(num_pieces=count + keep, knots=knots, pieces=pieces, edges=edges)


def _put(buffers: Any, index: Int[Array, ""], entries: Any) -> Any:
    return jax.tree.map(lambda buffer, entry: put(buffer, index, entry), buffers, entries)
