"""When each row of a table begins, and so which rows make up each hour."""

import collections
import datetime
import functools
import re

import dateutil.parser
import dateutil.tz
import numpy as np

from jaxsupport.cli.table import Row, is_number

_HOUR, _DAY = 60, 24 * 60
"""In minutes."""
_LONGEST_DAY = 25
"""In hours: the day on which the clocks go back."""
_ZONES = "Europe/Berlin", "America/New_York", "Australia/Sydney"
"""Most clocks change on the same days as one of these, between 1 and 4 at night."""
# These find a time of day, and a date in one word. What they mean is left to dateutil.
_CLOCK = re.compile(r"(?i)(?<![\d:+])\d\d?(?:(?:[:h]\d\d)+(?: ?[ap]\.?m\b)?| ?[ap]\.?m\b)")
_DATE = re.compile(r"\b(\d{4}|\d\d?)([-/.])\w+\2\d\d?(\d\d)?(?!\d)|^(19|20)\d\d[01]\d[0-3]\d(?!\d)")


def group_by_hour(rows: list[Row], prices: int) -> tuple[list[list[Row]], list[str]]:
    """The rows of each hour, oldest first, and what their user should be told. `prices` is their column."""
    columns = [[row.at(k) for row in rows] for k in range(max(len(r.cells) for r in rows)) if k != prices]
    bare = [row for row, *label in zip(rows, *columns, strict=True) if not re.search(r"\d", "".join(label))]
    if 0 < 2 * len(bare) < len(rows):
        raise ValueError(f"line {bare[0].line} has no time, unlike the others. If it is a total, remove it")
    columns = [list(map(_spelt_out, column)) for column in columns]
    days, minutes = (next(filter(None, map(read, columns)), None) for read in (_days, _minutes))
    if minutes and len(rows) > 1:
        # Without dates, each row is within half a day of the last.
        starts = _DAY * np.array(days) + minutes if days else np.unwrap(minutes, period=_DAY)
        return _by_clock(rows, starts, prices, dated=bool(days))
    if days:
        _check_days(rows, days)
    in_doubt = not (days or minutes or bare or any(map(_counts_hours, columns)))
    return [[row] for row in rows], ["no times could be read, so the rows are taken for hours"] * in_doubt


def is_time(cell: str) -> bool:
    """Whether a cell begins with a date or a time of day."""
    return bool(
        _CLOCK.match(_spelt_out(cell)) or (_DATE.match(cell) if _DATE.search(cell) else _days([cell]))
    )


def _spelt_out(cell: str) -> str:
    """A cell, with a Unix time or a range of hours such as `13 - 14` in the usual form."""
    if unix := re.fullmatch(r"(1\d{9})(000)?", cell):
        return f"{datetime.datetime.fromtimestamp(int(unix[1]), datetime.UTC):%Y-%m-%d %H:%M}"
    return re.sub(r"(^| )([012]?\d) ?[-\N{EN DASH}] ?[012]\d$", r"\1\2:00", cell)


def _minutes(column: list[str]) -> list[int] | None:
    """Each cell's first time of day, if most have one. A spreadsheet shows midnight as the date alone."""
    clocks = [found[0] if (found := _CLOCK.search(cell)) else "" for cell in column]
    if 2 * clocks.count("") >= len(clocks):
        return None
    times = {clock: dateutil.parser.parse(re.sub("^24", "00", clock or "0:00")) for clock in set(clocks)}
    return [_DAY * c.startswith("24") + _HOUR * times[c].hour + times[c].minute for c in clocks]


def _days(column: list[str]) -> list[int] | None:
    """Each cell's date as an ordinal: day, month or year first, whichever keeps the rows closest together."""
    texts = [found[0] if (found := _DATE.search(cell)) else _CLOCK.split(cell)[0] for cell in column]
    if not all(_DATE.match(t) or (re.search(r"\d\D+\d\d", t) and not is_number(t)) for t in set(texts)):
        return None

    @functools.cache
    def day(text: str, first: str) -> int:
        day_first = first == "day" and not text[:4].isdigit()
        return dateutil.parser.parse(text, dayfirst=day_first, yearfirst=first == "year").toordinal()

    try:
        readings = [[day(text, first) for text in texts] for first in ("day", "month", "year")]
    except (ValueError, OverflowError):
        return None
    return min(readings, key=lambda days: np.abs(np.diff(days)).sum())


def _by_clock(
    rows: list[Row], starts: np.ndarray, prices: int, dated: bool
) -> tuple[list[list[Row]], list[str]]:
    step = np.quantile(np.diff(starts), 0.5, method="lower")
    notes = ["the rows are newest first, and are read from the bottom up"] * bool(step < 0)
    if step < 0:
        rows, starts, step = rows[::-1], starts[::-1], -step
    if step > _HOUR:
        raise ValueError(f"the rows are {step / _HOUR:g} hours apart; expected a price for every hour")
    if (starts[0] % _HOUR, starts[-1] % _HOUR) == (step, 0):  # From 00:15 to 24:00, these are the ends.
        starts = starts - step

    hours: list[list[Row]] = []
    last, repeated, gaps = starts[0] - _HOUR - starts[0] % _HOUR, None, []
    for row, start in zip(rows, starts.tolist(), strict=True):
        if dated and not is_number(row.at(prices)) and _clock_change(start) > 0:
            continue
        if start <= last:
            goes_back = _clock_change(start) < 0 if dated else 1 <= start % _DAY // _HOUR <= 3
            if not goes_back or last - start + step != _HOUR or start // _DAY == repeated:
                raise _out_of_order(row, start == last, start // _DAY if dated else None)
            repeated = start // _DAY
        elif hours and start - last > (step if last % _HOUR else _HOUR):
            skipped = dated and start - last <= 2 * _HOUR and _clock_change(start - _HOUR) > 0
            gaps += [row.line] * (not skipped)
        if start <= last or start // _HOUR > last // _HOUR:
            hours.append([])
        hours[-1].append(row)
        last = start
    if any(len(hour) > 1 for hour in hours):
        notes.append("there are several prices an hour, and each hour has their mean")
    if gaps:
        notes.append(f"some time has no row, first next to line {gaps[0]}; the hours around it are joined")
    return hours, notes


def _clock_change(minute: int) -> float:
    """Positive if some clocks may skip this minute, negative if they may repeat it, and otherwise zero."""
    if not 1 <= minute % _DAY // _HOUR <= 3:
        return 0
    midnight = datetime.datetime.fromordinal(minute // _DAY)
    midnights = [midnight.replace(tzinfo=dateutil.tz.gettz(zone)) for zone in _ZONES]
    return sum((t.replace(hour=12).dst() - t.dst()).total_seconds() for t in midnights)  # type: ignore[operator, misc]


def _check_days(rows: list[Row], days: list[int]) -> None:
    """Without times of day, the rows can only be checked against their dates."""
    day, most = collections.Counter(days).most_common(1)[0]
    if most > _LONGEST_DAY or (most == 1 and len(rows) > 2):
        date = datetime.date.fromordinal(day)
        raise ValueError(f"{date} has {most} row{'s' * (most > 1)}; expected one price an hour")
    if earlier := [k for k in range(1, len(days)) if days[k] < days[k - 1]]:
        raise _out_of_order(rows[earlier[0]], False, days[earlier[0]])


def _out_of_order(row: Row, repeats: bool, day: int | None) -> ValueError:
    if repeats:
        return ValueError(f"line {row.line} has the time of the row beside it. Keep one area and one auction")
    when = datetime.date.fromordinal(day) if day else "the time"
    return ValueError(f"line {row.line}: {when} is earlier than the row before. Sort the rows by time")


def _counts_hours(column: list[str]) -> bool:
    """Whether a column mostly counts up in ones."""
    counts = [int(cell) if cell.isdecimal() else np.nan for cell in column]
    return 2 * np.diff(counts).tolist().count(1) >= len(column) - 1
