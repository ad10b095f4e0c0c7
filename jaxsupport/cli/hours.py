"""Which rows of a table make up each hour, oldest first."""

import collections
import datetime
import itertools
import re
import statistics

from jaxsupport.cli.table import Row
from jaxsupport.cli.times import DAY, HOUR, Times, read_times

_LONGEST_DAY = 25
"""In hours: the day on which the clocks go back."""
_CLOCK_CHANGES = range(1, 4)
"""The hours of the night at which clocks skip an hour or repeat one, in one zone or another."""


def group_by_hour(rows: list[Row], prices: int) -> tuple[list[list[Row]], list[str]]:
    """The rows of each hour, and what their user should be told. `prices` is the column that is no label."""
    labels = [row.cells[:prices] + row.cells[prices + 1 :] for row in rows]
    unlabelled = [
        row for row, label in zip(rows, labels, strict=True) if not re.search(r"\d", "".join(label))
    ]
    if 0 < 2 * len(unlabelled) < len(rows):
        raise ValueError(
            f"line {unlabelled[0].line} has no time, unlike the others. If it is a total, remove it"
        )
    times = read_times(labels)
    if times and times.has_clock and len(rows) > 1:
        return _by_clock(rows, times, prices)
    if times and times.dates:
        _check_dates(rows, times.dates)
    in_doubt = not (times or unlabelled or any(map(_counts_hours, zip(*labels, strict=False))))
    return [[row] for row in rows], ["no times could be read, so the rows are taken for hours"] * in_doubt


def _by_clock(rows: list[Row], times: Times, prices: int) -> tuple[list[list[Row]], list[str]]:
    timed, notes = list(itertools.zip_longest(times.minutes, times.dates or [], rows)), []
    step = statistics.median_low(b - a for a, b in itertools.pairwise(times.minutes))
    if step < 0:
        timed, step = timed[::-1], -step
        notes.append("the rows are newest first, and are read from the bottom up")
    if step > HOUR:
        raise ValueError(f"the rows are {step / HOUR:g} hours apart; expected a price for every hour")
    # Times from 00:15 to 24:00 mark the ends of their quarter-hours.
    shift = step if step < HOUR and (timed[0][0] % HOUR, timed[-1][0] % HOUR) == (step, 0) else 0

    hours: list[list[Row]] = []
    last, last_repeat, gaps = None, None, []
    for minute, date, row in timed:
        minute -= shift
        if _is_skipped(minute, date) and not re.search(r"\d", row.at(prices)):
            continue
        if last is not None and minute <= last:
            may_repeat = minute % DAY // HOUR in _CLOCK_CHANGES and minute // DAY != last_repeat
            if not (may_repeat and minute // HOUR == last // HOUR and last - minute + step == HOUR):
                raise ValueError(_out_of_order(row, minute == last, date))
            last_repeat = minute // DAY
        elif last is not None and minute - last > (HOUR if last % HOUR == 0 else step):
            gaps += [row.line] * (not _is_skipped(minute - HOUR, date) or minute - last > 2 * HOUR)
        if last is None or minute <= last or minute // HOUR > last // HOUR:
            hours.append([])
        hours[-1].append(row)
        last = minute
    if any(len(hour) > 1 for hour in hours):
        notes.append("there are several prices an hour, and each hour has their mean")
    if gaps:
        notes.append(
            f"some time has no row, first next to line {gaps[0]}; the hours on either side are joined"
        )
    return hours, notes


def _is_skipped(minute: int, date: datetime.date | None) -> bool:
    """Whether this hour may be the one that clocks skip, in Europe or in North America."""
    if date is None or (date.month, date.isoweekday()) != (3, 7):
        return False
    return minute % DAY // HOUR in _CLOCK_CHANGES and (date.day >= 25 or 8 <= date.day <= 14)


def _out_of_order(row: Row, repeats: bool, date: datetime.date | None) -> str:
    if repeats:
        return f"line {row.line} has the time of the row beside it. Keep one area and one auction"
    return f"line {row.line}: {date or 'the time'} is earlier than the row before. Sort the rows by time"


def _check_dates(rows: list[Row], dates: list[datetime.date]) -> None:
    """Without times of day, the rows can only be checked against their dates."""
    date, most = collections.Counter(dates).most_common(1)[0]
    if most > _LONGEST_DAY or (most == 1 and len(rows) > 2):
        raise ValueError(f"{date} has {most} row{'s' * (most > 1)}; expected one price an hour")
    for row, (before, date) in zip(rows[1:], itertools.pairwise(dates), strict=True):
        if date < before:
            raise ValueError(_out_of_order(row, False, date))


def _counts_hours(column: tuple[str, ...]) -> bool:
    """Whether a column mostly counts up in ones."""
    pairs = itertools.pairwise(column)
    return (
        2 * sum(a.isdecimal() and b.isdecimal() and int(b) == int(a) + 1 for a, b in pairs) >= len(column) - 1
    )
