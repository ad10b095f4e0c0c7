"""Hourly prices from a table, as spreadsheets and data portals save it."""

import collections
import csv
import io
import itertools
import os
import re
import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsupport.interop.text import printable, read_text

_PRICE_HEADING = re.compile(r"price|preis|prix|precio|prezzo|prijs|pris\b|\blmp\b|/\s*[km]wh", re.IGNORECASE)
_MISSING = re.compile(r"#?n/?a|nan|null|none|-+|[+-]?inf(inity)?|#[\w/]+[!?]", re.IGNORECASE)
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?")
# A number with each decimal mark. Its digits may be grouped in threes by the other mark.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other}' ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d{{1,2}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TYPESET = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "}
    | dict.fromkeys("€$£")
)
_LONGEST_DAY = 25
"""In hours: the day on which the clocks go back."""


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def read_prices(path: str | os.PathLike[str], column: str | None = None) -> Float[np.ndarray, " hours"]:
    """The prices in a delimited text file with one row an hour, oldest first.

    Args:
        path: The file.
        column: The heading of the prices, or their column's number from 1. By default it is the only column
            of numbers, or the only one whose heading speaks of a price.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It could be read in more than one way, or in none. The message gives the line.
    """
    try:
        rows, delimiter = _split(read_text(path)[0])
        index, rows = _locate(rows, column)
        prices = _parse(rows, index, delimiter)
        _check_times(rows, index)
    except (ValueError, csv.Error) as error:
        raise ValueError(printable(f"{path}: {error}")) from None
    if not delimiter and (gaps := [a.line + 1 for a, b in itertools.pairwise(rows) if b.line > a.line + 1]):
        doubt = f"{path}: line {gaps[0]} is empty, and is left out. If it is a missing hour, fill it in"
        warnings.warn(printable(doubt), stacklevel=2)
    return prices


def _split(text: str) -> tuple[list[_Row], str]:
    """The rows that are not empty or comments, and the delimiter that most of them have."""
    text = text.translate(_TYPESET)
    # In a file of one column, this is how a writer tells an empty cell from an empty row.
    empty_cells = {number for number, line in enumerate(text.split("\n"), start=1) if line == '""'}

    def rows_by(delimiter: str) -> list[_Row]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = (_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
        filled = (row for row in rows if any(row.cells) or row.line in empty_cells)
        return [row for row in filled if not re.match(r"#(\s|$)|sep=", row.cells[0])]

    for delimiter in ";\t|,":
        rows = rows_by(delimiter)
        if 2 * sum(len(row.cells) > 1 for row in rows) > len(rows):
            if delimiter == "," and _one_column_of_decimal_commas(rows):
                break
            return rows, delimiter
    return rows_by("\t"), ""


def _one_column_of_decimal_commas(rows: list[_Row]) -> bool:
    """`1,5` is one number, not two cells, under a single heading or beside a plain `2`."""
    numeric = [bool(_NUMBERS[","].fullmatch(",".join(row.cells))) for row in rows]
    if 2 * sum(numeric) <= len(rows):
        return False
    return any(len(row.cells) == 1 for row in rows[max(numeric.index(True) - 1, 0) :])


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def _locate(rows: list[_Row], column: str | None) -> tuple[int, list[_Row]]:
    """The index of the price column, and the rows below any titles and headings."""
    counts = collections.Counter(k for row in rows for k, cell in enumerate(row.cells) if _is_number(cell))
    numeric = sorted(k for k, count in counts.items() if 2 * count >= len(rows))
    if not numeric:
        sample = (
            f"line {rows[-1].line} has the cells {[cell[:30] for cell in rows[-1].cells[:8]]}"
            if rows
            else "it is empty"
        )
        raise ValueError(f"found no column of plain numbers; {sample}")

    def is_data(row: _Row) -> bool:
        # A dated row with no price is data too, and is refused below. Taken for a title it would be lost.
        dated = any(_DATE.match(cell) for cell in row.cells) and len(row.cells) > 1 and any(row.cells[1:])
        priced = any(_is_number(row.at(k)) or _MISSING.fullmatch(row.at(k)) for k in numeric)
        return priced or not any(row.cells) or (dated and bool(_DATE.match(row.cells[0])))

    first = next(i for i, row in enumerate(rows) if is_data(row))
    if first and _is_spoilt_price(rows[first - 1], numeric, below_a_title=first > 1):
        first -= 1
    titles, rows = rows[:first], rows[first:]
    if titles and (width := max(len(title.cells) for title in titles)) > 1:
        for row in rows:
            if any(row.cells[width:]):
                raise ValueError(
                    f"line {row.line} has more cells than the {width} headings; if its numbers have decimal "
                    "commas, save the file with semicolons between the columns"
                )
    headings = {k: [title.at(k) for title in titles if title.at(k)] for k in numeric}
    if column is not None:
        chosen = [k for k in numeric if column.casefold() in (str(k + 1), *map(str.casefold, headings[k]))]
    else:
        chosen = [k for k in numeric if _PRICE_HEADING.search(titles[-1].at(k))] if titles else []
        chosen = chosen or numeric
    if len(chosen) != 1:
        choices = ", ".join(f"{k + 1} ({headings[k][-1]!r})" if headings[k] else str(k + 1) for k in numeric)
        problem = "more than one column could be" if chosen else f"no column of numbers is {column!r}, to be"
        raise ValueError(f"{problem} the prices. Choose with --column among {choices}")
    return chosen[0], rows


def _is_spoilt_price(row: _Row, numeric: list[int], below_a_title: bool) -> bool:
    """Whether the row above the first number is no heading, but a lone price such as `about 3`."""
    cell = row.at(numeric[0])
    if len(row.cells) > 1 or _PRICE_HEADING.search(cell) or not re.search(r"\d", cell):
        return False
    return below_a_title or not any(map(str.isalpha, cell))


def _parse(rows: list[_Row], index: int, delimiter: str) -> np.ndarray:
    for row in rows:
        if not _is_number(row.at(index)):
            found = f"the price {row.at(index)!r} is not a number" if row.at(index) else "there is no price"
            raise ValueError(f"line {row.line}: {found}. Fill it in, or remove the line if it is not an hour")
    cells = [row.at(index) for row in rows]
    misfits = {mark: [row for row in rows if not _NUMBERS[mark].fullmatch(row.at(index))] for mark in ".,"}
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
    return np.array([float(re.sub(rf"[^\deE+\-{marks[0]}]", "", cell).replace(",", ".")) for cell in cells])


def _check_times(rows: list[_Row], index: int) -> None:
    """Where the rows have labels or dates, refuse a total, rows out of order, and more than one an hour."""
    labels = [" ".join(row.cells[:index] + row.cells[index + 1 :]) for row in rows]
    unlabelled = [row for row, label in zip(rows, labels, strict=True) if not re.search(r"\d", label)]
    if 0 < 2 * len(unlabelled) < len(rows):
        raise ValueError(
            f"line {unlabelled[0].line} has no time, unlike the others. If it is a total, remove it"
        )
    dates = [
        (row.line, found[0])
        for row, label in zip(rows, labels, strict=True)
        if (found := _DATE.search(label))
    ]
    for date, count in collections.Counter(date for _, date in dates).items():
        if count > _LONGEST_DAY:
            raise ValueError(f"{date} has {count} rows; expected one price an hour")
    numbers = [tuple(map(int, re.findall(r"\d+", date))) for _, date in dates]
    # Year first, day first or month first: the rows are in order if they are so by any reading.
    setbacks = [
        [
            i
            for i in range(1, len(dates))
            if [numbers[i][k] for k in order] < [numbers[i - 1][k] for k in order]
        ]
        for order in ((0, 1, 2), (2, 1, 0), (2, 0, 1))
    ]
    if all(setbacks):
        line, date = dates[max(found[0] for found in setbacks)]
        raise ValueError(f"line {line}: {date} is earlier than the row above. Sort the rows, oldest first")
