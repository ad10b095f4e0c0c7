"""GLPK's simplex method on one problem object, which is told only what has changed."""

import numpy as np
import swiglpk as glp

from experiments.benchmark.contestant import Contestant
from experiments.benchmark.edits import Editor

MOST_NONZEROS = 100_000
"""Past this GLPK is not tried: it takes seconds for one LP, and many times as long as HiGHS."""


def _array(kind, values):
    """A C array of `values`, from place 1 on."""
    array = kind(len(values) + 1)
    for place, value in enumerate(values.tolist(), 1):
        array[place] = value
    return array


def _matrix(A):
    """The arguments of `glp_load_matrix`."""
    rows, columns = np.nonzero(A)
    places = (_array(glp.intArray, index + 1) for index in (rows, columns))
    return len(rows), *places, _array(glp.doubleArray, A[rows, columns])


def _bounds(function, indices, lower, upper):
    """A call of `function` for each pair of bounds."""
    kinds = np.array([[glp.GLP_FR, glp.GLP_UP], [glp.GLP_LO, glp.GLP_DB]])
    kind = np.where(lower == upper, glp.GLP_FX, kinds[1 * np.isfinite(lower), 1 * np.isfinite(upper)])
    return _calls(function, indices + 1, kind, lower, upper)


def _calls(function, *arguments):
    return [(function, call) for call in zip(*(array.tolist() for array in arguments), strict=True)]


class Warm(Contestant):
    """For a shared `A`. Each solve starts from the last basis, by the dual method."""

    method = glp.GLP_DUALP

    def __init__(self, like):
        if (nonzeros := np.count_nonzero(like.A[0])) > MOST_NONZEROS:
            raise NotImplementedError(f"not tried on {nonzeros:,} nonzeros")
        self.problem, self.options, self.edits = glp.glp_create_prob(), glp.glp_smcp(), Editor()
        glp.glp_term_out(glp.GLP_OFF)
        glp.glp_init_smcp(self.options)
        self.options.meth, self.options.tm_lim = self.method, 1000  # In milliseconds. It can cycle.
        glp.glp_set_obj_dir(self.problem, glp.GLP_MAX if like.maximize else glp.GLP_MIN)
        glp.glp_set_obj_coef(self.problem, 0, like.offset[0])
        glp.glp_add_rows(self.problem, like.A.shape[1])
        glp.glp_add_cols(self.problem, like.A.shape[2])
        glp.glp_load_matrix(self.problem, *_matrix(like.A[0]))

    def prepare(self, batch):
        return [
            _calls(glp.glp_set_obj_coef, columns + 1, costs)
            + _bounds(glp.glp_set_row_bnds, *row_bounds)
            + _bounds(glp.glp_set_col_bnds, *bounds)
            for (columns, costs), row_bounds, bounds in self.edits(batch)
        ]

    def solve(self, prepared):
        problem, results = self.problem, []
        for calls in prepared:
            for function, arguments in calls:
                function(problem, *arguments)
            glp.glp_simplex(problem, self.options)
            results.append((glp.glp_get_status(problem), glp.glp_get_obj_val(problem)))
        return results

    def read(self, result):
        statuses, objectives = np.transpose(result)
        solved = statuses == glp.GLP_OPT
        return {"solved": solved, "objective": np.where(solved, objectives, np.nan)}


class WarmPrimal(Warm):
    """The same by the primal method, since new costs leave the last basis feasible."""

    method = glp.GLP_PRIMAL


class Cold(Warm):
    """For a new `A` in each instance, from the basis of slacks."""

    def prepare(self, batch):
        return [
            [*calls, (glp.glp_load_matrix, _matrix(A)), (glp.glp_std_basis, ())]
            for calls, A in zip(super().prepare(batch), batch.A, strict=True)
        ]
