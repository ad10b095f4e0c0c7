"""Where the public problems and tables are kept."""

import os
from pathlib import Path


def data_folder() -> Path:
    """`$JAXSUPPORT_DATA`, by default `../shared/data` beside the checkout.

    Raises:
        FileNotFoundError: There is no such folder.
    """
    path = Path(os.environ.get("JAXSUPPORT_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not path.is_dir():
        raise FileNotFoundError(f"no data at {path}; set JAXSUPPORT_DATA to its folder")
    return path
