"""Training through the solvers: `python -m experiments.train.shortest_path`, `.battery` or `.demand`."""
