"""An optimisation model for PyEPO, whose datasets, losses and metrics then solve whole batches here."""

import contextlib
import copy
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxsupport.batch import solve_batch
from jaxsupport.core.checks import check_one
from jaxsupport.core.status import Status
from jaxsupport.integer.problem import IntegerLP
from jaxsupport.interop.extras import needs
from jaxsupport.interop.host import double_precision, is_traced
from jaxsupport.lp.problem import LP

with needs("pyepo", "jaxsupport.interop.pyepo"):
    from pyepo import EPO
    from pyepo.model.mpax import mpaxmodel
    from pyepo.model.opt import optModel
    from pyepo.utils import costToNumpy

__all__ = ["Model"]

# PyEPO hands a whole batch only to the class that it has for the solver MPAX, so `Model` derives from that
# class, but runs none of MPAX. PyEPO then looks up MPAX's statuses; where it is not installed, ours stand in.
_SOLVED = int(vars(mpaxmodel).setdefault("TerminationStatus", Status).OPTIMAL)


class Model(mpaxmodel.optMpaxModel):
    """A PyEPO `optModel` with the constraints and the sense of an `LP` or an `IntegerLP`.

    It solves plain values in float64, and raises a `RuntimeError` if one has no optimum. Under `jax.jit` it
    works in the caller's precision, and such an instance gets NaNs.

    Args:
        lp: One instance. PyEPO supplies the costs, so its own costs and offset are not used.

    Examples:
        >>> import jaxsupport as js
        >>> from jaxsupport.interop.pyepo import Model
        >>> model = Model(js.LP(0, [[1, 1]], 1, 1))
        >>> model.setObj([2, 1])
        >>> print(*model.solve())
        [0. 1.] 1.0
    """

    _integer: IntegerLP | None = None

    def __init__(self, lp: LP | IntegerLP) -> None:
        check_one(IntegerLP if isinstance(lp, IntegerLP) else LP, lp)
        if isinstance(lp, IntegerLP):
            self._integer, lp = lp, lp.lp
        self.lp = lp
        self.modelSense = EPO.MAXIMIZE if lp.maximize else EPO.MINIMIZE
        self._sign = -1 if lp.maximize else 1
        optModel.__init__(self)

    def __repr__(self) -> str:
        return f"Model({self._restricted(self.lp)!r})"

    def _restricted(self, lp: LP) -> LP | IntegerLP:
        """`lp` with the model's integer variables, if it has any."""
        given = self._integer
        return lp if given is None else IntegerLP(lp, given.integer, max_open=given.max_open)

    def _getModel(self) -> tuple[LP, list[int]]:
        return self.lp, list(range(self.num_cost))

    @property
    def num_cost(self) -> int:
        """The number of variables, each of which has a cost."""
        return len(self.lp.c)

    def setObj(self, c: Any) -> None:
        """Set the costs, `(n,)` or `(batch, n)`."""
        costs = np.asarray(costToNumpy(c, np.float64), np.float64)
        if costs.ndim not in (1, 2) or costs.shape[-1] != self.num_cost:
            raise ValueError(f"c has shape {costs.shape}; expected ({self.num_cost},), or a batch of those")
        self.c = self._sign * costs  # PyEPO passes this to `batch_optimize`.

    def solve(self) -> tuple[np.ndarray, float]:
        """The optimal plan and its objective, for one set of costs from `setObj`."""
        if not hasattr(self, "c") or self.c.ndim != 1:
            raise ValueError("solve needs one set of costs; call setObj with them first")
        (x,), (objective,), _ = self.batch_optimize(self.c[None])
        return x, self._sign * float(objective)

    def batch_optimize(self, c: Any) -> tuple[Any, Any, Any]:
        """The plans that minimise each row of `c`, their objectives, and the statuses as PyEPO reads them."""
        lp, traced = self.lp, is_traced(c)
        with contextlib.nullcontext() if traced else double_precision():
            batch = LP(c, lp.A, lp.row_lower, lp.row_upper, lp.lower, lp.upper)
            found = solve_batch(self._restricted(batch), progress=False)
        statuses = np.full(len(c), _SOLVED)
        # PyEPO does not look at the statuses while it trains, so a failure must show in another way.
        if traced:
            solved = found.status == Status.OPTIMAL
            x, objective = (
                jnp.where(solved[:, None], found.x, np.nan),
                jnp.where(solved, found.objective, np.nan),
            )
            return x.astype(c.dtype), objective.astype(c.dtype), statuses
        found = jax.device_get(found)
        if (failed := np.flatnonzero(found.status != Status.OPTIMAL)).size:
            status = Status(int(found.status[failed[0]]))
            raise RuntimeError(
                f"instance {failed[0]} of the batch ended with {status.name}. {status.message}"
            )
        return np.array(found.x, c.dtype), np.array(found.objective, c.dtype), statuses

    def copy(self) -> Self:
        """A model whose costs can be set apart from this one's."""
        return copy.copy(self)

    def relax(self) -> Self:
        """A copy in which every variable is continuous."""
        model = self.copy()
        model._integer = None
        return model

    def addConstr(self, coefs: Any, rhs: float) -> Self:
        """A copy with the further row `coefs @ x <= rhs`."""
        lp, model = self.lp, self.copy()
        with double_precision():
            A = np.vstack([lp.A, costToNumpy(coefs, np.float64)])
            row_bounds = np.append(lp.row_lower, -np.inf), np.append(lp.row_upper, float(rhs))
            model.lp = model._model = LP(0, A, *row_bounds, lp.lower, lp.upper, maximize=lp.maximize)
        return model
