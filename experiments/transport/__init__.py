"""Experiments with the transport solver: `python -m experiments.transport --help`."""
