import io
from types import SimpleNamespace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxsupport as js
from jaxsupport import plot

pytestmark = pytest.mark.plumbing

# Matplotlib would read the first as a formula and fail, and would leave the second out of a legend.
NAMES = [r"$\nonsense$", "_second"]


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes


def share(t_min, t_max):
    """max 2 x + y with x + y <= t, x <= 1 and y <= 2: x fills first, then y, and then t is slack."""
    lp = js.LP([2, 1], [[1, 1]], row_upper=0, upper=[1, 2], maximize=True)
    return js.solve(js.ParametricLP(lp, t_min, t_max, d_row_upper=1))


def segments(line):
    return line.get_xydata().reshape(-1, 3, 2)[:, :2]


def test_a_path_shows_its_pieces_and_knots():
    top, bottom = drawn(plot.path(share(-1, 4), names=NAMES))
    np.testing.assert_allclose(top.lines[1].get_xydata(), [[0, 0], [1, 2], [3, 4], [4, 4]], atol=1e-9)
    np.testing.assert_allclose(segments(bottom.lines[1])[..., 1], [[0, 0], [0, 2], [2, 2]], atol=1e-9)
    assert [text.get_text() for text in bottom.get_legend().get_texts()] == NAMES


def test_duals_jump_at_the_knots_and_an_infinite_end_is_cut_short():
    top, bottom = drawn(plot.path(share(0, np.inf), "row_duals"))
    wanted = [[[0, 2], [1, 2]], [[1, 1], [3, 1]], [[3, 0], [3.75, 0]]]
    np.testing.assert_allclose(segments(bottom.lines[0]), wanted, atol=1e-9)
    np.testing.assert_allclose(top.lines[1].get_xdata(), [0, 1, 3], atol=1e-9)


def test_a_path_with_nothing_to_draw_says_why():
    with pytest.raises(ValueError, match="INFEASIBLE, and has no optimum"):
        plot.path(share(-2, -1))
    with pytest.raises(ValueError, match="UNBOUNDED, and has no optimum"):
        plot.path(share(0, 4)._replace(status=js.Status.UNBOUNDED))
    with pytest.raises(ValueError, match="of is 'y'"):
        plot.path(share(0, 4), "y")


@pytest.fixture(scope="module")
def shipment():
    penalty = js.penalties.Quadratic(1, [4, 4])
    return js.solve(js.Transport([3, 1], penalty, allowed=[[True, True], [False, True]]))


def test_a_plan_shows_its_flows_and_prices(shipment):
    plan, above, beside, _ = drawn(plot.transport(shipment, rows=NAMES, columns=NAMES))
    flows = plan.images[0].get_array()
    np.testing.assert_allclose(flows.filled(np.nan), [[2, 1], [np.nan, 1]])
    assert [bar.get_height() for bar in above.patches] == pytest.approx([-2, -2])
    assert [bar.get_width() for bar in beside.patches] == pytest.approx([-2, -2])
    assert [label.get_text() for label in plan.get_yticklabels()] == NAMES


@pytest.mark.parametrize(("kind", "sent"), [(js.OptimalTransport, 0.5), (js.Assignment, 1)])
def test_a_linear_plan_is_drawn_too(kind, sent):
    plan = drawn(plot.transport(js.solve(kind([[1.0, 4.0], [2.0, 3.0]]))))[0]
    np.testing.assert_array_equal(plan.images[0].get_array().filled(np.nan), [[sent, np.nan], [np.nan, sent]])


def test_a_large_plan_names_only_some_columns(shipment):
    wide = shipment._replace(x=np.ones((2, 200)), prices=np.ones(200))
    plan = drawn(plot.transport(wide))[0]
    assert [label.get_text() for label in plan.get_xticklabels()] == [str(k) for k in range(0, 200, 20)]


def test_mistakes_are_named(shipment):
    with pytest.raises(ValueError, match="batch"):
        plot.transport(jax.tree.map(lambda field: field[None], shipment))
    with pytest.raises(ValueError, match="rows has 1 entries; expected 2"):
        plot.transport(shipment, rows=["one"])
    with pytest.raises(ValueError, match="INFEASIBLE, and has no plan"):
        plot.transport(shipment._replace(status=js.Status.INFEASIBLE))
    with pytest.raises(TypeError, match="expected the solution of a ParametricLP"):
        plot.path(shipment)
    with pytest.raises(ValueError, match="one entry a step"):
        plot.steps(js.LP(1, [[1]]), shipment)


@pytest.mark.parametrize(("maximize", "bound"), [(True, [np.nan, 1002, 4, 3]), (False, [np.nan, -998, 2, 3])])
def test_the_bound_is_on_the_side_of_the_optimum_and_idle_steps_are_cut(maximize, bound):
    states = SimpleNamespace(
        objective=np.array([1, 2, 3, 3, 3, 3.0]), gap=np.array([np.inf, 1e3, 1, 0, 0, 0])
    )
    top, bottom = drawn(plot.steps(js.LP(1, [[1]], maximize=maximize), states))
    np.testing.assert_array_equal(top.lines[0].get_ydata(), [1, 2, 3, 3])
    np.testing.assert_array_equal(top.lines[1].get_ydata(), bound)
    assert bottom.get_yscale() == "symlog"
