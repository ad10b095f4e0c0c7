"""The real CUDA and TPU compilers, given the description of a device. Nothing is executed."""

import time
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

import jaxsupport as js
from experiments.devices import isolation
from experiments.devices.programs import size_in_bytes, training_step

H100 = """platform_name: "CUDA" device_description_str: "H100" dnn_version_info { major: 9 minor: 7 }
runtime_version { major: 12 minor: 9 }
gpu_device_info { cuda_compute_capability { major: 9 } core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: 85000000000 memory_bandwidth: 3350000000000 l2_cache_size: 52428800
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535 }"""


class Result(NamedTuple):
    """A compiled program's text, the processor time that it took, and its memory in bytes."""

    text: str
    seconds: float
    temporaries: int
    problem_and_solution: int


def compiled(platform, program, batch):
    """The training step of `program`, for an H100 or a TPU v5e."""
    isolation.require()
    if platform == "tpu":
        topology, options = topologies.get_topology_desc("v5e:2x2", "tpu"), {}
    else:
        topology = topologies.get_topology_desc("h100", "cuda", target_config=H100, topology="1x1x1")
        options = {"xla_gpu_autotune_level": "0"}  # Tuning would need the device.
    device = jax.sharding.SingleDeviceSharding(topology.devices[0])

    problem = program.make(np.random.default_rng(0), batch)
    step, arrays = training_step(problem, program.start)
    lowered = step.lower([jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=device) for x in arrays])
    start = time.process_time()
    executable = lowered.compile(options)
    seconds = time.process_time() - start
    solution = jax.eval_shape(lambda: js.solve_batch(problem))
    temporaries = executable.memory_analysis().temp_size_in_bytes
    return Result(executable.as_text(), seconds, temporaries, size_in_bytes((problem, solution)))
