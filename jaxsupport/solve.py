"""Pick the method for a problem, and check the options."""

from typing import Any, TypedDict, Unpack, overload

import jax
import numpy as np

from jaxsupport.bilinear.problem import Bilinear, BilinearSolution
from jaxsupport.bilinear.solver import MATVEYEVA
from jaxsupport.core.checks import as_array, check_one
from jaxsupport.core.solver import Solver, apply
from jaxsupport.lp.problem import LP, LPSolution
from jaxsupport.lp.solver import SOLVERS as LP_SOLVERS
from jaxsupport.parametric import ParametricLP, ParametricSolution
from jaxsupport.parametric.solver import SHIRYOVA
from jaxsupport.transport.problem import Transport, TransportSolution
from jaxsupport.transport.solver import LEBEDEV

# The first method of each problem is its default.
_SOLVERS: dict[type, dict[str, Solver]] = {
    LP: LP_SOLVERS,
    ParametricLP: {"shiryova": SHIRYOVA},
    Bilinear: {"matveyeva": MATVEYEVA},
    Transport: {"lebedev": LEBEDEV},
}


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`."""

    method: str | None
    start: Any
    eps: Any
    max_steps: Any


@overload
def solve(problem: LP, **options: Unpack[Options]) -> LPSolution: ...
@overload
def solve(problem: ParametricLP, **options: Unpack[Options]) -> ParametricSolution: ...
@overload
def solve(problem: Bilinear, **options: Unpack[Options]) -> BilinearSolution: ...
@overload
def solve(problem: Transport, **options: Unpack[Options]) -> TransportSolution: ...
def solve(
    problem: Any, *, method: str | None = None, start: Any = None, eps: Any = 0.0, max_steps: Any = None
) -> Any:
    """Solve one instance. Composes with `jax.jit`, `jax.vmap` and differentiation in both modes.

    Args:
        problem: An `LP`, `ParametricLP`, `Bilinear` or `Transport`.
        method: For an LP, `"dual"` (the default) or `"adaptive"`. The other problems have one method each.
        start: An earlier solution of a problem of the same shape, or for an LP a feasible point. It
            changes the work, never the optimum.
        eps: Stop at a feasible plan once its `gap` is at most this.
        max_steps: Stop with STEP_LIMIT after this many steps. The default grows with the problem's size.

    Returns:
        The solution. Check its `status`: values that cannot be solved end there, and never raise.

    Raises:
        TypeError: An argument is of the wrong kind.
        ValueError: An argument has the wrong shape or is out of range, or the problem has a batch axis.
    """
    solver, start, eps, max_steps = checked_options(problem, method, start, eps, max_steps)
    check_one(type(problem), problem, start)
    return apply(solver, problem, start, eps, max_steps)


def checked_options(
    problem: Any, method: str | None, start: Any, eps: Any, max_steps: Any
) -> tuple[Solver, Any, Any, Any]:
    """The solver for `problem`, and the options as it takes them."""
    if type(problem) not in _SOLVERS:
        kinds = ", ".join(kind.__name__ for kind in _SOLVERS)
        raise TypeError(f"problem is a {type(problem).__name__}; expected one of {kinds}")
    methods = _SOLVERS[type(problem)]
    if method is not None and method not in list(methods):
        raise ValueError(
            f"method is {method!r}; expected one of {list(methods)} for {type(problem).__name__}"
        )
    solver = methods[method or next(iter(methods))]
    start = None if start is None else solver.check_start(problem, start)
    max_steps = solver.default_steps(problem) if max_steps is None else max_steps
    return solver, start, _checked_eps(eps), _checked_steps(max_steps)


def _checked_eps(eps: Any) -> Any:
    array = as_array("eps", eps)
    if array.ndim or (not isinstance(array, jax.core.Tracer) and not array >= 0):
        raise ValueError(f"eps is {eps!r}; expected one number, at least 0")
    return array


def _checked_steps(max_steps: Any) -> Any:
    array = max_steps if isinstance(max_steps, jax.core.Tracer) else np.asarray(max_steps)
    if array.ndim or array.dtype.kind not in "iu":
        raise TypeError(f"max_steps is {max_steps!r}; expected one integer")
    if isinstance(array, jax.core.Tracer):
        return array.astype(np.int32)  # type: ignore[attr-defined]
    if array < 0:
        raise ValueError(f"max_steps is {max_steps}; expected at least 0")
    return np.int32(min(int(array), np.iinfo(np.int32).max))
