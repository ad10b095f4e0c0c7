"""Hourly prices from a table, as spreadsheets and data portals save it."""

import collections
import csv
import itertools
import os
import re
import warnings

import numpy as np
from jaxtyping import Float

from jaxsupport.cli.table import Row, is_missing, is_number, numbers, split
from jaxsupport.cli.times import group_by_hour, is_time
from jaxsupport.interop.text import printable, read_text

_PRICE_HEADING = re.compile(r"price|preis|prix|precio|prezzo|prijs|pris\b|\blmp\b|/\s*[km]wh", re.IGNORECASE)
_A_DAY = 24
"""A column with this many numbers may be the prices, however many rows are still to be filled."""


def read_prices(path: str | os.PathLike[str], column: str | None = None) -> Float[np.ndarray, " hours"]:
    """A price for each hour, oldest first, from a delimited text file. A `UserWarning` tells of any doubt.

    Args:
        path: The file.
        column: The heading of the prices or a part of it, or their column's number from 1. By default it is
            the only column of numbers, or the only one whose heading speaks of a price.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It could be read in more than one way, or in none. The message gives the line.
    """
    try:
        rows, delimiter = split(read_text(path)[0])
        titles, rows, numeric = _body(rows)
        index = _choose(titles, numeric, column)
        hours, notes = group_by_hour(rows, index)
        priced = _priced(hours, index)
        prices = numbers([row for hour in priced for row in hour], index, delimiter)
    except (ValueError, csv.Error) as error:
        raise ValueError(printable(f"{path}: {error}")) from None
    if len(priced) < len(hours):
        notes.append(f"the latest {len(hours) - len(priced):,} hours have no price, and are left out")
    if not delimiter and (gaps := [a.line + 1 for a, b in itertools.pairwise(rows) if b.line > a.line + 1]):
        notes.append(f"line {gaps[0]} is empty, and is left out. If it is a missing hour, fill it in")
    for note in notes:
        warnings.warn(printable(f"{path}: {note}"), stacklevel=2)
    counts = np.array(list(map(len, priced)))
    return np.add.reduceat(prices, np.cumsum(counts) - counts) / counts


def _priced(hours: list[list[Row]], index: int) -> list[list[Row]]:
    """`hours` without those at the end that have no price yet. Any other row without one is refused."""
    count = len(hours)
    while count > 1 and all(not row.at(index) or is_missing(row.at(index)) for row in hours[count - 1]):
        count -= 1
    for row in itertools.chain(*hours[:count]):
        if not is_number(row.at(index)):
            found = f"the price {row.at(index)!r} is not a number" if row.at(index) else "there is no price"
            raise ValueError(f"line {row.line}: {found}. Fill it in, or remove the line if it is not an hour")
    return hours[:count]


def _body(rows: list[Row]) -> tuple[list[Row], list[Row], list[int]]:
    """The titles and headings, the rows below them, and which columns hold numbers."""
    counts = collections.Counter(k for row in rows for k, cell in enumerate(row.cells) if is_number(cell))
    numeric = sorted(k for k, count in counts.items() if 2 * count >= len(rows) or count >= _A_DAY)
    if not numeric:
        sample = f"line {rows[-1].line} begins {str(rows[-1].cells)[:200]}" if rows else "it is empty"
        raise ValueError(f"found no column of plain numbers; {sample}")
    first = next(i for i, row in enumerate(rows) if any(is_number(row.at(k)) for k in numeric))
    while first and _lacks_its_price(rows[first - 1], numeric[0], below_a_title=first > 1):
        first -= 1
    width = max((len(title.cells) for title in rows[:first]), default=0)
    if width > 1 and (wide := [row for row in rows if any(row.cells[width:])]):
        raise ValueError(
            f"line {wide[0].line} has more cells than the {width} headings; if its numbers have decimal "
            "commas, save the file with semicolons between the columns"
        )
    return rows[:first], rows[first:], numeric


def _lacks_its_price(row: Row, index: int, below_a_title: bool) -> bool:
    """Whether a row above the first number is no heading, but an hour that would be lost if taken for one."""
    cell = row.at(index)
    if is_missing(cell) or not any(row.cells):
        return True
    if len(row.cells) > 1:
        return is_time(row.cells[0])
    spoilt = re.search(r"\d", cell) and not _PRICE_HEADING.search(cell)  # Such as `about 3`.
    return bool(spoilt) and (below_a_title or not any(map(str.isalpha, cell)))


def _choose(titles: list[Row], numeric: list[int], column: str | None) -> int:
    """The index of the prices among the columns of numbers."""
    headings = {k: [title.at(k) for title in titles if title.at(k)] for k in numeric}
    if column is None:
        chosen = [k for k in numeric if titles and _PRICE_HEADING.search(titles[-1].at(k))] or numeric
    else:
        wanted, names = column.casefold(), {k: [name.casefold() for name in headings[k]] for k in numeric}
        chosen = [k for k in numeric if wanted in (str(k + 1), *names[k])]
        if not chosen and not wanted.isdigit():
            chosen = [k for k in numeric if any(wanted in name for name in names[k])]
    if len(chosen) != 1:
        choices = ", ".join(f"{k + 1} ({headings[k][-1]!r})" if headings[k] else str(k + 1) for k in numeric)
        problem = "more than one column could be" if chosen else f"no column of numbers is {column!r}, to be"
        raise ValueError(f"{problem} the prices. Choose with --column among {choices}")
    return chosen[0]
