"""How often float32 gets the float64 answer: `python -m experiments.lp.float32`."""

import argparse
import sys

import jax
import numpy as np

import jaxsupport as js
from experiments.benchmark.workloads import WORKLOADS

NAMES = ["dense-5x10", "dense-20x50", "dense-50x100", "battery", "shortest-path", "knapsack-5x1000"]
TOLERANCE = 1e-4


def rates(lps):
    """The share that is OPTIMAL within the tolerance, the number OPTIMAL outside it, and the worst error.

    `lps` is in float64. Errors are relative to the float64 objective, or absolute where that is below 1.
    """
    exact = np.asarray(js.solve_batch(lps).objective)
    rounded = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), lps)
    with jax.enable_x64(False):
        rough = js.solve_batch(rounded)
    optimal = np.asarray(rough.status) == js.Status.OPTIMAL
    errors = np.abs(np.asarray(rough.objective)[optimal] - exact[optimal]) / np.maximum(
        np.abs(exact[optimal]), 1
    )
    return np.sum(errors <= TOLERANCE) / len(exact), np.sum(~(errors <= TOLERANCE)), errors.max(initial=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(
        "| workload | instances | OPTIMAL within 1e-4 | OPTIMAL outside it | worst error |\n"
        + "|---" * 5
        + "|"
    )
    failed = False
    for name in options.names:
        batch = max(WORKLOADS[name].batch, 4096)
        share, outside, worst = rates(WORKLOADS[name].make(options.seed, batch))
        failed |= share < 0.999 or outside > 0
        print(f"| {name} | {batch:,} | {share:.2%} | {outside} | {worst:.0e} |", flush=True)
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
