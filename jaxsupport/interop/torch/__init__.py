"""The solvers and the losses for PyTorch, with derivatives of any order in both modes.

Tensors cross through DLPack, and stay on their device. The precision is that of the tensors, whatever JAX
is set to: float64 if any of them is, else float32. Any argument may carry a leading batch axis.
"""

from jaxsupport.interop.extras import needs

with needs("torch", "jaxsupport.interop.torch"):
    from jaxsupport.interop.torch.losses import fenchel_young, perturbed, regret, spo_plus
    from jaxsupport.interop.torch.problem import Problem
    from jaxsupport.interop.torch.solvers import LPTensors, TransportTensors, solve, solve_lp, solve_transport

__all__ = [
    "LPTensors",
    "Problem",
    "TransportTensors",
    "fenchel_young",
    "perturbed",
    "regret",
    "solve",
    "solve_lp",
    "solve_transport",
    "spo_plus",
]
