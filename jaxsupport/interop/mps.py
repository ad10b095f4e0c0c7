"""Restate an MPS file in the one plain dialect that HiGHS reads as its author meant.

Given the file itself, HiGHS minimises under `OBJSENSE MAXIMIZE`, skips `OBJNAME` and any section that it does
not know, merges rival right-hand sides, ends the matrix at a column called `name`, and makes two variables of
a column listed in two pieces. So the layout is settled here, and rows and columns are renamed `r0`, `c0`,
and so on. What the row types, ranges and bounds mean is left to HiGHS.
"""

import re
from typing import NamedTuple

_DATA_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_MORE_ROWS = ("LAZYCONS", "USERCUTS")
USER_CUTS = "the user cuts are kept as rows, and may make a relaxation tighter than other solvers' is"
_PREAMBLE = ("NAME", "OBJSENSE", "OBJNAME")
_REFUSED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), "quadratic terms, so the model is not linear"),
    "QCMATRIX": "quadratic rows, so the model is not linear",
    "CSECTION": "cones, so the model is not linear",
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets (SOS), which an LP cannot express"),
    "INDICATORS": "indicator constraints, which an LP cannot express",
}
_SENSES = {
    "MAX": True,
    "MAXIMIZE": True,
    "MAXIMISE": True,
    "MIN": False,
    "MINIMIZE": False,
    "MINIMISE": False,
}
_BOUNDS_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI", "SC", "SI")
_BOUNDS_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
# The fixed layout: six fields at set positions, with blanks between, and perhaps a card number at the end.
_FIXED = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}.{0,8}")
_FIXED_COMMENTS = (14, 39)
"""Where the third and the fifth field begin. A `$` there begins a comment."""


class Restated(NamedTuple):
    """The text for HiGHS, the file's own name for each new one, and what its user should be told."""

    text: str
    names: dict[str, str]
    notes: list[str]


class _LineError(ValueError):
    def __init__(self, number: int, reason: object) -> None:
        super().__init__(f"line {number}: {reason}")
        self.number = number


def restate(text: str) -> Restated:
    """Read `text` as free MPS, or else as fixed MPS, whose names may hold spaces or be blank.

    Raises:
        ValueError: It is neither. The message is that of the layout that got further.
    """
    lines = text.split("\n")
    try:
        return _Reader(fixed=False).read(lines)
    except _LineError as free:
        try:
            return _Reader(fixed=True).read(lines)
        except _LineError as fixed:
            raise ValueError(str(fixed if fixed.number > free.number else free)) from None


def _number(word: str) -> str:
    word = word.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(word):
        hint = "; write a decimal point, and no thousands separator" if "," in word else ""
        raise ValueError(f"{word!r} is not a number{hint}")
    return word.lower().replace("d", "e")


class _Reader:
    """One pass over a file, in the fixed layout or the free one."""

    def __init__(self, fixed: bool) -> None:
        self.fixed = fixed
        self.last_column = ""
        self.section = ""
        self.maximize: bool | None = None
        self.objective: str | None = None
        self.rows: dict[str, str | None] = {}  # None for a free row that is not the objective.
        self.columns: dict[str, str] = {}
        self.entries: dict[str, list[str]] = {}  # By column, so that its pieces come together.
        self.lines: dict[str, list[str]] = {section: [] for section in _DATA_SECTIONS}
        self.sets: dict[str, str] = {}
        self.in_markers = False
        self.integer: set[str] = set()
        self.bounded: set[str] = set()
        self.notes: list[str] = []

    def read(self, lines: list[str]) -> Restated:
        for number, line in enumerate(lines, start=1):
            if line.strip() and not line.startswith("*"):
                try:
                    self.take(line)
                except ValueError as error:
                    raise _LineError(number, error) from None
        if self.section != "ENDATA":
            raise ValueError("there is no ENDATA line; the file may be cut short")
        if self.objective is not None and f" N {self.rows.get(self.objective)}" not in self.lines["ROWS"]:
            raise ValueError(f"OBJNAME names {self.objective!r}, which is not an N row")
        if self.maximize is None and lines[0].strip().upper() == "*SENSE:MAXIMIZE":
            self.maximize = True
            self.notes.append("maximising, as PuLP's comment *SENSE:Maximize asks; most solvers ignore it")
        unbounded = self.integer - self.bounded
        if binary := [name for name, new in self.columns.items() if new in unbounded]:
            self.notes.append(
                f"integer columns with no bounds, such as {binary[0]!r}, are taken to be in [0, 1]"
            )
        names = {new: name for table in (self.rows, self.columns) for name, new in table.items() if new}
        return Restated(self.text(), names, self.notes)

    def text(self) -> str:
        for column, entries in self.entries.items():
            if column in self.integer:
                entries = [" m 'MARKER' 'INTORG'", *entries, " m 'MARKER' 'INTEND'"]
            self.lines["COLUMNS"] += entries
        body = (line for section, lines in self.lines.items() for line in (section, *lines))
        return "\n".join(["NAME", "OBJSENSE", " MAX" if self.maximize else " MIN", *body, "ENDATA\n"])

    def take(self, line: str) -> None:
        words = line.split()
        keyword = words[0].upper()
        # A line of one word is never data. A longer one may be, since a column can be called NAME.
        heading = len(words) == 1 or not self.rows or (len(words) == 2 and not line[0].isspace())
        if self.section == "ENDATA":  # Notes may follow, but not what would change the model.
            if (len(words) == 1 and keyword in _DATA_SECTIONS) or words[0] in (*_REFUSED, "OBJSENSE"):
                raise ValueError(f"there is a {keyword} section after ENDATA; a file holds one linear model")
        elif heading and keyword in _REFUSED:
            raise ValueError(f"the {keyword} section holds {_REFUSED[keyword]}")
        elif heading and keyword in _PREAMBLE:
            self.section = keyword
            if len(words) > 1:
                self.preamble(" ".join(words[1:]))
        elif len(words) == 1 and keyword in (*_DATA_SECTIONS, "ENDATA"):
            self.section = keyword
        elif len(words) == 1 and keyword in _MORE_ROWS:
            self.section = "ROWS"
            self.notes += [USER_CUTS] * (keyword == "USERCUTS")
        elif self.section in ("OBJSENSE", "OBJNAME"):
            self.preamble(line.strip())
        elif len(words) == 1 or self.section not in _DATA_SECTIONS:
            raise ValueError(f"{words[0][:40]!r} is not a section of an LP in MPS format")
        else:
            take = {"ROWS": self.row, "COLUMNS": self.column, "BOUNDS": self.bound}
            if fields := self.fixed_fields(line) if self.fixed else self.free_fields(words):
                take.get(self.section, self.side)(fields)

    def is_comment(self, word: str) -> bool:
        return word.startswith("$") and word not in self.rows and word not in self.columns

    def free_fields(self, words: list[str]) -> list[str]:
        return words[: next((k for k in range(2, len(words)) if self.is_comment(words[k])), None)]

    def fixed_fields(self, line: str) -> list[str]:
        end = next((k for k in _FIXED_COMMENTS if self.is_comment(line[k : k + 8].strip())), None)
        if not (match := _FIXED.fullmatch(line[:end].rstrip().ljust(72))):
            raise ValueError("a field is outside its columns, in a file of fixed layout")
        fields = [field.strip() for field in match.groups()]
        if self.section == "COLUMNS" and any(fields) and not fields[1]:
            if not (self.last_column or "MARKER" in line):
                raise ValueError("the first column has no name")
            fields[1] = self.last_column  # A blank name continues the one above.
        return [field for field in fields if field]

    def preamble(self, value: str) -> None:
        if self.section == "OBJSENSE":
            if value.upper() not in _SENSES:
                raise ValueError(f"OBJSENSE is {value!r}; expected MAX or MIN")
            self.maximize = _SENSES[value.upper()]
        elif self.section == "OBJNAME":
            self.objective = value
        self.section = "NAME"

    def row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise ValueError("expected a row's type (N, L, G or E) and its name")
        kind, name = fields[0].upper(), fields[1]
        if name in self.rows:
            raise ValueError(f"row {name!r} is declared twice")
        if kind == "N" and self.objective is None:
            self.objective = name
        if kind == "N" and name != self.objective:
            self.rows[name] = None
            self.notes.append(f"the objective is {self.objective!r}; the free row {name!r} is left out")
        else:
            self.rows[name] = f"r{len(self.rows)}"
            self.lines["ROWS"].append(f" {kind} {self.rows[name]}")

    def column(self, fields: list[str]) -> None:
        marker = [field.strip("'\"").upper() for field in fields[-2:]]
        if marker in (["MARKER", "INTORG"], ["MARKER", "INTEND"]):
            self.in_markers = marker[1] == "INTORG"
            return
        if marker == ["MARKER", "SOSORG"]:
            raise ValueError(f"the marker begins {_REFUSED['SOS']}")
        self.last_column = fields[0]
        column = self.columns.setdefault(fields[0], f"c{len(self.columns)}")
        self.entries.setdefault(column, []).extend(f" {column} {pair}" for pair in self.pairs(fields[1:]))
        if self.in_markers:
            self.integer.add(column)

    def side(self, fields: list[str]) -> None:
        """A line of RHS or RANGES, whose set's name may be left out."""
        if len(fields) % 2:
            self.check_set(fields.pop(0))
        self.lines[self.section] += [f" set {pair}" for pair in self.pairs(fields)]

    def bound(self, fields: list[str]) -> None:
        kind, *rest = fields
        kind, value = kind.upper(), ""
        if kind not in _BOUNDS_WITH_VALUE + _BOUNDS_WITHOUT_VALUE:
            raise ValueError(f"{kind!r} is not a type of bound")
        # Some writers give a value to every bound, and some leave out the set's name.
        if rest and (
            kind in _BOUNDS_WITH_VALUE
            or len(rest) == 3
            or (rest[-1] not in self.columns and rest[0] in self.columns)
        ):
            value = _number(rest.pop())
        if len(rest) not in (1, 2):
            raise ValueError("expected a bound's type, its set, a column and a value")
        if len(rest) == 2:
            self.check_set(rest[0])
        if rest[-1] not in self.columns:
            self.columns[rest[-1]] = f"c{len(self.columns)}"
            self.notes.append(f"{rest[-1]!r} has a bound but is not in COLUMNS; is its name misspelt?")
        column = self.columns[rest[-1]]
        self.bounded.add(column)
        self.lines["BOUNDS"].append(f" {kind} set {column} {value if kind in _BOUNDS_WITH_VALUE else ''}")

    def pairs(self, fields: list[str]) -> list[str]:
        if len(fields) % 2:
            raise ValueError("expected each row's name to be followed by one value")
        pairs = [(name, _number(value)) for name, value in zip(fields[::2], fields[1::2], strict=True)]
        for name, _ in pairs:
            if name not in self.rows:
                raise ValueError(f"row {name!r} is not declared in ROWS")
        return [f"{self.rows[name]} {value}" for name, value in pairs if self.rows[name]]

    def check_set(self, name: str) -> None:
        if (first := self.sets.setdefault(self.section, name)) != name:
            raise ValueError(
                f"{self.section} has two sets, {first!r} and {name!r}; solvers differ on whether to merge "
                "them. Keep one, or give both the same name"
            )
