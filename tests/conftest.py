import gc
import os
import tempfile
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

UNOPTIMIZED = "jax_disable_most_optimizations"
DATA = Path(os.environ.get("JAXSUPPORT_DATA") or Path(__file__).parents[2] / "shared" / "data")


def set_everywhere(name, value):
    """Change a setting of JAX, here and in the processes that start from now on."""
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)


def pytest_configure(config):
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):  # Workers and subprocesses share one for the run.
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        set_everywhere("jax_compilation_cache_dir", folder.name)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin, on the other worker's core.
    config.option.loadscopereorder = False  # xdist keeps the order below.
    if jax.__version_info__ < (0, 11):
        emit_plumbing_quickly()


def emit_plumbing_quickly():
    """XLA's older emitters compile a program of many small kernels in a third of the time.

    JAX's own settings can choose them only for a whole process, and the other tests must keep the default.
    """
    from jax._src import compiler

    usual = compiler.get_compile_options

    def options(*args, env_options_overrides=None, **rest):
        quick = {"xla_cpu_use_fusion_emitters": False} if jax.config.read(UNOPTIMIZED) else {}
        return usual(*args, env_options_overrides=quick | (env_options_overrides or {}), **rest)

    compiler.get_compile_options = options


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Keep plumbing together: whole files of it go first, and elsewhere it goes last."""
    items.sort(key=lambda item: (not is_plumbing(item.parent), is_plumbing(item)))
    # Tracing makes millions of objects, and each full collection would walk every module that is imported.
    gc.freeze()
    gc.set_threshold(50_000)


def is_plumbing(node):
    return node.get_closest_marker("plumbing") is not None


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Plumbing compiles without LLVM's optimiser. No other test may meet a program that was compiled so."""
    if jax.config.read(UNOPTIMIZED) and not is_plumbing(item):
        jax.clear_caches()
    set_everywhere(UNOPTIMIZED, is_plumbing(item))


def lacks_data(reason):
    """CI must have the data, unless it is told that there is none to be had, as on a fork."""
    is_required = os.environ.get("CI") and not os.environ.get("JAXSUPPORT_DATA_OPTIONAL")
    (pytest.fail if is_required else pytest.skip)(f"{reason} (see docs/test-data.md)")


@pytest.fixture(scope="session")
def data():
    """The folder of public problems with known answers."""
    if not DATA.is_dir():
        lacks_data(f"no test data at {DATA}; set JAXSUPPORT_DATA to its folder")
    return DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """The folder may hold only some of the sets."""
    try:
        return (yield)
    except FileNotFoundError as error:
        if str(DATA) not in str(error):
            raise
        lacks_data(error)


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
