"""Speed and accuracy beside other solvers: `python -m experiments.benchmark --help`."""
