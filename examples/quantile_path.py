"""Every quantile regression of food spending on income, as one parametric LP.

Run `python examples/quantile_path.py [FOLDER]`. It saves a picture, and needs the `plot` extra.
"""

import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxsupport as js


def made_up_households():
    """Incomes, and spending on food: 80, plus a share of the income that is uniform from 0.3 to 0.7."""
    rng = np.random.default_rng(0)
    income = rng.uniform(300, 3000, 200)
    return income, 80 + rng.uniform(0.3, 0.7, 200) * income


def quantile_process(income, food):
    """The dual of quantile regression, with the quantile for t. Its row duals are the coefficients."""
    features = np.stack([np.ones_like(income), income])
    sums = features.sum(axis=1)
    lp = js.LP(food, features, row_lower=sums, row_upper=sums, upper=1, maximize=True)
    return js.ParametricLP(lp, t_min=0, t_max=1, d_row_lower=-sums, d_row_upper=-sums)


def draw(income, food, knots, coefficients):
    """Three of the lines through the data, beside the slope at every quantile."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    left.plot(income, food, ".", color="0.45", markersize=3)
    span = np.array([income.min(), income.max()])
    for quantile, shade in (0.9, "#08306b"), (0.5, "#2171b5"), (0.1, "#6baed6"):
        intercept, slope = coefficients[np.searchsorted(knots, quantile) - 1]
        left.plot(span, intercept + slope * span, color=shade, label=f"quantile {quantile}")
    left.set(xlabel="income", ylabel="spending on food")
    right.stairs(coefficients[:, 1], knots, baseline=None, color="#2171b5", linewidth=1.5, label="fitted")
    right.plot([0, 1], [0.3, 0.7], "--", color="0.45", label="true")
    right.set(xlabel="quantile", ylabel="slope")
    for axes in (left, right):
        axes.legend(frameon=False)
    return figure


def main(folder="."):
    jax.config.update("jax_enable_x64", True)
    income, food = made_up_households()
    path = js.solve(quantile_process(income, food))
    print(f"The path is {js.Status(int(path.status)).name}, with {path.num_pieces} pieces.")
    knots = np.asarray(path.knots)[: path.num_pieces + 1]
    coefficients = np.asarray(path.at((knots[:-1] + knots[1:]) / 2).row_duals)
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(income, food, knots, coefficients).savefig(Path(folder, "quantile-path.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
