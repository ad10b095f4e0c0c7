"""GLPK and HiGHS on integer programs, each on one object that is told only what has changed.

What suits one family of problems slows another, so each has several settings, and the best is the peer.
"""

import numpy as np
import swiglpk as glp

from experiments.benchmark import glpk, highs

SECONDS = 5
"""The most time that a peer gets for one instance."""


class GLPK(glpk.Warm):
    """The relaxation from the last basis, and then branch and bound from its optimum."""

    def __init__(self, like, method, branching, backtracking, preprocessing, cuts):
        super().__init__(like)
        for j in np.flatnonzero(like.integer[0]).tolist():
            glp.glp_set_col_kind(self.problem, j + 1, glp.GLP_IV)
        self.options.meth, self.search = getattr(glp, f"GLP_{method}"), glp.glp_iocp()
        glp.glp_init_iocp(self.search)
        self.search.br_tech = getattr(glp, f"GLP_BR_{branching}")
        self.search.bt_tech = getattr(glp, f"GLP_BT_{backtracking}")
        self.search.pp_tech = getattr(glp, f"GLP_PP_{preprocessing}")
        self.search.mir_cuts = self.search.gmi_cuts = self.search.cov_cuts = int(cuts)
        self.search.msg_lev, self.search.tm_lim = glp.GLP_MSG_OFF, 1000 * SECONDS

    def solve(self, prepared):
        problem, results = self.problem, []
        for calls in prepared:
            for function, arguments in calls:
                function(problem, *arguments)
            glp.glp_simplex(problem, self.options)
            glp.glp_intopt(problem, self.search)
            results.append((glp.glp_mip_status(problem), glp.glp_mip_obj_val(problem)))
        return results


class HiGHS(highs.Warm):
    """At a gap of zero, on one thread."""

    def __init__(self, like, presolve, heuristics):
        super().__init__(like)
        kinds = like.integer[0].astype(np.uint8)
        self.highs.changeColsIntegrality(len(kinds), np.arange(len(kinds), dtype=np.int32), kinds)
        options = {"presolve": presolve, "mip_rel_gap": 0.0, "mip_allow_restart": heuristics}
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost"):
            options[f"mip_heuristic_run_{name}"] = heuristics
        for option, value in options.items():
            self.highs.setOptionValue(option, value)

    def change(self, instance):
        super().change(instance)
        self.highs.setOptionValue("time_limit", float(SECONDS))


PEERS = {
    "GLPK": (
        GLPK,
        {
            "cuts": [False, True],
            "branching": ["DTH", "MFV", "PCH"],
            "backtracking": ["BLB", "DFS", "BPH"],
            "preprocessing": ["ALL", "NONE"],
            "method": ["DUALP", "PRIMAL"],
        },
    ),
    "HiGHS": (HiGHS, {"heuristics": [False, True], "presolve": ["on", "off"]}),
}
"""Each peer's class, and the choices for each of its settings. The first mostly does best."""
