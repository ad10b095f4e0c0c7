"""What a small call costs, beside SciPy's `linprog`: `taskset -c 0 python -m experiments.calls`.

The LPs are dense, with 5 rows and 10 variables. The calls take turns, so that all meet the same noise, and
each result is read back into NumPy and compared with SciPy's.
"""

import argparse
import sys
import time

import jax
import numpy as np
import scipy.optimize

import jaxsupport as js

BATCH, ROWS, VARIABLES = 32, 5, 10
SCIPY = "SciPy's `linprog`, one LP"


def calls(rng):
    """Functions that take an instance's number. Each returns that instance's optimum."""
    A, c = rng.normal(size=(BATCH, ROWS, VARIABLES)), rng.normal(size=(BATCH, VARIABLES))
    b = np.einsum("kij,kj->ki", A, rng.uniform(size=c.shape))
    batch = js.LP(c, A, b, b, 0, 1)

    def in_batch(lps, k):
        return np.asarray(js.solve_batch(lps).objective)[k]

    return {
        SCIPY: lambda k: scipy.optimize.linprog(c[k], A_eq=A[k], b_eq=b[k], bounds=(0, 1)).fun,
        "`LP` and `solve`, one LP": lambda k: np.asarray(
            js.solve(js.LP(c[k], A[k], b[k], b[k], 0, 1)).objective
        ),
        f"`solve_batch` of {BATCH}": lambda k: in_batch(batch, k),
        f"`LP` and `solve_batch` of {BATCH}": lambda k: in_batch(js.LP(c, A, b, b, 0, 1), k),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=25, help=f"turns of {BATCH} calls each")
    repeats = parser.parse_args().repeats
    jax.config.update("jax_enable_x64", True)
    functions = calls(np.random.default_rng(0))
    expected = [functions[SCIPY](k) for k in range(BATCH)]
    seconds = {name: [] for name in functions}
    for _ in range(1 + repeats):
        for name, function in functions.items():
            began = time.perf_counter()
            found = [function(k) for k in range(BATCH)]
            seconds[name].append((time.perf_counter() - began) / BATCH)
            if not np.allclose(found, expected, rtol=1e-8, atol=1e-8):
                sys.exit(f"{name}: an optimum differs from SciPy's")
    print("| call | µs | SciPy's time for one LP / this |\n|---|--:|--:|")
    for name, times in seconds.items():  # The first turn compiled.
        ratio = np.median(np.divide(seconds[SCIPY][1:], times[1:]))
        print(f"| {name} | {1e6 * np.median(times[1:]):,.0f} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
