"""Learn a knapsack's values with SPO+, on the integer program and on its relaxation.

Run `python examples/train_a_knapsack.py [FOLDER]`. It saves a picture, and needs the `plot` extra.
"""

import functools
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jaxsupport as js
from jaxsupport import learn

ITEMS, FEATURES, DAYS, ROOM = 16, 5, 1000, 20
EPOCHS, BATCH, RATE = 10, 50, 0.1

SIZES = {"small items": (3, 8), "large items": (2, 18)}


def data(smallest, largest):
    """The items' two sizes, and the features and true values of the days to train on and to test on."""
    rng = np.random.default_rng(0)
    sizes, features = rng.uniform(smallest, largest, (2, ITEMS)), rng.normal(size=(2, DAYS, FEATURES))
    signal = features @ rng.integers(0, 2, (FEATURES, ITEMS)) / np.sqrt(FEATURES)
    values = 5 * (1 + signal / 3) ** 6 * rng.uniform(0.8, 1.2, signal.shape)
    return sizes, *zip(np.concatenate([features, np.ones((2, DAYS, 1))], axis=2), values, strict=True)


def relaxation(sizes, values):
    return js.LP(values, sizes, row_upper=ROOM, upper=1, maximize=True)


def knapsack(sizes, values):
    return js.IntegerLP(relaxation(sizes, values))


@functools.partial(jax.jit, static_argnums=0)
def train(problem, sizes, weights, features, values):
    """The weights of a linear model after each epoch of SPO+ on `problem`."""
    adam = optax.adam(optax.cosine_decay_schedule(RATE, EPOCHS * DAYS // BATCH))

    def loss(weights, features, values):
        each, status = learn.spo_plus(problem(sizes, features @ weights), values)
        return jnp.where(status == js.Status.OPTIMAL, each, 0).mean()

    def step(carry, batch):
        weights, state = carry
        change, state = adam.update(jax.grad(loss)(weights, *batch), state)
        return (optax.apply_updates(weights, change), state), None

    def epoch(carry, _):
        carry, _ = jax.lax.scan(step, carry, [x.reshape(-1, BATCH, x.shape[1]) for x in (features, values)])
        return carry, carry[0]

    return jax.lax.scan(epoch, (weights, adam.init(weights)), length=EPOCHS)[1]


def worth(sizes, predicted, values):
    """What the items that are packed for the `predicted` values are truly worth, over all days."""
    packed = jax.device_get(js.solve_batch(knapsack(sizes, predicted), progress=False))
    if np.any(packed.status != js.Status.OPTIMAL):
        raise SystemExit(js.Status(int(packed.status.max())).message)
    return np.sum(values * packed.x)


def regrets(sizes, training, testing):
    """The regret in percent after each epoch, from least squares on, for each problem to train on."""
    (features, values), fitted, curves = testing, np.linalg.lstsq(*training)[0], {}
    best = worth(sizes, values, values)
    for problem in (relaxation, knapsack):
        models = [fitted, *jax.device_get(train(problem, sizes, fitted, *training))]
        curves[problem.__name__] = [100 - 100 * worth(sizes, features @ w, values) / best for w in models]
    return curves


def draw(results):
    figure, panels = plt.subplots(1, len(results), figsize=(9, 3.2), layout="constrained")
    for axes, (title, curves) in zip(panels, results.items(), strict=True):
        axes.axhline(curves["knapsack"][0], color="0.5", linestyle="--", label="least squares")
        for (name, curve), colour in zip(curves.items(), ["black", "tab:orange"], strict=True):
            axes.plot(curve, ".-", color=colour, label=f"SPO+ on the {name}")
        axes.set(title=title, xlabel="epoch", ylabel="regret on new days, %", ylim=(0, None))
    panels[0].legend()
    return figure


def main(folder="."):
    results = {title: regrets(*data(*sizes)) for title, sizes in SIZES.items()}
    for title, curves in results.items():
        for name, curve in curves.items():
            print(
                f"With {title}, SPO+ on the {name} took the regret from {curve[0]:.1f}% to {curve[-1]:.1f}%"
            )
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(results).savefig(Path(folder, "knapsack-regret.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
