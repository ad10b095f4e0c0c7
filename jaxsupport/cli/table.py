"""A delimited text file as rows of cells, and the numbers in them as people write them."""

import csv
import io
import re
from typing import NamedTuple

import numpy as np

# A number with each decimal mark. Its digits may be grouped in threes by the other mark.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?([1-9]\d{{0,2}}([{other}' ]\d{{3}})+([{mark}]\d*)?"
        rf"|(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d{{1,2}})?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MISSING = re.compile(r"#?n/?[ae]|nan|null|none|-+|[+-]?inf(inity)?|#[\w/]+[!?]", re.IGNORECASE)
_TYPESET = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "})
_CURRENCIES = str.maketrans("", "", "€$£")
_SAMPLE_LINES = 100
"""Enough to outweigh any titles, and few enough to find the delimiter at once."""


class Row(NamedTuple):
    """The cells of a row, and its line in the file."""

    line: int
    cells: list[str]

    def at(self, index: int) -> str:
        """A cell; empty past the row's end."""
        return self.cells[index] if index < len(self.cells) else ""


def split(text: str) -> tuple[list[Row], str]:
    """The rows that are not empty or comments, and their delimiter; empty for a single column."""
    lines = re.sub(r'(?m)^ *"?(#( .*)?|sep=.*)$', "", text.translate(_TYPESET)).split("\n")
    sample = [line for line in lines if re.search(r"\d", line)][:_SAMPLE_LINES]
    quote = "'" if 2 * sum(line.startswith("'") for line in sample) > len(sample) else '"'
    # A bar between capitals is part of an area's code, such as BZN|FR.
    bare = [re.sub(rf"{quote}.*?{quote}|[A-Z]\|[A-Z]", "", line) for line in sample]
    # Dates and numbers hold commas as regularly as columns do, which misleads `csv.Sniffer`. So a comma
    # delimits only if nothing else can.
    delimiter = next((mark for mark in ";\t|," if 2 * sum(mark in line for line in bare) > len(bare)), "")
    # `1,5` is one number, not two cells, under a single heading or beside a plain `2`.
    if delimiter == "," and 2 * sum(_fits(",", line) for line in sample) > len(sample):
        filled = [line for line in lines if line.strip()]
        first = next(k for k, line in enumerate(filled) if _fits(",", line))
        delimiter = "," if all("," in line for line in filled[max(first - 1, 0) :]) else ""
    table = io.StringIO("\n".join(lines))
    reader = csv.reader(table, delimiter=delimiter or "\t", quotechar=quote, skipinitialspace=True)
    rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    # In a file of one column, quotes are how a writer tells an empty cell from an empty row.
    return [row for row in rows if any(row.cells) or lines[row.line - 1] == '""'], delimiter


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark and perhaps a sign of currency."""
    return _fits(".", cell) or _fits(",", cell)


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the ways to say that there is no value."""
    return bool(_MISSING.fullmatch(cell))


def numbers(rows: list[Row], index: int, delimiter: str) -> np.ndarray:
    """A column in which every cell `is_number`, read with the one decimal mark that fits them all."""
    misfits = {mark: [row for row in rows if not _fits(mark, row.at(index))] for mark in ".,"}
    marks = [mark for mark in ".," if not misfits[mark]]
    if not marks:
        odd = min(misfits.values(), key=len)[0]
        raise ValueError(f"line {odd.line}: {odd.at(index)!r} has another decimal mark than the other prices")
    # Both marks fit 1.234 and 1,234. Only a point, in a file without semicolons, is beyond doubt.
    doubtful = [row for row in rows if re.search("[.,]" if delimiter == ";" else ",", row.at(index))]
    if len(marks) == 2 and doubtful:
        raise ValueError(
            f"line {doubtful[0].line}: the mark in {doubtful[0].at(index)!r} could be decimal or separate "
            "thousands, and no other price tells which. Save the prices with a fourth decimal place"
        )
    plain = (re.sub(rf"[^\deE+\-{marks[0]}]", "", row.at(index)) for row in rows)
    return np.array([float(cell.replace(",", ".")) for cell in plain])


def _fits(mark: str, cell: str) -> bool:
    return bool(_NUMBERS[mark].fullmatch(cell.translate(_CURRENCIES).strip()))
