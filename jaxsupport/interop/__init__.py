"""Bridges to other tools: SciPy's `linprog`, model files, CVXPY, PyTorch and PyEPO.

Import `jaxsupport.interop.cvxpy`, `.torch` and `.pyepo` by name; each needs its extra.
"""

__all__: list[str] = []
