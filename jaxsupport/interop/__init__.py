"""Bridges to other tools: SciPy's `linprog`, model files, CVXPY and PyTorch.

Import `jaxsupport.interop.cvxpy` and `jaxsupport.interop.torch` by name; each needs its extra.
"""

__all__: list[str] = []
