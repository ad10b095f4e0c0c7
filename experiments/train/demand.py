"""Train a demand forecaster end to end through stochastic transport, with exact gradients.

Three depots stock six shops before demand is known. A linear model gives each shop a normal demand, and
the plan is optimal for that forecast. It is fitted by maximum likelihood, and from there trained on what
its plans then cost. Demand is generated twice: normal, so that the model is right, and skewed.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.stats import norm
from tqdm import tqdm

import jaxsupport as js
from experiments.train import loop
from jaxsupport.learn import Outcome

DEPOTS, SHOPS, FEATURES, EXAMPLES, BATCH, RATE = 3, 6, 3, 1000, 50, 0.05
SUPPLY, SHORTAGE, SURPLUS = 22.0, 6.0, 2.0
WORLDS = {"normal": lambda z: z, "skewed": lambda z: (np.exp(1.2 * z) - np.exp(0.72)) / 2}
"""Noise with a mean of zero, as a function of a standard normal."""
QUANTILES = 40
"""The scenarios that stand for the true distribution."""


def examples(seed, noise):
    """A training and a test set of features, shipping costs and demand; the test set's true quantiles."""
    rng = np.random.default_rng(seed)
    depots, shops = rng.uniform(size=(DEPOTS, 1, 2)), rng.uniform(size=(SHOPS, 2))
    cost = np.broadcast_to(2 * np.linalg.norm(depots - shops, axis=-1), (2, EXAMPLES, DEPOTS, SHOPS))
    features = rng.normal(size=(2, EXAMPLES, FEATURES))
    mean = 10 + features @ rng.normal(0, 0.8, (FEATURES, SHOPS))
    spread = 2 * np.exp(features @ rng.normal(0, 0.15, (FEATURES, SHOPS)))
    demand = mean + spread * noise(rng.normal(size=mean.shape))
    features = np.concatenate([features, np.ones((2, EXAMPLES, 1))], -1)
    levels = noise(norm.ppf((np.arange(QUANTILES) + 0.5) / QUANTILES))
    return *zip(features, cost, demand, strict=True), mean[1, ..., None] + spread[1, ..., None] * levels


def forecast(weights, features):
    return features @ weights["mean"], jnp.exp(features @ weights["log_std"])


def realised(penalty, cost, demand):
    """What the optimal plan for `penalty` costs once demand is known, and the solves' statuses."""
    plan = js.solve_batch(js.Transport(np.full(DEPOTS, SUPPLY), penalty, cost, use_all=False))
    missed = demand - plan.delivered
    total = jnp.sum(cost * plan.x, (1, 2)) + jnp.maximum(SHORTAGE * missed, -SURPLUS * missed).sum(1)
    return Outcome(total, plan.status)


def decision_loss(weights, data, key=None):
    features, cost, demand = data
    return realised(js.penalties.NormalDemand(*forecast(weights, features), SHORTAGE, SURPLUS), cost, demand)


@jax.jit
def maximum_likelihood(features, demand):
    """The normal model's best fit, by L-BFGS from least squares."""

    def loss(weights):
        return -jax.scipy.stats.norm.logpdf(demand, *forecast(weights, features)).mean()

    def step(_, carry):
        weights, state = carry
        value, gradient = optax.value_and_grad_from_state(loss)(weights, state=state)
        change, state = optax.lbfgs().update(
            gradient, state, weights, value=value, grad=gradient, value_fn=loss
        )
        return optax.apply_updates(weights, change), state

    mean = jnp.linalg.lstsq(features, demand)[0]
    weights = {"mean": mean, "log_std": jnp.zeros_like(mean)}
    return jax.lax.fori_loop(0, 60, step, (weights, optax.lbfgs().init(weights)))[0]


def run(trainer, seed, noise, bar):
    """The mean test cost of planning with the true distribution, and the model's after each epoch."""
    train, test, quantiles = examples(seed, noise)
    fitted = maximum_likelihood(train[0], train[2])
    history = [fitted, *trainer.history(fitted, train, RATE, seed, bar)]
    truth = js.penalties.DiscreteDemand(quantiles, 1 / QUANTILES, SHORTAGE, SURPLUS)
    outcomes = [realised(truth, *test[1:]), *(decision_loss(weights, test) for weights in history)]
    return [float(loop.all_optimal(outcome).value.mean()) for outcome in outcomes]


def draw(results, path):
    figure, panels = loop.two_panels()
    for axes, (world, costs) in zip(panels, results.items(), strict=True):
        above = 100 * (costs[:, 1:] / costs[:, :1] - 1)
        axes.plot(above.T, color="C1", alpha=0.25, linewidth=1)
        axes.plot(above.mean(0), color="C1", label="end to end")
        axes.axhline(above[:, 0].mean(), color="C0", label="maximum likelihood")
        axes.axhline(0, color="black", linestyle=":", label="true distribution")
        axes.set(title=f"{world} demand", xlabel="epoch", ylabel="test cost above the truth's, %")
        axes.locator_params(axis="x", integer=True)
    panels[1].sharey(panels[0])
    panels[0].autoscale(axis="y")
    panels[0].legend(frameon=False)
    loop.save(figure, path)


def main():
    options = loop.parser(__doc__, "demand", epochs=6, seeds=3).parse_args()
    jax.config.update("jax_enable_x64", True)
    trainer = loop.Trainer(decision_loss, options.epochs, BATCH)
    with tqdm(total=len(WORLDS) * options.seeds * options.epochs, unit="epoch", disable=None) as bar:
        results = {
            world: np.array([run(trainer, seed, noise, bar) for seed in range(options.seeds)])
            for world, noise in WORLDS.items()
        }
    print(f"Test cost in percent above that of planning with the true distribution; {options.seeds} seeds.")
    rows = [
        [world, *(loop.mean_and_error(100 * (costs[:, k] / costs[:, 0] - 1)) for k in (1, -1))]
        for world, costs in results.items()
    ]
    loop.print_table(["demand", "maximum likelihood", "end to end"], rows)
    draw(results, options.picture)


if __name__ == "__main__":
    main()
