"""A solution in the fields, types and signs of SciPy's result."""

from typing import Any

import jax
import numpy as np
from scipy.optimize import OptimizeResult

from jaxsupport.core.precision import dot
from jaxsupport.core.status import Status
from jaxsupport.lp.problem import LP, LPSolution

_SCIPY_STATUS = {Status.OPTIMAL: 0, Status.STEP_LIMIT: 1, Status.INFEASIBLE: 2, Status.UNBOUNDED: 3}
_SCIPY_FAILURE = 4
_MESSAGES = (
    "Optimization terminated successfully.",
    "Iteration limit reached. Raise options['maxiter'].",
    "The problem is infeasible.",
    "The problem is unbounded.",
    "No answer could be proven. Check the data for NaN and infinities, and bring it to similar magnitudes.",
)


class LinprogResult(OptimizeResult):
    """SciPy's `OptimizeResult`, as a pytree."""

    def __missing__(self, key: str) -> Any:
        # Text cannot pass through `jit`, so there the message is made on demand.
        if key == "message" and "status" in self:
            return np.array(_MESSAGES)[np.asarray(self["status"])].tolist()
        raise KeyError(key)


def _flatten(result: LinprogResult) -> tuple[list[Any], tuple[str, ...]]:
    keys = tuple(key for key in result if key != "message")
    return [result[key] for key in keys], keys


jax.tree_util.register_pytree_node(
    LinprogResult, _flatten, lambda keys, values: LinprogResult(zip(keys, values, strict=True))
)


def in_arrays(lp: LP, solution: LPSolution, inequalities: int, xp: Any) -> LinprogResult:
    """The result for an `lp` whose first rows are the `inequalities`. `xp` is NumPy or JAX's."""
    x, duals, reduced = solution.x, solution.row_duals, solution.reduced_costs
    with np.errstate(invalid="ignore"):  # A failed solve's plan need not be finite.
        residual = lp.row_upper - (lp.A @ x if xp is np else dot(lp.A, x))
        above_lower, below_upper = x - lp.lower, lp.upper - x
    slack, con = residual[:inequalities], residual[inequalities:]
    codes = np.array([_SCIPY_STATUS.get(status, _SCIPY_FAILURE) for status in Status], np.int32)
    status = xp.asarray(codes)[solution.status]
    return LinprogResult(
        success=status == 0,
        status=status,
        fun=solution.objective,
        x=x,
        nit=solution.steps,
        slack=slack,
        con=con,
        lower=LinprogResult(residual=above_lower, marginals=xp.where(reduced > 0, reduced, 0)),
        upper=LinprogResult(residual=below_upper, marginals=xp.where(reduced < 0, reduced, 0)),
        eqlin=LinprogResult(residual=con, marginals=duals[inequalities:]),
        ineqlin=LinprogResult(residual=slack, marginals=duals[:inequalities]),
    )


def in_python_types(result: LinprogResult) -> LinprogResult:
    """A result of NumPy arrays as SciPy gives it, with None for what a failed solve does not have."""

    def convert(value: Any) -> Any:
        if not result.success:
            return None
        return np.array(value, np.float64) if np.ndim(value) else float(value)

    plain = LinprogResult(message=result.message, **jax.tree.map(convert, result))
    plain.update(
        success=bool(result.success), status=int(result.status), nit=int(result.nit), crossover_nit=0
    )
    return plain
