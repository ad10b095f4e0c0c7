"""Paths in float32 against float64: `python -m experiments.parametric.float32`."""

import argparse
import sys

import jax
import numpy as np

import jaxsupport as js
from experiments.benchmark.workloads import parametric

TOLERANCE = 1e-4


def in_both_precisions(problems, read):
    """`read` of the solutions in float32 and in float64, of the same data: that which float32 holds."""
    rounded = jax.tree.map(lambda x: np.asarray(x, np.float32), problems)
    answers = []
    for dtype in (np.float32, np.float64):
        with jax.enable_x64(dtype == np.float64):
            data = jax.tree.map(lambda x, dtype=dtype: jax.numpy.asarray(x, dtype), rounded)
            answers.append(jax.device_get(read(js.solve_batch(data, progress=False))))
    return answers


def report(name, single, double):
    """Print how float32 fared, and return the number of answers wrongly called OPTIMAL."""
    optimal = single.status == js.Status.OPTIMAL
    errors = np.abs(single.objective - double.objective) / np.maximum(1, np.abs(double.objective))
    wrong = np.sum(optimal & ~(errors <= TOLERANCE))
    print(
        f"{optimal.size:,} {name}: {optimal.mean():.3%} OPTIMAL, {wrong} of them "
        f"further than {TOLERANCE:g} from float64; relative error "
        f"{np.median(errors[optimal]):.1e} in the median, {errors[optimal].max():.1e} at most"
    )
    return int(wrong)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2048)
    options = parser.parse_args()
    problems, t = parametric(np.random.default_rng(0), options.count, 20, 50), np.arange(65) / 64
    (status, single), (_, double) = in_both_precisions(problems, lambda paths: (paths.status, paths.at(t)))
    print(f"{len(status):,} paths: {np.mean(status == js.Status.OPTIMAL):.3%} OPTIMAL")
    sys.exit(int(report("points", single, double) > 0))


if __name__ == "__main__":
    main()
