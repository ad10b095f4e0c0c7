"""A first support for an LP with singleton columns, by long primal steps.

The singletons of a row give it a convex, piecewise linear cost, and each bound is a kink with a steep slope
beyond it. The dual method would cross these kinks one a step, some `m` in all. Here each step minimises the
cost along an edge of the core, past any number of them (Barrodale and Roberts, 1973). That is the long dual
step of the dual LP, so the same ratio test serves. The result is mostly optimal, but it is only a guess.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.core.precision import dot, finite
from jaxsupport.lp.form import Form
from jaxsupport.lp.method.degeneracy import scatter
from jaxsupport.lp.method.ratio import dual_step
from jaxsupport.lp.support.slack import SlackMatrix, SlackSupport
from jaxsupport.lp.support.tall import TallMatrix, TallSupport
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.control import repeat, when
from jaxsupport.xla.reductions import best, is_index, largest, put, some, take

_STEPS_PER_COLUMN = 30  # Ten times what regressions take. The dual method finishes whatever is left.


class _Costs(NamedTuple):
    """The cost of each home's total. Its slope starts at `-penalty`, and rises by a jump at each kink.

    Attributes:
        kinks: Where each resident's piece begins, and then where the last piece ends.
        ends: Where each resident's piece ends; `-inf` if it has none.
    """

    kinks: Float[Array, "p+2 H"]
    jumps: Float[Array, "p+2 H"]
    ends: Float[Array, "p+1 H"]
    penalty: Float[Array, ""]

    def slopes(self, passed: Bool[Array, "p+2 k"], jumps: Float[Array, "p+2 k"]) -> Float[Array, " k"]:
        """The slopes once these kinks are `passed`."""
        return sum(jnp.where(passed, jumps, 0), -self.penalty)


class _Vertex(NamedTuple):
    support: TallSupport
    totals: Float[Array, " H"]
    steps: Int[Array, ""]
    improving: Bool[Array, ""]


def by_long_steps(form: Form, A: SlackMatrix, max_steps: Array) -> tuple[SlackSupport, Int[Array, ""]]:
    """A support of `A`, which is the matrix of `form`, and the steps that finding it took."""
    costs, k = _costs(form, A), A.core.shape[1]
    limit = jnp.minimum(max_steps, _STEPS_PER_COLUMN * (k + 1))
    # Each core variable starts at zero, or at the bound nearest to it.
    totals = jnp.minimum(
        jnp.maximum(0, jnp.min(jnp.where(costs.jumps > 0, costs.kinks, jnp.inf), axis=0)), costs.kinks[-1]
    )
    # A kink is undefined where a row's own residents make a ray.
    first = _Vertex(A.core.slack_support(), finite(totals), jnp.int32(0), ~some(jnp.isnan(costs.kinks)))
    last = repeat(
        lambda vertex: _step(form, A.core, costs, vertex), first, lambda v: v.improving & (v.steps < limit)
    )

    # The resident whose piece is nearest to its home's total stands for it.
    chosen, nearest = A.own, jnp.full_like(totals, jnp.inf)
    for resident, start, end in zip(A.residents()[0], costs.kinks[:-1], costs.ends, strict=True):
        distance = jnp.maximum(start - last.totals, last.totals - end)
        chosen, nearest = jnp.where(distance < nearest, resident, chosen), jnp.fmin(distance, nearest)
    return A.support(last.support, chosen), last.steps


def _step(form: Form, A: TallMatrix, costs: _Costs, vertex: _Vertex) -> _Vertex:
    """Take the steepest edge down, as far as the cost falls."""
    tol, support, nonbasic = tolerances(), vertex.support, vertex.support.nonbasic
    totals = support.balance(A, vertex.totals)
    right = costs.slopes(totals[None] >= costs.kinks, costs.jumps)
    left = costs.slopes(
        take(totals, nonbasic)[None] > take(costs.kinks, nonbasic, 1), take(costs.jumps, nonbasic, 1)
    )
    rates = support.rates(A, right)
    up, down = -(rates + take(right, nonbasic)), rates + left
    gains = jnp.maximum(up, down)
    lengths = dot(support.edges * support.edges, jnp.ones_like(gains))
    edge, improving = best(gains * gains / lengths, gains > tol.perturbation * form.typical_cost)

    column = support.column(A, take(nonbasic, edge))
    direction = jnp.where(is_index(column.variable, len(totals)), 1, column.entries)
    direction = jnp.where(take(up, edge) > take(down, edge), direction, -direction)
    distances, speeds = costs.kinks - totals[None], jnp.broadcast_to(direction, costs.kinks.shape)
    ahead = jnp.where(speeds > 0, distances > 0, (distances < 0) | ((distances == 0) & support.members[None]))
    usable = ahead & (jnp.abs(speeds) > tol.pivot * largest(jnp.abs(direction))) & jnp.isfinite(distances)
    drops = jnp.where(usable, jnp.abs(speeds) * costs.jumps, 0)
    # A kink that is passed by a hair may cost the whole penalty, so there is no Harris tolerance to speak of.
    harris = jnp.full_like(costs.penalty, jnp.finfo(totals.dtype).tiny)
    move = dual_step(
        speeds.ravel(), distances.ravel(), drops.ravel(), take(gains, edge), harris, many_flips=True
    )

    home, moves = move.entering % len(totals), improving & move.found
    totals = jnp.where(
        moves, put(totals + move.length * direction, home, take(costs.kinks.ravel(), move.entering)), totals
    )
    support = when(moves & (home != column.variable), lambda s: s.pivot(A, s.row(A, home), column), support)
    return _Vertex(support, totals, vertex.steps + moves.astype(jnp.int32), moves)


def _costs(form: Form, A: SlackMatrix) -> _Costs:
    """A home's total is its residents' values times their gains, so the cheapest resident moves first."""
    residents, gains = A.residents()
    lower, upper, cost = (
        take(values, jnp.maximum(residents, 0)) for values in (form.lower, form.upper, form.cost)
    )
    least = jnp.where(gains == 0, 0, gains * jnp.where(gains > 0, lower, upper))
    most = jnp.where(gains == 0, 0, gains * jnp.where(gains > 0, upper, lower))
    has_piece = least < most
    slopes = jnp.where(has_piece, cost / gains, 0)
    penalty = tolerances().artificial * jnp.maximum(largest(jnp.abs(slopes).ravel()), form.typical_cost)

    layer = jnp.arange(len(slopes), dtype=jnp.int32)[:, None]
    starts = ends = jnp.zeros_like(slopes)
    before, top = jnp.full_like(slopes, -penalty), -penalty
    for k, slope in enumerate(slopes[:, None]):
        cheaper = has_piece[k, None] & ((slope < slopes) | ((slope == slopes) & (k < layer)))
        starts += jnp.where(cheaper, most[k, None], least[k, None])
        ends += jnp.where(cheaper | (k == layer), most[k, None], least[k, None])
        before = jnp.where(cheaper & (slope > before), slope, before)
        top = jnp.where(has_piece[k, None] & (slope > top), slope, top)

    # Moving the kinks a little keeps those of different homes from meeting, and so the steps from cycling.
    blur = tolerances().perturbation * jnp.where(form.least_bound > 0, form.least_bound, 1)
    shifts = blur * (scatter(len(A.own), jnp.int32(0)).astype(blur.dtype) - 1.5)[None]
    return _Costs(
        kinks=jnp.concat([starts, sum(most[1:, None], most[:1])]) + shifts,
        jumps=jnp.concat([jnp.where(has_piece, slopes - before, 0), penalty - top]),
        ends=jnp.where(has_piece, ends + shifts, -jnp.inf),
        penalty=penalty,
    )
