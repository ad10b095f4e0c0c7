"""All quantile regressions of Engel's data as one path: `python -m experiments.parametric.engel`.

The data is Engel's (1857), as used by Koenker and Bassett (1982).
"""

import argparse
import sys
from pathlib import Path

import jax
import numpy as np

import jaxsupport as js
from experiments.data import data_folder
from experiments.lp.reference import highs
from experiments.parametric.instances import lp_at


def load(folder):
    """The incomes and the food expenditures."""
    return np.loadtxt(folder / "tables" / "engel.csv", delimiter=",", skiprows=1, unpack=True)


def quantile_process(income, food):
    """The dual of quantile regression, with the quantile for t. Its row duals are the coefficients."""
    features = np.stack([np.ones_like(income), income])
    sums = features.sum(1)
    return js.ParametricLP(js.LP(food, features, sums, sums, 0, 1, maximize=True), 0, 1, -sums, -sums)


def regret(income, food, problem, tau, coefficients):
    """How far the coefficients' pinball loss is above the least that HiGHS finds, relatively."""
    residuals = food - coefficients[0] - coefficients[1] * income
    least = highs(lp_at(problem, tau))[1] - (1 - tau) * food.sum()
    return abs(np.sum(residuals * (tau - (residuals < 0))) / least - 1)


def draw(income, food, knots, coefficients, path, file):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    data, *panels = figure.subplots(1, 3)
    data.plot(income, food, ".", color="0.45", markersize=3)
    span = np.array([income.min(), income.max()])
    for tau, shade in zip((0.9, 0.5, 0.1), ("#08306b", "#2171b5", "#6baed6"), strict=True):
        intercept, slope = np.asarray(path.at(tau).row_duals)
        data.plot(span, intercept + slope * span, color=shade, label=f"quantile {tau}")
    data.set(xlabel="income", ylabel="food expenditure", title=f"{len(income)} households")
    data.legend(frameon=False)
    for axes, values, name in zip(panels, coefficients.T, ("Intercept", "Slope"), strict=True):
        axes.stairs(values, knots, baseline=None, color="#2171b5", linewidth=1.3)
        axes.set(xlabel="quantile", title=f"{name}, in {len(values)} pieces")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, default=Path("engel.png"))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    income, food = load(data_folder())
    problem = quantile_process(income, food)
    path = js.solve(problem)
    knots = np.asarray(path.knots)[: path.num_pieces + 1]
    middles = (knots[:-1] + knots[1:]) / 2
    coefficients = np.asarray(path.at(middles).row_duals)
    worst = max(regret(income, food, problem, *pair) for pair in zip(middles, coefficients, strict=True))
    draw(income, food, knots, coefficients, path, options.picture)
    print(f"{js.Status(int(path.status)).name}: {path.num_pieces} pieces in {path.steps} steps")
    print("median: intercept {:.3f}, slope {:.5f}".format(*path.at(0.5).row_duals))
    print(f"worst relative excess of a piece's loss over HiGHS's: {worst:.1e}; wrote {options.picture}")
    sys.exit(int(path.status != js.Status.OPTIMAL or not worst < 1e-8))


if __name__ == "__main__":
    main()
