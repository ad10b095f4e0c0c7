"""Every problem, with its derivatives, under the settings by which JAX's users catch their own mistakes."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxsupport as js
from jaxsupport import learn, penalties
from jaxsupport.xla.schedule import forcing

pytestmark = [pytest.mark.plumbing, pytest.mark.slow]


@contextlib.contextmanager
def strict():
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.transfer_guard("disallow"),
    ):
        yield


def production(v):
    return js.LP([3, 4], [[1, 1], [1, 3]], row_upper=v, maximize=True)


def supplying(penalty):
    return lambda v: js.Transport(v, penalty, cost=np.zeros((2, 3)))


# Each problem is built from two numbers. At (4, 6), the gradient of its objective is known in closed form.
POINT = np.array([4.0, 6.0])
PROBLEMS = {
    "LP": (production, [2.5, 0.5]),
    "path": (lambda v: js.ParametricLP(production(v), 0, 1, d_row_upper=[0, 1]), [2.5, 0.5]),
    "bilinear": (
        lambda v: js.Bilinear(production(v), [[1, 1], [1, 3]], 0, [3, 4], 1, [[1, 1]], 1, 0, 1),
        [3.5, 0.5],
    ),
    "transport": (supplying(penalties.Exponential([1, 1, 1])), [-np.exp(-10 / 3)] * 2),
    "optimal transport": (lambda v: js.OptimalTransport([v, [9, 1]]), [0.5, 0]),
    "assignment": (lambda v: js.Assignment([v, [9, 1]]), [1, 0]),
}
PENALTIES = {
    "NegLog": penalties.NegLog(1, [1, 2, 3]),
    "NormalDemand": penalties.NormalDemand([1, 2, 3], 1, 2, 1),
    "DiscreteDemand": penalties.DiscreteDemand([[1, 2]] * 3, [0.5, 0.5], 2, 1),
    "Quadratic": penalties.Quadratic([1, 2, 3], 1),
    "Custom": penalties.Custom(lambda z, a: (z - a) ** 2, [1, 2, 3]),
}
BUILDERS = {name: build for name, (build, _) in PROBLEMS.items()}
BUILDERS |= {name: supplying(penalty) for name, penalty in PENALTIES.items()}
# An LP's shape and pattern choose the form of its support.
FIT = np.hstack([np.ones((40, 2)), np.eye(40), -np.eye(40)])
BUILDERS |= {
    "integer": lambda v: js.IntegerLP(production(v), [True, False]),
    "tall LP": lambda v: js.LP(v, np.ones((100, 2)), 1),
    "LP with singletons": lambda v: js.LP(1, scipy.sparse.csr_array(FIT), v[0], v[1]),
}


def outcome(solution):
    return solution.at(0.5) if isinstance(solution, js.ParametricSolution) else solution


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_and_its_gradient_run(name):
    build, expected = PROBLEMS[name]
    point, one = jnp.array(POINT), jnp.ones(())
    with strict(), jax.debug_infs(True):
        _, pull_back = jax.vjp(lambda v: outcome(js.solve(build(v))).objective, point)
    # JAX's own backward pass puts constants on the device, unless it is compiled.
    with strict(), jax.debug_infs(True):
        (gradient,) = jax.jit(lambda pull_back, one: pull_back(one))(pull_back, one)
    np.testing.assert_allclose(gradient, expected, atol=1e-9)


# Promotion is checked while tracing, so the tests below need not compile.


def derivatives(function, data):
    """The shapes of the derivatives of every float output in every float input, as `data`'s are."""

    def total(data):
        floats = [x for x in jax.tree.leaves(function(data)) if jnp.issubdtype(x.dtype, jnp.floating)]
        return sum(jnp.sum(x) for x in floats)

    return jax.eval_shape(jax.grad(total, allow_int=True), data)


@pytest.mark.parametrize("name", BUILDERS)
def test_every_derivative_of_a_batch_traces(name):
    # The problems have run on the CPU's schedule above.
    with forcing("accelerator" if name in PROBLEMS else "cpu"), strict():
        batch = jax.tree.map(lambda x: jax.ShapeDtypeStruct((3, *x.shape), x.dtype), BUILDERS[name](POINT))
        gradient = derivatives(lambda batch: outcome(js.solve_batch(batch)), batch)
    assert jax.tree.map(jnp.shape, jax.tree.leaves(gradient)) == [x.shape for x in jax.tree.leaves(batch)]


STEPPERS = {
    "dual": (js.lp.dual, "LP"),
    "adaptive": (js.lp.adaptive, "LP"),
    "integer": (js.integer, "integer"),
    "path": (js.parametric, "path"),
    "bilinear": (js.bilinear, "bilinear"),
    "transport": (js.transport, "transport"),
    "optimal transport": (js.optimal_transport, "optimal transport"),
    "assignment": (js.assignment, "assignment"),
}


@pytest.mark.parametrize("name", STEPPERS)
def test_a_step_and_a_start_trace(name):
    method, problem = STEPPERS[name][0], BUILDERS[STEPPERS[name][1]](POINT)
    options = {"method": name} if isinstance(problem, js.LP) else {}
    with strict():
        state = jax.eval_shape(lambda: method.step(problem, method.init(problem)))
        solution = jax.eval_shape(lambda: js.solve(problem, start=js.solve(problem, **options), **options))
    assert state.status.dtype == solution.status.dtype == np.int32


@pytest.mark.parametrize("name", ["LP", "integer", "assignment"])
def test_the_losses_trace(name, float32):
    problem, key = BUILDERS[name](POINT), jax.random.key(0)
    label = np.ones((2, 2) if name == "assignment" else 2)

    def losses(problem):
        perturbed = learn.perturbed(problem, key), learn.fenchel_young(problem, label, key)
        return learn.regret(problem, label), learn.spo_plus(problem, label), perturbed

    with strict():
        assert jax.tree.structure(derivatives(losses, problem)) == jax.tree.structure(problem)


def test_linprog():
    def best(b):
        return js.linprog([-3, -4], [[1, 1], [1, 3]], b, bounds=[(0, None), (0, b[0])])

    with strict():
        assert derivatives(best, POINT).shape == (2,)
        with jax.debug_infs(True):
            assert best(POINT).fun == pytest.approx(-13)


def test_a_start_and_eps_of_plain_numbers():
    with strict():
        state = js.lp.adaptive.init(production(POINT), start=[1, 1], eps=0.5)
    np.testing.assert_allclose(state.x, [1, 1])
