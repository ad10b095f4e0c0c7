"""Both LP methods against HiGHS on small LPs built to be nasty: `python -m experiments.lp.nasty`."""

import argparse
import collections
import sys

import jax
import numpy as np
from tqdm import tqdm

import jaxsupport as js
from experiments.lp.reference import agrees, highs, instances, is_proven

SHAPES = [(3, 5), (6, 4), (6, 9), (12, 16)]


def nasty_lps(rng, batch, m, n, maximize=False):
    """Small integers, ties, zero and dependent rows and columns, and every kind of bound."""

    def integers(reach, *shape):
        values = rng.integers(-reach, reach + 1, (batch, *shape)).astype(float)
        return values * (rng.random(values.shape) < rng.choice([0.3, 0.6, 1], (batch, *[1] * len(shape))))

    def box(centre, infinite):
        lower, upper = centre - rng.integers(0, 3, centre.shape), centre + rng.integers(0, 3, centre.shape)
        fixed = rng.random(centre.shape) < 0.2
        lower, upper = np.where(fixed, centre, lower), np.where(fixed, centre, upper)
        chance = rng.choice(infinite, (batch, 1))
        no_lower, no_upper = rng.random((2, *centre.shape)) < chance
        return np.where(no_lower, -np.inf, lower), np.where(no_upper, np.inf, upper)

    A, c, x = integers(3, m, n), integers(2, n), integers(2, n)
    dependent, twins = rng.random((2, batch)) < 0.4
    A[dependent, -1] = A[dependent, 0] - rng.integers(0, 3, (dependent.sum(), 1)) * A[dependent, 1]
    A[twins, :, -1] = A[twins, :, 0]
    missed = (rng.random((batch, 1)) < 0.4) * integers(4, m)
    rows = box(np.einsum("bmn,bn->bm", A, x) + missed, [0, 0.3, 0.6])
    return js.LP(c, A, *rows, *box(x, [0, 0.3, 0.6, 1]), offset=integers(2), maximize=maximize)


def compare(lps, methods=("dual", "adaptive"), tol=1e-8, proof_tol=1e-9):
    """Counts of HiGHS's statuses, and the (method, index) of each answer that differs or lacks its proof."""
    answers = {method: list(instances(lps, js.solve_batch(lps, method=method))) for method in methods}
    expected = [highs(lp) for lp, _ in answers[methods[0]]]
    wrong = [
        (method, k)
        for method, pairs in answers.items()
        for k, (lp, solution) in enumerate(pairs)
        if not (agrees(solution, *expected[k], tol) and is_proven(lp, solution, proof_tol))
    ]
    return collections.Counter(status.name for status, _ in expected), wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, counts, failures = np.random.default_rng(options.seed), collections.Counter(), 0
    for k, shape in enumerate(tqdm(SHAPES, disable=None)):
        seen, wrong = compare(nasty_lps(rng, options.count // len(SHAPES), *shape, maximize=k % 2 == 1))
        counts, failures = counts + seen, failures + len(wrong)
        if wrong:
            tqdm.write(f"{shape}: {wrong[:20]}")
    print(f"{counts.total():,} LPs {dict(counts)}, each by both methods: {failures} wrong or unproven")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
