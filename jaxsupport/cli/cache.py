"""Compiled programs, kept from one run of the command to the next."""

import os
import tempfile
import warnings

import jax
import platformdirs

SWITCH = "JAXSUPPORT_NO_CACHE"
_LEAST_SECONDS = 0.1
"""A program that compiles faster than this is not worth a file."""


def keep_compiled_programs() -> None:
    """Point JAX's persistent cache at the user's cache folder, unless it has a folder or is turned off."""
    if os.environ.get(SWITCH, "0") not in ("", "0") or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    try:
        folder = platformdirs.user_cache_path("jaxsupport", appauthor=False)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # It holds code that will be run.
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # The second is for a user without a home folder.
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_SECONDS)
    # A full disk or a damaged entry costs only the time to compile.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
