"""SciPy's `linprog`: its arguments, its result and its signs."""

import contextlib
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsupport.core.checks import as_array, shape_of
from jaxsupport.core.precision import dot
from jaxsupport.core.status import Status
from jaxsupport.interop.host import double_precision, is_traced
from jaxsupport.interop.padding import solve_padded
from jaxsupport.lp.problem import LP, LPSolution, check_size
from jaxsupport.solve import solve

# SciPy's simplex methods, and its automatic choice, all ask for an exact vertex. Its interior-point methods
# ask for something else, and are refused.
_METHODS = {
    **dict.fromkeys(("highs", "highs-ds", "simplex", "revised simplex", "dual"), "dual"),
    "adaptive": "adaptive",
}
_SCIPY_STATUS = {Status.OPTIMAL: 0, Status.STEP_LIMIT: 1, Status.INFEASIBLE: 2, Status.UNBOUNDED: 3}
_SCIPY_FAILURE = 4
_MESSAGES = (
    "Optimization terminated successfully.",
    "Iteration limit reached. Raise options['maxiter'].",
    "The problem is infeasible.",
    "The problem is unbounded.",
    "No answer could be proven. Check the data for NaN and infinities, and bring it to similar magnitudes.",
)


class LinprogResult(dict[str, Any]):
    """A dictionary whose keys are also attributes, like SciPy's `OptimizeResult`, and a pytree."""

    def __missing__(self, key: str) -> Any:
        # Text cannot pass through `jit`, so there the message is made on demand.
        if key == "message" and "status" in self:
            return np.array(_MESSAGES)[np.asarray(self["status"])].tolist()
        raise KeyError(key)

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        indent = "\n" + " " * (width + 2)
        return "\n".join(
            f"{key:>{width}}: " + str(value).replace("\n", indent) for key, value in self.items()
        )


def _flatten(result: LinprogResult) -> tuple[list[Any], tuple[str, ...]]:
    keys = tuple(key for key in result if key != "message")
    return [result[key] for key in keys], keys


jax.tree_util.register_pytree_node(
    LinprogResult, _flatten, lambda keys, values: LinprogResult(zip(keys, values, strict=True))
)


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> LinprogResult:
    """Minimise `c @ x` with `A_ub @ x <= b_ub`, `A_eq @ x == b_eq` and `bounds`, as `scipy.optimize.linprog`.

    Called on plain values it works in float64, and returns SciPy's Python and NumPy types, with None for
    what a failed solve does not have. Under `jit`, `vmap` or `grad` it works in the caller's precision, and
    every field but `message` is an array, to be trusted where `success` is true.

    Args:
        c: The costs, `(n,)`.
        A_ub: The inequality rows, dense or sparse, with `n` columns.
        b_ub: Their right-hand sides.
        A_eq: The equality rows, likewise.
        b_eq: Their right-hand sides.
        bounds: One `(lower, upper)` pair for all variables, or one for each. None is no bound.
        method: `"dual"` or `"adaptive"`. SciPy's `"highs"` and its simplex methods stand for `"dual"`.
        callback: Refused, unless None.
        options: `maxiter` limits the steps. `presolve`, and a false `disp`, change nothing. Any other is
            refused.
        x0: A feasible point to start from.
        integrality: Refused, unless all zero.

    Returns:
        `x`, `fun`, `slack`, `con`, `success`, `status`, `message` and `nit`; and `ineqlin`, `eqlin`, `lower`
        and `upper`, each with a `residual` and `marginals`. `status` is SciPy's number, not a `Status`: 0
        optimal, 1 iteration limit, 2 infeasible, 3 unbounded, 4 numerical failure or traced bad values.

    Raises:
        TypeError: An argument is not an array of real numbers.
        ValueError: Shapes do not fit, a plain value is not finite, or an option cannot be honoured.
    """
    settings = _settings(method, callback, options or {}, integrality)
    traced = is_traced(c, A_ub, b_ub, A_eq, b_eq, bounds, x0, settings)
    xp = jnp if traced else np
    with contextlib.nullcontext() if traced else double_precision():
        c = _vector("c", c)
        if (n := len(c)) == 0:
            raise ValueError("c is empty; expected at least one variable")
        check_size(_count_rows("A_ub", A_ub, n) + _count_rows("A_eq", A_eq, n), n)
        A_ub, b_ub = _rows("ub", A_ub, b_ub, n)
        A_eq, b_eq = _rows("eq", A_eq, b_eq, n)
        row_lower = xp.concatenate([np.full(len(b_ub), -np.inf, c.dtype), b_eq])
        lp = LP(c, _join([A_ub, A_eq]), row_lower, _join([b_ub, b_eq]), *_bounds(bounds, n))
        start = None if x0 is None else _vector("x0", x0, n)
        if traced:
            return _result(lp, solve(lp, start=start, **settings), len(b_ub), xp)
        solution = solve_padded(lp, start, **settings)
        return _in_python_types(_result(jax.device_get(lp), solution, len(b_ub), xp))


def _settings(method: Any, callback: Any, options: Mapping[str, Any], integrality: Any) -> dict[str, Any]:
    if np.any(integrality):
        raise ValueError(
            "integrality cannot be honoured: only continuous LPs are solved. Use scipy.optimize.milp."
        )
    if callback is not None:
        raise ValueError("callback cannot be honoured: the steps run in compiled code")
    if not isinstance(method, str) or method.lower() not in _METHODS:
        raise ValueError(f"method is {method!r}, which cannot be honoured; expected one of {list(_METHODS)}")
    for name, value in options.items():
        if name not in ("maxiter", "presolve") and value is not None and (name != "disp" or value):
            raise ValueError(
                f"options[{name!r}] cannot be honoured; the only option with an effect is 'maxiter'"
            )
    return {"method": _METHODS[method.lower()], "max_steps": options.get("maxiter")}


def _finite_array(name: str, value: Any) -> Any:
    array = as_array(name, value)
    if isinstance(array, jax.core.Tracer):
        return array
    if not np.isfinite(array := np.asarray(array)).all():
        raise ValueError(f"{name} holds inf or NaN; expected finite numbers")
    return array


def _vector(name: str, value: Any, length: int | None = None) -> Any:
    array = _finite_array(name, value)
    if array.squeeze().ndim > 1 or length not in (None, array.size):
        expected = "one axis" if length is None else f"({length},)"
        raise ValueError(f"{name} has shape {array.shape}; expected {expected}")
    return array.reshape(array.size)


def _count_rows(name: str, A: Any, n: int) -> int:
    shape = (0, n) if A is None else shape_of(name, A)
    if len(shape) != 2 or shape[1] != n:
        raise ValueError(f"{name} has shape {shape}; expected (rows, {n}), with a column for each entry of c")
    return shape[0]


def _rows(kind: str, A: Any, b: Any, n: int) -> tuple[Any, Any]:
    if A is None and b is not None and 0 not in shape_of(f"b_{kind}", b):
        raise ValueError(f"b_{kind} is given without A_{kind}")
    A = _finite_array(f"A_{kind}", np.zeros((0, n)) if A is None else A)
    if b is None and len(A):
        raise ValueError(f"A_{kind} is given without b_{kind}")
    return A, _vector(f"b_{kind}", [] if b is None else b, len(A))


def _join(arrays: list[Any]) -> Any:
    return (np if all(isinstance(array, np.ndarray) for array in arrays) else jnp).concatenate(arrays)


def _bounds(bounds: Any, n: int) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
    if isinstance(bounds, np.ndarray) and bounds.dtype == object:
        bounds = bounds.tolist()
    # As in SciPy, None becomes NaN, and NaN is no bound. A traced NaN is a fault upstream, and is kept.
    filled = jax.tree.map(lambda x: np.nan if x is None else x, bounds, is_leaf=lambda x: x is None)
    absent = jax.tree.map(
        lambda x: np.zeros(np.shape(x), bool) if isinstance(x, jax.core.Tracer) else x != x, filled
    )
    pairs = as_array("bounds", [] if bounds is None else filled)
    if pairs.size == 0:
        return 0, np.inf
    if pairs.shape not in ((2,), (1, 2), (2, 1), (n, 2)):
        raise ValueError(f"bounds has shape {pairs.shape}; expected one (lower, upper) pair, or {n} of them")
    where = np.where if isinstance(pairs, np.ndarray) else jnp.where
    pairs = where(np.reshape(absent, (-1, 2)), np.array([-np.inf, np.inf], pairs.dtype), pairs.reshape(-1, 2))
    return pairs[:, 0], pairs[:, 1]


def _result(lp: LP, solution: LPSolution, inequalities: int, xp: Any) -> LinprogResult:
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


def _in_python_types(result: LinprogResult) -> LinprogResult:
    def convert(value: Any) -> Any:
        if not result.success:
            return None
        return np.array(value, np.float64) if np.ndim(value) else float(value)

    plain = LinprogResult(message=result.message, **jax.tree.map(convert, result))
    plain.update(
        success=bool(result.success), status=int(result.status), nit=int(result.nit), crossover_nit=0
    )
    return plain
