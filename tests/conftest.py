import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxsupport.xla.schedule import forcing

jax.config.update("jax_enable_x64", True)
# The command would otherwise write to the cache folder of whoever runs the tests.
os.environ["JAXSUPPORT_NO_CACHE"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public problems with known answers."""
    path = Path(os.environ.get("JAXSUPPORT_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not path.is_dir():
        report = pytest.fail if os.environ.get("CI") else pytest.skip
        report(f"no test data at {path}; set JAXSUPPORT_DATA to its folder")
    return path


@pytest.fixture
def float32():
    """Run a test in JAX's default precision."""
    with jax.enable_x64(False):
        yield


@pytest.fixture
def accelerator():
    """Run a test on the schedule of GPUs and TPUs."""
    with forcing("accelerator"):
        yield
