"""On a JAX that has not been tested, the library keeps to what JAX documents."""

import subprocess
import sys

import pytest

from tests.test_package import imports

pytestmark = pytest.mark.plumbing

SCRIPT = """
import sys
import jax
import numpy as np

jax.__version_info__ = (0, 99, 0)
import jaxsupport as js

lps = js.LP([3, 5], [[1, 0], [0, 2], [3, 2]], row_upper=[[4, 12, 18], [4, 12, 12]], maximize=True)
assert np.allclose(js.solve_batch(lps).objective, [36, 30])
text = jax.jit(jax.grad(lambda lps: js.solve_batch(lps).objective.sum())).lower(lps).as_text()
assert "stablehlo.while" in text and "frontend_attributes" not in text
assert not {f"jaxsupport.xla.{name}" for name in ("barriers", "flatten", "lowering")} & set(sys.modules)
"""


@pytest.mark.slow
def test_an_unknown_jax_solves_and_gets_nothing_undocumented():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)


def test_only_the_compilers_folder_imports_the_unstable_parts_of_jax():
    unstable = "jaxlib", "jax.experimental", "jax.extend", "jax.interpreters"
    assert {path.parts[0] for path, name in imports() if name.startswith(unstable)} == {"xla"}
