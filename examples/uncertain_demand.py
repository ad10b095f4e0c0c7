"""Ship from three plants to four towns before their demand is known.

Run `python examples/uncertain_demand.py [FOLDER]`. It saves a picture, and needs the `plot` extra.
"""

import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxsupport as js

TOWNS = ["Alder", "Birch", "Cedar", "Damson"]
CAPACITY = np.array([140, 100, 90])
COST = np.array([[4, 6, 9, 12], [8, 5, 4, 7], [11, 9, 6, 3]])
GAIN = np.array([[1], [1], [0.95]])
MEAN, STD = np.array([70, 60, 80, 65]), np.array([15.0, 5.0, 25.0, 20.0])
SHORTAGE, SURPLUS = 50, 2


def shipping(std):
    demand = js.penalties.NormalDemand(MEAN, std, SHORTAGE, SURPLUS)
    return js.Transport(CAPACITY, demand, COST, GAIN, use_all=False)


def simulated_costs(x, demands):
    """What the plan `x` costs on each day, once its demand is known."""
    short = demands - np.sum(GAIN * x, axis=0)
    return np.sum(COST * x) + np.maximum(SHORTAGE * short, -SURPLUS * short).sum(axis=1)


def draw(delivered, demands, costs):
    """Each town's demand and delivery, beside the daily costs of both plans."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    for violin in left.violinplot(demands[:5000], showextrema=False)["bodies"]:
        violin.set(color="0.6")
    bins = np.linspace(1000, 6000, 80)
    for name, colour, amounts, paid in zip(
        ["plan for the distribution", "plan for the mean"],
        ["tab:orange", "black"],
        delivered,
        costs,
        strict=True,
    ):
        left.plot([1, 2, 3, 4], amounts, "_", color=colour, markersize=30, markeredgewidth=2.5)
        right.hist(paid, bins, histtype="step", color=colour, label=f"{name}: {paid.mean():,.0f} a day")
    left.set(ylabel="demand (grey) and delivery", xticks=[1, 2, 3, 4], xticklabels=TOWNS, ylim=(0, None))
    right.set(xlabel="cost of a day", ylabel="simulated days")
    right.legend(frameon=False)
    return figure


def main(folder="."):
    plans = jax.device_get(js.solve_batch(shipping(np.stack([STD, 0 * STD]))))
    print(f"{np.sum(plans.status == js.Status.OPTIMAL)} plans are optimal.")
    demands = np.random.default_rng(0).normal(MEAN, STD, (100_000, 4))
    costs = [simulated_costs(x, demands) for x in plans.x]
    print(f"Planning for the distribution saves {1 - costs[0].mean() / costs[1].mean():.0%}.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(plans.delivered, demands, costs).savefig(Path(folder, "uncertain-demand.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
