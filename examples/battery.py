"""Schedule a battery for each day of a year, and find what a larger one would earn.

Run `python examples/battery.py [FOLDER]`. It saves a picture, and needs the `plot` extra.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jaxsupport as js

CAPACITY = 3.5
CAPACITIES = np.arange(0.5, 10, 0.25)


def made_up_prices():
    """Euros a kWh for each hour of 365 days, with peaks in the morning and in the evening."""
    rng, hour = np.random.default_rng(0), np.arange(24)
    peaks = np.exp(-((hour - 8) ** 2) / 6) + 1.6 * np.exp(-((hour - 19) ** 2) / 8)
    return 0.06 + rng.uniform(0.02, 0.1, (365, 1)) * peaks + rng.normal(0, 0.005, (365, 24))


def battery(prices, capacity):
    """An LP for each day. Its variables are each hour's purchase, each hour's sale, and the levels."""
    now, before = np.eye(24), np.eye(24, k=-1)
    balance = np.hstack([-0.95 * now, now / 0.95, now - before])
    income = np.hstack([-prices, prices, 0 * prices])
    upper = jnp.concatenate([jnp.ones(48), jnp.full(24, capacity)])
    return js.LP(income, balance, row_lower=0, row_upper=0, upper=upper, maximize=True)


def draw(prices, plan, profits, slopes):
    """One day's trades, beside the year's profit and its gradient for each capacity."""
    figure, (day, year, gradient) = plt.subplots(
        1, 3, figsize=(11, 2.8), width_ratios=(3, 2, 2), layout="constrained"
    )
    bought, sold, _ = plan.reshape(3, 24)
    hours = np.arange(25)
    for trades, colour, label in (bought, "tab:blue", "buys"), (sold, "tab:orange", "sells"):
        day.stairs(prices * (trades > 1e-4), hours, fill=True, color=colour, alpha=0.7, label=label)
    day.stairs(prices, hours, baseline=None, color="black")
    day.set(title="One of 365 schedules", xlabel="hour", ylabel="price, € a kWh", xticks=hours[::6])
    day.legend(frameon=False, loc="upper left")
    year.plot(CAPACITIES, profits, color="black")
    year.set(title="The year's profit", xlabel="capacity, kWh", ylabel="€", ylim=(0, None))
    gradient.plot(CAPACITIES, slopes, ".", color="black")
    gradient.set(title="Its gradient, by jax.grad", xlabel="capacity, kWh", ylabel="€ a kWh", ylim=(0, None))
    return figure


def main(folder="."):
    prices = made_up_prices()
    days = jax.device_get(js.solve_batch(battery(prices, CAPACITY)))
    print(f"{np.sum(days.status == js.Status.OPTIMAL)} days are scheduled.")

    def yearly_profit(capacity):
        return js.solve_batch(battery(prices, capacity)).objective.sum()

    profit_and_slope = jax.jit(jax.value_and_grad(yearly_profit))
    print("A year earns {:.2f} euros, and one more kWh adds {:.2f}.".format(*profit_and_slope(CAPACITY)))
    profits, slopes = np.transpose([profit_and_slope(float(capacity)) for capacity in CAPACITIES])
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(prices[0], days.x[0], profits, slopes).savefig(Path(folder, "battery.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
