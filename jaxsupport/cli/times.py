"""When each row of a table begins, as its own clock shows it."""

import datetime
import itertools
import re
from typing import NamedTuple

import dateutil.parser

HOUR, DAY = 60, 24 * 60
"""In minutes."""
_MONTH = r"[^\W\d_]{3,}\.?"
_DATE_FORMS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",  # 2024-05-06
    r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?",  # 06.05.2024, 5/6/24
    r"(19|20)\d\d[01]\d[0-3]\d",  # 20240506
    rf"\d\d?(\.|[a-z]{{2}})?[-/ ]*{_MONTH}[-/ ,]*\d\d(\d\d)?(?!:)",  # 6th May 2024, 06-May-24
    rf"\b{_MONTH} \d\d?([a-z]{{2}})?,? \d{{4}}",  # May 6, 2024
)
DATE = re.compile(rf"(?<![\d.,])({'|'.join(_DATE_FORMS)})(?!\d)")
"""Where a date stands in a row. What it means is left to dateutil."""
# 13:15, 13:15:00, 13h15, 1:15 PM and 1 PM; and Nord Pool's "13 - 14", as a cell of its own.
_CLOCK = re.compile(
    r"(?<![\d:+])(?P<hour>[01]?\d|2[0-4])(?=[:h][0-5]\d| ?[ap]\.?m\b| ?[-\N{EN DASH}] ?\d\d\t)"
    r"([:h](?P<minute>\d\d)(:\d\d(\.\d+)?)?)?( ?(?P<half>[ap])\.?m\b)?",
    re.IGNORECASE,
)
_UNIX_TIME = re.compile(r"(?<![^\t])(1\d{9})(000)?\t")


class Times(NamedTuple):
    """The times of a table's rows.

    Attributes:
        minutes: From an origin at midnight.
        dates: Each row's date, or None if the rows have none that can be read.
        has_clock: Whether the rows have a time of day. If not, each has the start of its date.
    """

    minutes: list[int]
    dates: list[datetime.date] | None
    has_clock: bool


def read_times(labels: list[list[str]]) -> Times | None:
    """The first date and the first time of day in each row of cells; None if the rows have neither."""
    texts = [_UNIX_TIME.sub(_in_iso_format, "\t".join(cells) + "\t") for cells in labels]
    dates = _dates([found[0] if (found := DATE.search(text)) else "" for text in texts])
    clocks = [_CLOCK.search(DATE.sub(" ", text)) for text in texts]
    has_clock = 2 * sum(map(bool, clocks)) > len(clocks)
    # A spreadsheet shows midnight as the date alone.
    minutes = [_minute_of_day(clock) if clock and has_clock else 0 for clock in clocks]
    if dates:
        minutes = [DAY * date.toordinal() + minute for date, minute in zip(dates, minutes, strict=True)]
    elif has_clock:  # Each row is within half a day of the last.
        steps = ((b - a + DAY // 2) % DAY - DAY // 2 for a, b in itertools.pairwise(minutes))
        minutes = list(itertools.accumulate(steps, initial=minutes[0]))
    return Times(minutes, dates, has_clock) if dates or has_clock else None


def _in_iso_format(unix_time: re.Match[str]) -> str:
    return datetime.datetime.fromtimestamp(int(unix_time[1]), datetime.UTC).strftime("%Y-%m-%d %H:%M\t")


def _minute_of_day(clock: re.Match[str]) -> int:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return HOUR * hour + int(clock["minute"] or 0)


def _dates(texts: list[str]) -> list[datetime.date] | None:
    """Day first, month first or year first: whichever keeps the rows closest together."""
    readings = []
    for day_first, year_first in ((True, False), (False, False), (False, True)):
        try:
            known = {
                text: dateutil.parser.parse(
                    text, dayfirst=day_first and not text[:4].isdigit(), yearfirst=year_first
                ).date()
                for text in set(texts)
            }
        except (ValueError, OverflowError):
            return None
        readings.append([known[text] for text in texts])
    return min(readings, key=lambda dates: sum(abs(b - a).days for a, b in itertools.pairwise(dates)))
