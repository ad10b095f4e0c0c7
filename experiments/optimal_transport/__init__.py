"""Optimal transport and assignment beside POT, SciPy and Optax: `python -m experiments.optimal_transport`."""
