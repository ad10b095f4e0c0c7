"""Random bilinear problems against the lifted LPs and SCIP: `python -m experiments.bilinear.compare`."""

import argparse
import collections
import sys

import jax
import numpy as np
from tqdm import tqdm

import jaxsupport as js
from experiments.bilinear.instances import degenerate_problems, generic_problems
from experiments.bilinear.reference import lifted, plan_error, scip
from experiments.lp.reference import agrees, instances

SHAPES = [(3, 8, 7, 2), (4, 5, 3, 0), (6, 9, 4, 1), (10, 30, 15, 3), (12, 4, 3, 1)]
"""(m, n, p, r)."""

SCIP_TOLERANCE = 1e-5
"""SCIP's plans break the constraints by up to its own tolerance, which large duals magnify."""


def _relative(found, expected):
    return float(abs(found - expected) / (1 + abs(expected)))


def compare(problems, **options):
    """Counts of what was seen, the worst errors, and the index of each wrong answer."""
    counts, worst, wrong = collections.Counter(), collections.Counter(), []
    for k, (problem, solution) in enumerate(
        instances(problems, js.solve_batch(problems, progress=False, **options))
    ):
        status, objective = lifted(problem)
        counts[status.name] += 1
        errors = {} if status == js.Status.INFEASIBLE else {"plan": float(plan_error(problem, solution))}
        if status == js.Status.OPTIMAL:
            counts["x0 = 0"] += int(solution.x0 == 0)
            counts["x0 inside"] += int(solution.x0 not in (0, problem.x0_lower, problem.x0_upper))
            errors["objective"] = _relative(solution.objective, objective)
            errors["gap"] = float(solution.gap / (1 + abs(objective)))
        worst |= collections.Counter(errors)
        if not (agrees(solution, status, objective) and all(error <= 1e-8 for error in errors.values())):
            wrong.append(k)
    return counts, worst, wrong


def scip_errors(problems, limit=None):
    """The relative distance of each objective from SCIP's, for the first `limit` problems."""
    pairs = list(instances(problems, js.solve_batch(problems, progress=False)))[:limit]
    return [_relative(solution.objective, scip(problem)) for problem, solution in pairs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--scip", type=int, default=50, help="how many more to compare with SCIP")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, failures = np.random.default_rng(options.seed), 0
    counts, worst = collections.Counter(), collections.Counter()
    batch = -(-options.count // (2 * len(SHAPES)))
    for k, shape in enumerate(tqdm(SHAPES, disable=None)):
        for draw in (generic_problems, degenerate_problems):
            seen, errors, wrong = compare(draw(rng, batch, *shape, maximize=k % 2 == 0))
            counts, worst, failures = counts + seen, worst | errors, failures + len(wrong)
            if wrong:
                tqdm.write(f"{draw.__name__} {shape}: {len(wrong)} wrong, such as {wrong[:10]}")
    print(f"{2 * len(SHAPES) * batch:,} problems {dict(counts)}: {failures} wrong")
    print("worst relative errors:", ", ".join(f"{name} {error:.1e}" for name, error in worst.items()))
    if options.scip:
        errors = np.array(scip_errors(generic_problems(rng, options.scip, *SHAPES[0])))
        failures += np.sum(~(errors <= SCIP_TOLERANCE))
        print(f"{options.scip} against SCIP: worst relative difference {errors.max():.1e}")
    sys.exit(int(failures > 0))


if __name__ == "__main__":
    main()
