"""Forecast tomorrow's prices for a battery, on the German day-ahead market of 2024.

One linear model is fitted by least squares, and from there trained on the decisions that it leads to.
The year is split by time: January to June trains, July and August choose the ridge and the learning rate,
and September to December test. Prints the profit beside that of perfect foresight.
"""

import jax
import numpy as np
from tqdm import tqdm

import jaxsupport as js
from experiments.benchmark.workloads import real_prices
from experiments.train import loop
from jaxsupport import learn
from jaxsupport.cli.battery import battery_lp

WEEK, JULY, SEPTEMBER = 7, 182, 244
"""In days from Monday, 1 January."""
RATES, BATCH = (0.001, 0.003, 0.01, 0.03), 25
RIDGES = 1e-6, 1e-2, 1e-1, 1, 10


def examples():
    """For each day after the first week: features `(24, k)`, prices, and the best plan in hindsight."""
    prices = real_prices().reshape(-1, 24)
    days = np.arange(WEEK, len(prices))
    # A battery trades on the day's shape, so each earlier day enters as its shape, and the last as its level.
    level = prices.mean(1, keepdims=True)
    shapes = np.stack([(prices - level)[days - lag] for lag in range(1, WEEK + 1)], -1)
    levels = np.broadcast_to(level[days - 1, None], (len(days), 24, 1))
    kind = np.eye(3)[np.maximum(days % 7 - 4, 0)]  # A working day, a Saturday or a Sunday.
    calendar = np.einsum("dk,hg->dhkg", kind, np.eye(24)).reshape(len(days), 24, -1)
    # Scaled like the prices, so that one learning rate suits every weight.
    features = np.concatenate([shapes, levels, prices[:JULY].std() * calendar], -1)
    plans = loop.all_optimal(js.solve_batch(battery_lp(prices[days]))).x
    return features, prices[days], np.asarray(plans)


def profits(forecast, prices):
    """Each day's profit at the true prices, of the plan that is best for the forecast."""
    plans = loop.all_optimal(js.solve_batch(battery_lp(np.asarray(forecast)))).x
    return np.sum(np.asarray(battery_lp(prices).c) * np.asarray(plans), 1)


def least_squares(features, prices, ridge):
    rows = np.vstack(features)
    return np.linalg.solve(rows.T @ rows + ridge * len(rows) * np.eye(rows.shape[1]), rows.T @ prices.ravel())


def spo_plus(weights, data, key):
    features, prices, plans = data
    return learn.spo_plus(battery_lp(features @ weights), battery_lp(prices).c, plans)


def fenchel_young(weights, data, key):
    features, _, plans = data
    return learn.fenchel_young(battery_lp(features @ weights), plans, key, samples=2)


def draw(results, path):
    figure, (left, right) = loop.two_panels()
    for name, daily in results.items():
        style = {"color": "black", "linestyle": ":"} if name == "perfect foresight" else {}
        left.plot(np.cumsum(daily), label=name, **style)
        if not style:
            right.plot(np.cumsum(daily - results["least squares"]))
    left.set(xlabel="days from 1 September", ylabel="profit, cents")
    right.set(xlabel="days from 1 September", ylabel="profit beyond least squares, cents")
    left.legend(frameon=False)
    loop.save(figure, path)


def main():
    options = loop.parser(__doc__, "battery", epochs=30, seeds=3).parse_args()
    jax.config.update("jax_enable_x64", True)
    try:
        features, prices, plans = examples()
    except FileNotFoundError as error:
        raise SystemExit(str(error)) from None
    train, choose, test = np.split(np.arange(len(prices)), [JULY - WEEK, SEPTEMBER - WEEK])
    data = features[train], prices[train], plans[train]

    def best(models):
        return max(models, key=lambda weights: profits(features @ weights, prices)[choose].sum())

    fitted = best(least_squares(*data[:2], ridge) for ridge in RIDGES)
    forecasts = {"least squares": [features @ fitted]}
    losses = {"SPO+": spo_plus, "Fenchel-Young": fenchel_young}
    with tqdm(
        total=len(losses) * len(RATES) * options.seeds * options.epochs, unit="epoch", disable=None
    ) as bar:
        for name, loss in losses.items():
            trainer, forecasts[name] = loop.Trainer(loss, options.epochs, BATCH), []
            for seed in range(options.seeds):
                weights = best(trainer.fit(fitted, data, rate, seed, bar) for rate in RATES)
                forecasts[name].append(features @ weights)
    forecasts |= {"yesterday's prices": [np.roll(prices, 1, 0)], "perfect foresight": [prices]}

    daily = {name: np.mean([profits(f, prices) for f in runs], 0) for name, runs in forecasts.items()}
    results = {name: values[test] for name, values in daily.items()}
    print(f"Cents a day from 1 kW and 4 kWh, over {len(test)} test days; the mean of {options.seeds} seeds.")
    rows = [
        [
            name,
            f"{daily[name][train[1:]].mean():.2f}",
            f"{values.mean():.2f}",
            f"{100 * values.sum() / results['perfect foresight'].sum():.1f}%",
            loop.mean_and_error(values - results["least squares"]),
        ]
        for name, values in results.items()
    ]
    loop.print_table(["forecast", "training", "test", "of perfect", "beyond least squares"], rows)
    draw(results, options.picture)


if __name__ == "__main__":
    main()
