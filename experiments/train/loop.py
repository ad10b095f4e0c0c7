"""What the training experiments share: Adam over shuffled minibatches, options and output."""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import jaxsupport as js


class Trainer:
    """Adam with a cosine decay, on `loss(parameters, minibatch, key) -> (values, statuses)`.

    An epoch is one compiled scan, and serves every learning rate, seed and data set of its shape.
    """

    def __init__(self, loss, epochs, batch):
        self.loss, self.epochs, self.batch = loss, epochs, batch
        self.adam = optax.scale_by_adam()
        self.epoch = jax.jit(self.scan)

    def update(self, state, gradient, rate):
        parameters, moments = state
        direction, moments = self.adam.update(gradient, moments)
        return optax.tree.add_scale(parameters, -rate, direction), moments

    def minibatches(self, data, key):
        count = len(data[0])
        order = jax.random.permutation(key, count)[: count - count % self.batch].reshape(-1, self.batch)
        return jax.tree.map(lambda array: array[order], data)

    def scan(self, state, data, rate, key):
        def mean_loss(parameters, minibatch, key):
            values, statuses = self.loss(parameters, minibatch, key)
            solved = statuses == js.Status.OPTIMAL
            return jnp.where(solved, values, 0).mean(), jnp.sum(~solved)

        def step(state, inputs):
            gradient, failures = jax.grad(mean_loss, has_aux=True)(state[0], *inputs)
            return self.update(state, gradient, rate), failures

        minibatches = self.minibatches(data, key)
        state, failures = jax.lax.scan(step, state, (minibatches, jax.random.split(key, len(minibatches[0]))))
        return state, failures.sum()

    def history(self, parameters, data, rate, seed, bar):
        """Yield the parameters after each epoch."""
        state, data = (parameters, self.adam.init(parameters)), jax.device_put(data)
        schedule = optax.cosine_decay_schedule(rate, self.epochs)
        for epoch, key in enumerate(jax.random.split(jax.random.key(seed), self.epochs)):
            state, failures = self.epoch(state, data, float(schedule(epoch)), key)
            if failures:
                bar.write(f"{failures} solves failed in epoch {epoch}, and passed no gradient")
            bar.update()
            yield state[0]

    def fit(self, *arguments):
        """The parameters after the last epoch."""
        return list(self.history(*arguments))[-1]


def all_optimal(result):
    """`result`, or the end of the experiment: a score that skipped instances would mislead."""
    if failed := int(np.sum(np.asarray(result.status) != js.Status.OPTIMAL)):
        raise SystemExit(f"{failed} of the instances to be scored did not end OPTIMAL")
    return result


def two_or_more(text):
    if int(text) < 2:
        raise ValueError(text)
    return int(text)


def parser(description, name, epochs, seeds):
    """The options that every experiment takes."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--epochs", type=two_or_more, default=epochs)
    parser.add_argument("--seeds", type=two_or_more, default=seeds)
    parser.add_argument("--picture", type=Path, default=Path(f"train_{name}.png"))
    return parser


def mean_and_error(values, digits=2):
    """The mean and its standard error."""
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.{digits}f}"


def print_table(header, rows):
    print()
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")


def two_panels():
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, 2)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def save(figure, path):
    figure.savefig(path, dpi=100)
    print(f"\nThe picture is in {path}")
