"""What can be proven about GPUs and TPUs without one: each solver and its gradient, lowered for them."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxsupport as js
from experiments.benchmark import workloads

pytestmark = pytest.mark.slow

BATCH = 7
# Any custom call counts, except to the device's own LU factorisation.
LEAVES_THE_DEVICE = re.compile(
    r"custom_call @(?!cusolver_|cu_lu_|LuDecomposition)|stablehlo\.(send|recv|infeed|outfeed)"
)


def lps(rng):
    return workloads.dense(rng, BATCH, 3, 5)


def transport(penalty):
    return lambda rng: js.Transport(rng.uniform(1, 2, (BATCH, 3)), penalty(np.ones(5)), cost=np.ones((3, 5)))


PROBLEMS = {
    "dual": (lps, {}),
    "adaptive, shared A, from a point": (
        lambda rng: workloads.knapsack(rng, BATCH, 3, 40),
        {"method": "adaptive", "start": np.zeros(40)},
    ),
    "integer": (lambda rng: js.IntegerLP(lps(rng), np.arange(5) < 3), {}),
    "parametric": (lambda rng: workloads.parametric(rng, BATCH, 3, 5), {}),
    "bilinear": (lambda rng: workloads.bilinear(rng, BATCH, 3, 5, 4, 1), {}),
    "transport": (lambda rng: workloads.transport(rng, BATCH, 3, 5), {}),
    "normal demand": (transport(lambda ones: js.penalties.NormalDemand(ones, 1, 2, 1)), {}),
    "optimal transport": (lambda rng: js.OptimalTransport(rng.random((BATCH, 3, 5))), {}),
    "assignment": (lambda rng: js.Assignment(rng.random((BATCH, 5, 3))), {}),
}


def faults(module):
    """What in a float32 module would not run, or not run exactly, on an accelerator."""
    code = [line.partition(" loc(")[0] for line in module.splitlines() if not line.startswith("#loc")]
    products = [line for line in code if re.search(r"stablehlo\.(dot|convolution)", line)]
    found = {
        "host": any(LEAVES_THE_DEVICE.search(line) for line in code),
        "64 bits": any(re.search(r"[<x](f64|complex<f64)>", line) for line in code),
        "low precision": any("precision = [HIGHEST, HIGHEST]" not in line for line in products),
        "the CPU's schedule": any(re.search("xla_cpu_small_call|inlineable", line) for line in code),
    }
    return {fault for fault, present in found.items() if present}


def module_for(platform, function, *args):
    return jax.export.export(function, platforms=[platform])(*args).mlir_module()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.core] * (name == "dual")) for name in PROBLEMS]
)
def test_a_batched_solve_and_its_gradient_lower_cleanly(name, float32):
    make, options = PROBLEMS[name]
    problem = make(np.random.default_rng(0))

    def loss(problem):
        solution = js.solve_batch(problem, **options)
        if name == "parametric":
            solution = solution.knots, jax.vmap(lambda path: path.at(0.5))(solution)
        leaves = jax.tree.leaves(solution)
        return sum(jnp.sum(x**2) for x in leaves if x.dtype == np.float32), leaves

    @jax.jit
    def both(problem):
        gradient, solution = jax.grad(loss, has_aux=True, allow_int=True)(problem)
        return solution, [x for x in jax.tree.leaves(gradient) if x.dtype == np.float32]

    for platform in ("cuda", "tpu"):
        module = module_for(platform, both, problem)
        assert "stablehlo.while" in module
        assert faults(module) == set()


def test_each_fault_would_be_found():
    x = np.ones((2, 2), np.float32)
    assert faults(module_for("cuda", jax.jit(lambda x: x @ x), x)) == {"low precision"}
    assert faults(module_for("tpu", jax.jit(lambda x: x * np.float64(2)), x)) == {"64 bits"}
    on_host = jax.jit(lambda x: jax.pure_callback(np.sin, x, x))
    assert faults(on_host.lower(x).as_text()) == {"host"}
    with jax.enable_x64(False):
        on_cpu = module_for("cpu", jax.jit(js.solve_batch), lps(np.random.default_rng(0)))
    assert faults(on_cpu) == {"the CPU's schedule"}


def round_trip(function, *args):
    return jax.export.deserialize(jax.export.export(jax.jit(function))(*args).serialize())


@pytest.mark.core
@pytest.mark.plumbing
def test_a_serialised_solve_takes_a_problem_and_gives_a_solution():
    lp = js.LP([3, 5], [[1, 0], [0, 2], [3, 2]], row_upper=[4, 12, 18], maximize=True)
    solution = round_trip(js.solve, lp).call(lp)
    assert isinstance(solution, js.LPSolution)
    assert solution.status == js.Status.OPTIMAL
    np.testing.assert_allclose(solution.x, [2, 6])


@pytest.mark.parametrize("name", [*PROBLEMS, "sparse"])
def test_the_structure_of_each_problem_and_solution_survives_serialising(name, float32):
    if name == "sparse":
        both = js.LP(np.ones(20), scipy.sparse.eye_array(20, k=1), 0, 1)
    else:
        problem = PROBLEMS[name][0](np.random.default_rng(0))
        both = problem, jax.eval_shape(js.solve_batch, problem)
    assert round_trip(lambda x: x, both).out_tree == jax.tree.structure(both)


def test_a_function_inside_a_problem_cannot_be_serialised():
    penalty = js.penalties.Custom(lambda z, weight: weight * jnp.exp(-z), np.ones(3))
    with pytest.raises(TypeError, match=r"a Custom holds a \w+, which cannot be serialised"):
        round_trip(lambda x: x, penalty)
