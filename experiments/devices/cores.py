"""How much faster a jitted training step runs when its batch is sharded over several CPU devices.

python -m experiments.devices.cores [PROGRAM] [--devices 2] [--batch 4096]
"""

import argparse
import timeit

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from experiments.devices.programs import PROGRAMS, training_step

ROUNDS = 15


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("program", nargs="?", default="wide", choices=PROGRAMS)
    parser.add_argument("--devices", type=int, default=2)
    parser.add_argument("--batch", type=int, default=4096)
    options = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", options.devices)
    jax.config.update("jax_enable_x64", True)

    program = PROGRAMS[options.program]
    step, arrays = training_step(program.make(np.random.default_rng(0), options.batch), program.start)
    rows = NamedSharding(jax.make_mesh((options.devices,), ("batch",)), PartitionSpec("batch"))
    one, several = jax.device_put(arrays, jax.devices()[0]), jax.device_put(arrays, rows)
    for expected, found in zip(*map(jax.tree.leaves, (step(one), step(several))), strict=True):
        if expected.dtype != jax.dtypes.float0:
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)

    def milliseconds(arrays):
        return 1000 * timeit.timeit(lambda: jax.block_until_ready(step(arrays)), number=1)

    # The two take turns, so that a busy moment slows both.
    alone, together = np.median([(milliseconds(one), milliseconds(several)) for _ in range(ROUNDS)], axis=0)
    print(
        f"{options.program}, {options.batch} instances: {alone:.1f} ms on one device and {together:.1f} ms "
        f"on {options.devices}, which is {alone / together:.2f} times as fast"
    )


if __name__ == "__main__":
    main()
