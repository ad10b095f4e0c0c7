"""How a solve grows with the rows: `python -m experiments.lp.growth`. Pin it to one core."""

import sys
import time

import jax
import numpy as np
import scipy.sparse

import jaxsupport as js


def polytope(X, y):
    return js.LP(np.ones(X.shape[1]), X, row_upper=1 + np.abs(y), lower=-np.inf)


def median_regression(X, y):
    (m, k), identity = X.shape, scipy.sparse.eye_array(len(X))
    A = scipy.sparse.hstack([X, identity, -identity])
    return js.LP(np.r_[np.zeros(k), np.ones(2 * m)], A, y, y, np.r_[np.full(k, -np.inf), np.zeros(2 * m)])


def main():
    jax.config.update("jax_enable_x64", True)
    rng, failed = np.random.default_rng(0), False
    print("| LP | rows | status | steps | ms | µs a step | working memory, MiB |\n" + "|---" * 7 + "|")
    for make in polytope, median_regression:
        for m in 1000, 10_000, 100_000:
            X = rng.normal(size=(m, 10))
            lp = make(X, X @ rng.normal(size=10) + rng.standard_t(3, m))
            solve, seconds = jax.jit(js.solve).lower(lp).compile(), []
            for _ in range(5):
                began = time.perf_counter()
                solution = jax.block_until_ready(solve(lp))
                seconds.append(time.perf_counter() - began)
            status, steps, best = js.Status(int(solution.status)), int(solution.steps), min(seconds)
            memory = solve.memory_analysis().temp_size_in_bytes / 2**20
            times = f"{1e3 * best:.1f} | {1e6 * best / steps:,.0f}"
            cells = f"{m:,} | {status.name} | {steps} | {times} | {memory:.1f}"
            print(f"| {make.__name__.replace('_', ' ')} | {cells} |", flush=True)
            failed |= status != js.Status.OPTIMAL
    sys.exit(failed)


if __name__ == "__main__":
    main()
