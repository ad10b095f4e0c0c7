"""Model an LP in CVXPY, and solve it here: once with `JaxSupport`, or inside JAX with `to_jax`."""

from jaxsupport.interop.extras import needs

with needs("cvxpy", "jaxsupport.interop.cvxpy"):
    from jaxsupport.interop.cvxpy.function import Result, to_jax
    from jaxsupport.interop.cvxpy.solver import JaxSupport

__all__ = ["JaxSupport", "Result", "to_jax"]
