"""The version gate. On any other JAX the library imports and emits only what JAX documents."""

import jax

_KNOWN_VERSIONS = {(0, 10), (0, 11), (0, 12)}


def is_known_jax() -> bool:
    """Whether this JAX is one whose undocumented parts have been tested."""
    return jax.__version_info__[:2] in _KNOWN_VERSIONS
