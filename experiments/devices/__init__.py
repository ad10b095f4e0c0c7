"""GPUs, TPUs and several devices: what their compilers make of the solvers, and checks for their owners."""
