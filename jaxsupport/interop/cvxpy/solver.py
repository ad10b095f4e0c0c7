"""The solver that CVXPY calls."""

import time
from typing import Any

import numpy as np
import scipy.sparse
from cvxpy import settings
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from jaxsupport import __version__
from jaxsupport.core.status import Status
from jaxsupport.interop.cvxpy.conic import ConicForm
from jaxsupport.interop.host import double_precision
from jaxsupport.interop.padding import solve_padded

_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.EPS_OPTIMAL: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.STEP_LIMIT: settings.USER_LIMIT,
}
_OPTIONS = ("eps", "max_steps")


class JaxSupport(ConicSolver):
    """A CVXPY solver for LPs: `problem.solve(solver=JaxSupport())`. It works in float64.

    `problem.solve` also takes `eps` and `max_steps`, as `jaxsupport.solve` does. An infeasible problem's
    `dual_value`s hold the proof. `problem.solver_stats.extra_stats` is the `LPSolution`.

    Args:
        method: `"dual"` (the default) or `"adaptive"`. It is given here because `problem.solve` keeps
            that keyword for itself.
    """

    BOUNDED_VARIABLES = True

    def __init__(self, method: str | None = None) -> None:
        super().__init__()
        self.method = method

    # CVXPY keeps its canonical form between solves only while the solver compares equal.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self.method)

    def name(self) -> str:
        return "JAXSUPPORT"

    def import_solver(self) -> None:
        """Nothing to import: the solver is this package."""

    def cite(self, data: Any) -> str:
        return f"@misc{{jaxsupport, title = {{jaxsupport {__version__}}}}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        # use_quad_obj is CVXPY's own, and reaches every solver.
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        if unknown := sorted(options.keys() - set(_OPTIONS)):
            raise ValueError(f"JaxSupport has no option {unknown[0]!r}; it takes {' and '.join(_OPTIONS)}")
        began = time.perf_counter()
        A, b = _with_bounds(data)
        with double_precision():
            form = ConicForm(A, data[self.DIMS].zero)
            solution = solve_padded(form.lp(data[settings.C], form.A, b), method=self.method, **options)
        status = Status(int(solution.status))
        if verbose:
            print(f"{status.name} after {solution.steps} steps. {status.message}")
        if status not in _STATUSES:
            raise SolverError(f"jaxsupport ended with {status.name}. {status.message}")
        return {
            "solution": solution,
            "duals": form.duals(b, solution)[: data[settings.A].shape[0]],
            "seconds": time.perf_counter() - began,
        }

    def invert(self, result: dict[str, Any], inverse_data: Any) -> Solution:
        solution = result["solution"]
        status = _STATUSES[Status(int(solution.status))]
        stats = {
            settings.SOLVE_TIME: result["seconds"],
            settings.NUM_ITERS: int(solution.steps),
            settings.EXTRA_STATS: solution,
        }
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = utilities.get_dual_values(result["duals"], utilities.extract_dual_value, constraints)
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, stats, duals if status == settings.INFEASIBLE else {})
        value = float(solution.objective) + inverse_data[settings.OFFSET]
        return Solution(
            status, value, {inverse_data[self.VAR_ID]: np.array(solution.x, np.float64)}, duals, stats
        )


def _with_bounds(data: Any) -> tuple[Any, np.ndarray]:
    """`A` and `b`, with a last row for each bound of a variable, so that the tightest of all is chosen."""
    blocks, sides = [data[settings.A]], [data[settings.B]]
    identity = scipy.sparse.eye_array(len(data[settings.C]), format="csr")
    for sign, bounds in ((-1, data[settings.LOWER_BOUNDS]), (1, data[settings.UPPER_BOUNDS])):
        if bounds is not None:
            blocks.append(sign * identity)
            sides.append(sign * bounds)
    return scipy.sparse.vstack(blocks), np.concatenate(sides, dtype=np.float64)
