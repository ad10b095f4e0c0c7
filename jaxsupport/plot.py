"""Pictures of solutions, with Matplotlib. Each function returns its figure, to show, change or save."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxsupport.core.status import Status
from jaxsupport.interop.extras import needs
from jaxsupport.interop.text import printable

with needs("matplotlib", "jaxsupport.plot"):
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

__all__ = ["path", "steps", "transport"]

_PATH_FIELDS = {"x": "x", "row_duals": "row duals", "reduced_costs": "reduced costs"}
# Past these counts, labels would hide the picture. Ten is also the length of the default cycle of colours.
_MOST_LINES_NAMED, _MOST_CELLS_NAMED, _MOST_TICKS_NAMED = 10, 12, 20
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""A user's name may hold dollar signs, and is not a formula."""


def path(solution: Any, of: str = "x", *, names: Sequence[str] | None = None) -> Figure:
    """Draw a parametric LP's objective against `t`, with its knots, above one of its vectors.

    Args:
        solution: The solution of one `ParametricLP`. An infinite end of its path is cut short.
        of: The vector: `"x"`, `"row_duals"` or `"reduced_costs"`.
        names: A name for each of the vector's entries.

    Raises:
        ValueError: The solution is a batch, or has no optimum at any `t`.

    Examples:
        >>> import jaxsupport as js
        >>> from jaxsupport import plot
        >>> plants = js.LP([1, 2, 3], [[1, 1, 1]], row_lower=0, upper=[1, 2, 3])
        >>> demands = js.ParametricLP(plants, t_min=0, t_max=6, d_row_lower=1)
        >>> plot.path(js.solve(demands), names=["wind", "coal", "gas"]).savefig("path.png")
    """
    status = _status_of_one(solution, "knots", "ParametricLP")
    if of not in list(_PATH_FIELDS):
        raise ValueError(f"of is {of!r}; expected one of {list(_PATH_FIELDS)}")
    if (count := int(solution.num_pieces)) == 0 or status == Status.UNBOUNDED:
        raise ValueError(f"the path is {status.name}, and has no optimum to draw")
    knots = np.asarray(solution.knots)[: count + 1]
    ends = _within_view(knots)
    # A knot belongs to the piece on its right, and values may jump there. So a piece's right end is found
    # from its left end and its middle, and NaN lifts the pen.
    samples = jax.device_get(solution.at(np.concatenate([ends[:-1], (ends[:-1] + ends[1:]) / 2])))

    def pieces(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.stack([left, right, np.full_like(left, np.nan)], axis=1).reshape(3 * count, -1)

    def values(field: str) -> np.ndarray:
        left, middle = np.split(getattr(samples, field), 2)
        return pieces(left, 2 * middle - left)

    t, objective, vector = pieces(ends[:-1], ends[1:]), values("objective"), values(of)
    labels = _labels("names", names, vector.shape[1], of + "[{}]")
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
    top.plot(t, objective, color="black")
    at_knots, finite = np.append(objective[::3], objective[-2]), np.isfinite(knots)
    top.plot(knots[finite], at_knots[finite], "o", color="black", markersize=np.clip(100 / count, 1, 5))
    top.set(ylabel="objective", title=f"{status.name}: {count:,} piece{'s' * (count != 1)}")
    lines = bottom.plot(t, vector, marker="o" if ends[0] == ends[-1] else "")
    bottom.set(xlabel="t", ylabel=_PATH_FIELDS[of])
    for axes in (top, bottom):
        axes.vlines(knots[finite], 0, 1, transform=axes.get_xaxis_transform(), color="0.88", lw=0.8, zorder=0)
    if 0 < len(lines) <= _MOST_LINES_NAMED:
        for text in bottom.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5)).get_texts():
            text.set(**_PLAIN_TEXT)
    return figure


def transport(
    solution: Any, *, rows: Sequence[str] | None = None, columns: Sequence[str] | None = None
) -> Figure:
    """Draw a transport plan as a grid, with the columns' prices above it and the rows' duals beside it.

    Args:
        solution: The solution of one `Transport`, `OptimalTransport` or `Assignment` problem.
        rows: A name for each row.
        columns: A name for each column.

    Raises:
        ValueError: The solution is a batch, or has no plan.

    Examples:
        >>> import jaxsupport as js
        >>> from jaxsupport import plot
        >>> problem = js.Transport([2, 1], js.penalties.Quadratic(weight=1, target=[1, 4]))
        >>> plot.transport(js.solve(problem), rows=["north", "south"]).savefig("plan.png")
    """
    status = _status_of_one(solution, "prices", "Transport, OptimalTransport or Assignment")
    if status in (Status.INFEASIBLE, Status.INVALID_INPUT):
        raise ValueError(f"the solution is {status.name}, and has no plan to draw")
    x, prices, row_duals = jax.device_get((solution.x, solution.prices, solution.row_duals))
    m, n = x.shape
    row_labels, column_labels = _labels("rows", rows, m, "{}"), _labels("columns", columns, n, "{}")
    figure = plt.figure(figsize=(7.5, 5), layout="constrained")
    grid = figure.add_gridspec(2, 2, width_ratios=(4, 1), height_ratios=(1, 3))
    plan = figure.add_subplot(grid[1, 0])
    above, beside = figure.add_subplot(grid[0, 0], sharex=plan), figure.add_subplot(grid[1, 1], sharey=plan)

    # Unused arcs stay blank, and the scale starts at a clear colour, so that the smallest flow still shows.
    largest = x.max() if x.max() > 0 else 1.0
    image = plan.imshow(
        np.ma.masked_equal(x, 0),
        cmap="viridis_r",
        vmin=0,
        vmax=largest,
        aspect="auto",
        interpolation="nearest",
    )
    figure.colorbar(image, ax=beside, label="sent", aspect=25)
    if max(m, n) <= _MOST_CELLS_NAMED:
        for i, j in np.argwhere(x):
            colour = "white" if x[i, j] > 0.45 * largest else "black"
            plan.text(j, i, f"{x[i, j]:.3g}", ha="center", va="center", color=colour, fontsize="small")
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    _name_ticks(plan.xaxis, column_labels, **(slanted if sum(map(len, column_labels)) > 50 else {}))
    _name_ticks(plan.yaxis, row_labels)
    plan.set(xlabel="column", ylabel="row")

    above.bar(np.arange(n), np.where(np.isfinite(prices), prices, np.nan), color="0.45")
    above.set(ylabel="price", title=f"{status.name}: objective {float(solution.objective):.6g}")
    above.tick_params(labelbottom=False)
    beside.barh(np.arange(m), np.where(np.isfinite(row_duals), row_duals, np.nan), color="0.45")
    beside.set(xlabel="row dual")
    beside.tick_params(labelleft=False)
    return figure


def steps(problem: Any, states: Any) -> Figure:
    """Draw the objective and the proven bound on the optimum at each step, above the gap between them.

    Args:
        problem: The problem, for its sense.
        states: A method's states as `jax.lax.scan` stacks them, or anything with an `objective` and a `gap`
            of one entry a step. The idle steps after the method has ended are left out.

    Raises:
        ValueError: `states` is not one run's.

    Examples:
        >>> import jax
        >>> import jaxsupport as js
        >>> from jaxsupport import plot
        >>> lp = js.LP([3, 4], [[1, 1], [1, 3]], row_upper=[4, 6], maximize=True)
        >>> states = [js.lp.adaptive.init(lp)]
        >>> while states[-1].status == -1:
        ...     states.append(js.lp.adaptive.step(lp, states[-1]))
        >>> stacked = jax.tree.map(lambda *fields: jax.numpy.stack(fields), *states)
        >>> plot.steps(lp, stacked).savefig("steps.png")
    """
    objective, gap = np.asarray(states.objective), np.asarray(states.gap)
    if objective.ndim != 1 or objective.size == 0 or gap.shape != objective.shape:
        raise ValueError(
            f"states has objective {objective.shape} and gap {gap.shape}; expected one entry a step in each"
        )
    moved = (objective != objective[-1]) | (gap != gap[-1])
    shown = np.flatnonzero(moved).max(initial=-1) + 2
    objective, gap = objective[:shown], np.where(np.isfinite(gap), gap, np.nan)[:shown]
    maximize = getattr(getattr(problem, "lp", problem), "maximize", False)
    bound = objective + gap if maximize else objective - gap

    figure, (top, bottom) = plt.subplots(
        2, sharex=True, figsize=(7, 5), height_ratios=(2, 1), layout="constrained"
    )
    top.plot(objective, ".-", label="objective")
    top.plot(bound, ".-", label=f"{'upper' if maximize else 'lower'} bound")
    top.fill_between(np.arange(len(bound)), objective, bound, color="0.92")
    top.legend()
    _draw_gap(bottom, gap)
    return figure


def _draw_gap(axes: Axes, gap: np.ndarray) -> None:
    """Gaps that span decades get a log scale. What is under a millionth of the largest shows as zero."""
    axes.plot(gap, ".-", color="black")
    largest = np.nanmax(gap, initial=0)
    smallest = gap[gap > 1e-6 * largest].min(initial=largest)
    if largest > 100 * smallest:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
    axes.set(xlabel="step", ylabel="gap")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _status_of_one(solution: Any, field: str, kind: str) -> Status:
    if not hasattr(solution, field) or not hasattr(solution, "status"):
        raise TypeError(f"solution is a {type(solution).__name__}; expected the solution of a {kind}")
    if np.ndim(solution.status):
        raise ValueError(
            f"solution is a batch of shape {solution.status.shape}; expected one instance, such as "
            "jax.tree.map(lambda field: field[0], solution)"
        )
    return Status(int(solution.status))


def _labels(argument: str, names: Sequence[str] | None, count: int, default: str) -> list[str]:
    if names is None:
        return [default.format(k) for k in range(count)]
    if len(names) != count:
        raise ValueError(f"{argument} has {len(names)} entries; expected {count}")
    return [printable(str(name)) for name in names]


def _name_ticks(axis: Any, labels: list[str], **style: Any) -> None:
    ticks = np.arange(len(labels))
    if len(labels) > _MOST_TICKS_NAMED:
        ticks = np.intersect1d(ticks, MaxNLocator(steps=[1, 2, 5, 10]).tick_values(0, len(labels))).astype(
            int
        )
    axis.set_ticks(ticks, [labels[k] for k in ticks], **_PLAIN_TEXT, **style)


def _within_view(knots: np.ndarray) -> np.ndarray:
    """`knots` with each infinite end a quarter of the finite span beyond the last finite one."""
    finite = knots[np.isfinite(knots)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    margin = (high - low) / 4 or max(1.0, abs(high))
    return np.clip(knots, low - margin, high + margin)
