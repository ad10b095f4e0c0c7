"""Hourly prices from a table, as spreadsheets and data portals save it."""

import collections
import csv
import itertools
import os
import re
import warnings

import numpy as np
from jaxtyping import Float

from jaxsupport.cli.hours import group_by_hour
from jaxsupport.cli.table import Row, is_missing, is_number, numbers, split
from jaxsupport.cli.times import DATE
from jaxsupport.interop.text import printable, read_text

_PRICE_HEADING = re.compile(r"price|preis|prix|precio|prezzo|prijs|pris\b|\blmp\b|/\s*[km]wh", re.IGNORECASE)
_TIME = re.compile(rf"{DATE.pattern}|\d\d?:\d\d")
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
        index, rows = _locate(rows, column)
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


def _locate(rows: list[Row], column: str | None) -> tuple[int, list[Row]]:
    """The index of the price column, and the rows below any titles and headings."""
    counts = collections.Counter(k for row in rows for k, cell in enumerate(row.cells) if is_number(cell))
    numeric = sorted(k for k, count in counts.items() if 2 * count >= len(rows) or count >= _A_DAY)
    if not numeric:
        sample = (
            f"line {rows[-1].line} has the cells {[cell[:30] for cell in rows[-1].cells[:8]]}"
            if rows
            else "it is empty"
        )
        raise ValueError(f"found no column of plain numbers; {sample}")

    def is_data(row: Row) -> bool:
        # A dated row with no price is data too, and is refused below. Taken for a title it would be lost.
        dated = any(DATE.match(cell) for cell in row.cells) and len(row.cells) > 1 and any(row.cells[1:])
        priced = any(is_number(row.at(k)) or is_missing(row.at(k)) for k in numeric)
        return priced or not any(row.cells) or (dated and bool(DATE.match(row.cells[0])))

    first = next(i for i, row in enumerate(rows) if is_data(row))
    while first and len(rows[first - 1].cells) > 1 and _TIME.match(rows[first - 1].cells[0]):
        first -= 1  # A time and nothing else, just above the first price.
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
        wanted, names = column.casefold(), {k: [name.casefold() for name in headings[k]] for k in numeric}
        chosen = [k for k in numeric if wanted in (str(k + 1), *names[k])]
        if not chosen and not wanted.isdigit():
            chosen = [k for k in numeric if any(wanted in name for name in names[k])]
    else:
        chosen = [k for k in numeric if _PRICE_HEADING.search(titles[-1].at(k))] if titles else []
        chosen = chosen or numeric
    if len(chosen) != 1:
        choices = ", ".join(f"{k + 1} ({headings[k][-1]!r})" if headings[k] else str(k + 1) for k in numeric)
        problem = "more than one column could be" if chosen else f"no column of numbers is {column!r}, to be"
        raise ValueError(f"{problem} the prices. Choose with --column among {choices}")
    return chosen[0], rows


def _is_spoilt_price(row: Row, numeric: list[int], below_a_title: bool) -> bool:
    """Whether the row above the first number is no heading, but a lone price such as `about 3`."""
    cell = row.at(numeric[0])
    if len(row.cells) > 1 or _PRICE_HEADING.search(cell) or not re.search(r"\d", cell):
        return False
    return below_a_title or not any(map(str.isalpha, cell))
