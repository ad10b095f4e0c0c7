"""Optional dependencies."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needs(package: str, purpose: str) -> Iterator[None]:
    """Around the import of an optional `package`: if it is absent, name the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        message = f"{purpose} needs {package}. Install it with: python -m pip install {package}"
        raise ModuleNotFoundError(message, name=package) from None
