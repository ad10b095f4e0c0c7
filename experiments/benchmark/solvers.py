"""Which other solvers meet which kind of problem. Each is a label and the place of its `Contestant`."""

_CONIC = {"Moreau": "conic:Moreau", "Clarabel": "conic:Clarabel"}

BASELINES = {
    "lp": {"HiGHS": "highs:Cold", "GLPK": "glpk:Cold", "DAQP": "active_set:Cold"},
    "transport": _CONIC | {"Moreau direct": "conic:MoreauDirect"},
    "optimal transport": {"POT": "network:Pot"},
    "assignment": {"SciPy": "network:Scipy", "POT": "network:Pot"},
    "parametric": {"HiGHS by piece": "highs:Pieces"},
    "bilinear": {"HiGHS lifted": "highs:Lifted"},
}
PEERS = {
    "lp": {
        "MPAX": "jax_peers:Mpax",
        "linrax": "jax_peers:Linrax",
        "qpax": "jax_peers:Qpax",
        "Moreau": "conic:Moreau",
    },
    "transport": _CONIC,
    "bilinear": {"SCIP": "scip:Scip"},
}
GRADIENT_PEERS = {
    "lp": {"Moreau": "conic:MoreauGradient", "qpax": "jax_peers:QpaxGradient"},
    "transport": {"Moreau": "conic:MoreauGradient"},
}


def baselines(kind, varying):
    """The candidates for a batch in which the arrays named in `varying` are not shared."""
    if kind != "lp" or "A" in varying:
        return BASELINES[kind]
    warm = {"HiGHS warm": "highs:Warm", "GLPK warm": "glpk:Warm", "DAQP warm": "active_set:Warm"}
    primal = {"HiGHS warm primal": "highs:WarmPrimal", "GLPK warm primal": "glpk:WarmPrimal"}
    cold = {label: BASELINES[kind][label] for label in ("HiGHS", "DAQP")}
    return cold | warm | (primal if "c" in varying else {})
