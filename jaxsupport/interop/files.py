"""MPS and LP files, through HiGHS's reader."""

import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from jaxsupport.core.checks import check_flag
from jaxsupport.integer.problem import IntegerLP
from jaxsupport.interop import lp_format, lp_names, mps
from jaxsupport.interop.extras import needs
from jaxsupport.interop.text import printable, read_text
from jaxsupport.lp.problem import LP

# By default HiGHS drops entries under 1e-9, refuses those over 1e15, and makes costs over 1e20 infinite.
# These are the widest limits that it accepts.
_READER_OPTIONS = {"small_matrix_value": 1e-12, "large_matrix_value": np.inf, "infinite_cost": np.inf}


class Model(NamedTuple):
    """A file's problem, the names of its variables and rows, and the warnings that reading it gave."""

    problem: LP | IntegerLP
    variables: list[str]
    rows: list[str]
    warnings: list[str]

    @property
    def lp(self) -> LP:
        """The problem, with any integer variables relaxed."""
        return self.problem.lp if isinstance(self.problem, IntegerLP) else self.problem


@overload
def read(path: str | os.PathLike[str], *, relax_integers: Literal[True]) -> LP: ...
@overload
def read(path: str | os.PathLike[str], *, relax_integers: bool = False) -> LP | IntegerLP: ...
def read(path: str | os.PathLike[str], *, relax_integers: bool = False) -> LP | IntegerLP:
    r"""Read a problem from a file in MPS format (fixed or free) or in CPLEX's LP format. Needs highspy.

    The file may be compressed with gzip, bzip2 or xz, and be in UTF-8 or UTF-16 with any line ends.
    Variables and rows keep the file's order. Where the file is open to doubt, a `UserWarning` says how it
    was read; where a part of it would be lost, it is refused.

    Args:
        path: The file. Its extension gives the format, or failing that its content.
        relax_integers: Read integer variables as continuous.

    Returns:
        An `IntegerLP` if the file has integer variables and they are not relaxed, and else an `LP`.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is malformed, too large, or holds semi-continuous or quadratic content.
        ModuleNotFoundError: highspy is not installed.

    Examples:
        >>> from pathlib import Path
        >>> import jaxsupport as js
        >>> lines = ["Maximize", "3 x + 4 y", "Subject To", "x + y <= 4", "x + 3 y <= 6", "End"]
        >>> _ = Path("model.lp").write_text("\n".join(lines))
        >>> print(js.solve(js.read("model.lp")).x)
        [3. 1.]
    """
    model = read_model(path, relax_integers=relax_integers)
    for message in model.warnings:
        warnings.warn(f"{printable(str(path))}: {message}", stacklevel=2)
    return model.problem


def read_model(path: str | os.PathLike[str], *, relax_integers: bool = False) -> Model:
    """`read`, with the names, and with the warnings returned instead of raised."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}; expected a file's name")
    relax_integers = check_flag("relax_integers", relax_integers)
    try:
        return _read_model(Path(path), relax_integers)
    except ValueError as error:
        raise ValueError(printable(f"{path}: {error}")) from None


def _read_model(path: Path, relax_integers: bool) -> Model:
    text, guessed = read_text(path)
    if not text.strip():
        raise ValueError("the file is empty")
    suffix = _format(path, text)
    if suffix == ".mps":
        text, names, notes = mps.restate(text)
    else:
        (text, notes), names = lp_format.plain(text), {}
    model, log = _run_reader(text, suffix, names)
    source = model.lp_
    variables = [names.get(name) or lp_names.restored(name) for name in source.col_names_]
    rows = [names.get(name) or lp_names.restored(name) for name in source.row_names_]
    _check_linear(model, variables)
    c, A = np.array(source.col_cost_), _matrix(source)
    lower, upper = np.array(source.col_lower_), np.array(source.col_upper_)

    if suffix == ".lp":
        only_bounded = (c == 0) & (abs(A).sum(axis=0) == 0) & ((lower != 0) | (upper < np.inf))
        notes += lp_format.check_names(text, variables, only_bounded)
    if (crossed := np.flatnonzero((lower == 0) & (upper < 0))).size:
        notes.append(
            f"{variables[crossed[0]]!r} has a negative upper bound, and its lower bound is 0; "
            "some solvers would make that -inf. State the lower bound that you mean"
        )
    if guessed and not "".join(variables + rows).isascii():
        notes.append("the file is not in UTF-8 or UTF-16; its names were read as Windows-1252")
    maximize = source.sense_.name == "kMaximize"
    lp = LP(c, A, source.row_lower_, source.row_upper_, lower, upper, source.offset_, maximize)
    integer = [kind.name == "kInteger" for kind in source.integrality_]
    problem = IntegerLP(lp, np.array(integer)) if any(integer) and not relax_integers else lp
    return Model(problem, variables, rows, [printable(message) for message in notes + log])


def _format(path: Path, text: str) -> str:
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    if suffix in (".mps", ".lp"):
        return suffix
    if re.search(r"^[ \t]*ROWS[ \t]*$", text, re.IGNORECASE | re.MULTILINE):
        return ".mps"
    if re.search(r"^[ \t]*(min|max)(imi[sz]e|imum)?\b", text, re.IGNORECASE | re.MULTILINE):
        return ".lp"
    raise ValueError("this is neither an MPS file (it has no ROWS) nor an LP file (no Minimize or Maximize)")


def _run_reader(text: str, suffix: str, names: dict[str, str]) -> tuple[Any, list[str]]:
    """HiGHS's model of `text`, and its warnings in the file's own names."""
    with needs("highspy", "Reading MPS and LP files"):
        import highspy

    highs = highspy.Highs()
    for option, value in {"log_to_console": False, **_READER_OPTIONS}.items():
        highs.setOptionValue(option, value)
    log: list[str] = []
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model" + suffix)
        copy.write_text(text, encoding="utf-8", newline="\n")
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError

    def own_name(quoted: re.Match[str]) -> str:
        return f'"{names.get(quoted[1], quoted[1])}"'

    def messages(level: str) -> list[str]:
        # The message that ends in the copy's name only says that reading failed.
        found = [line.removeprefix(level).strip() for line in log if line.startswith(level)]
        found = [line.replace(f"{copy}:", "line ") for line in found if not line.endswith(copy.name)]
        return [re.sub(r'"(\w+)"', own_name, lp_names.restored(line)) for line in found]

    if failed:
        reason = "\n".join(messages("ERROR:")) or "HiGHS's reader gave no reason for refusing the file"
        raise ValueError(
            f"the model is not linear: {reason}" if "quadratic" in reason.split("\n")[0] else reason
        )
    for message in messages("WARNING:"):
        # Entries below the tolerance are commonly a writer's rounding noise, and stay a warning.
        if "ignored" in message.split("\n")[0] and "below tolerance" not in message:
            raise ValueError(
                f"a part of the model would be lost, so it is refused. The reader says: {message}"
            )
    return highs.getModel(), messages("WARNING:")


def _check_linear(model: Any, variables: list[str]) -> None:
    def columns(*kinds: str) -> str:
        found = [repr(variables[j]) for j, kind in enumerate(model.lp_.integrality_) if kind.name in kinds]
        return ", ".join(found[:3]) + (f" and {len(found) - 3:,} more" if len(found) > 3 else "")

    if not variables:
        raise ValueError("the model has no variables")
    if np.any(model.hessian_.value_):
        raise ValueError("the objective has quadratic terms, so the model is not linear")
    if found := columns("kSemiContinuous", "kSemiInteger"):
        raise ValueError(f"the model has semi-continuous variables ({found}), which an LP cannot express")


def _matrix(source: Any) -> Any:
    import scipy.sparse

    matrix = source.a_matrix_  # HiGHS holds a model's matrix by columns.
    columns = np.repeat(np.arange(source.num_col_), np.diff(matrix.start_))
    places = np.array(matrix.index_, dtype=int), columns
    return scipy.sparse.coo_array(
        (np.array(matrix.value_, float), places), (source.num_row_, source.num_col_)
    )
