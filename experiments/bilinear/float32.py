"""Bilinear problems in float32 against float64: `python -m experiments.bilinear.float32`."""

import argparse
import sys

import numpy as np

from experiments.benchmark.workloads import bilinear
from experiments.bilinear.instances import generic_problems
from experiments.parametric.float32 import in_both_precisions, report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=8192)
    options = parser.parse_args()
    rng, wrong = np.random.default_rng(0), 0
    for name, draw in {"benchmark problems": bilinear, "with wider x0 and ranges": generic_problems}.items():
        problems = draw(rng, options.count, 10, 30, 15, 3)
        wrong += report(name, *in_both_precisions(problems, lambda solution: solution))
    sys.exit(int(wrong > 0))


if __name__ == "__main__":
    main()
