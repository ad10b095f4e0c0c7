import datetime
import zoneinfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsupport.cli.prices import read_prices

pytestmark = pytest.mark.filterwarnings("error")

PRICES = [7.25, -0.5, 12.0, 1234.125]
CLEAN = """date,hour,price
2024-01-31,22:00,7.25
2024-01-31,23:00,-0.5
2024-02-01,00:00,12
2024-02-01,01:00,1234.125
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
NUMBERED = "hour,cost,load\n0,7.25,1\n1,-0.5,2\n2,12,3\n3,1234.125,4\n"


@pytest.fixture
def read(tmp_path):
    def read(content, column=None):
        path = tmp_path / "prices.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_prices(path, column).tolist()

    return read


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1234", "1.234"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "spreadsheet's unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "legacy encoding": GERMAN.replace("price", "Preis in € (Börse)").encode("cp1252"),
    "title and empty rows": "sep=;\nPreise 2024, stündlich;;\n\n"
    + GERMAN.replace("\n", "\n;;\n", 3)
    + "\n\n",
    "units row": CLEAN.replace("price\n", "price\n,,ct/kWh\n"),
    "no headings": CLEAN.partition("\n")[2],
    "typeset": CLEAN.replace("-0.5", "\N{MINUS SIGN}0.5 €"),
    "day first": CLEAN.replace("2024-01-31", "31/01/2024").replace("2024-02-01", "01/02/2024"),
    "month first": CLEAN.replace("2024-01-31", "01/31/2024").replace("2024-02-01", "02/01/2024"),
    "a bar in quotes": '"'
    + CLEAN.replace(":00,", ":00,BZN|XX,")
    .replace("r,", "r,area,")
    .replace(",", '","')
    .replace("\n", '"\n"')[:-1],
    "a bar in an area's code": CLEAN.replace(":00,", ":00,BZN|XX,").replace("r,", "r,area,"),
    "single quotes": "'" + GERMAN.replace(";", "';'").replace("\n", "'\n'")[:-1],
    "commas in dates": GERMAN.replace("2024-01-31", "Jan 31, 2024").replace("2024-02-01", "Feb 1, 2024"),
    "exponents": "hour;price\n0;7.250E+00\n1;-5.000E-01\n2;1.200E+01\n3;1.234125E+03\n",
    "among other numbers": NUMBERED.replace("cost", "Price"),
    "one column": "7.25\n-0.5\n12\n1234.125",
    "one column of decimal commas": "Preis\n7,25\n-0,5\n12,0\n1234,125",
    "one bare column of decimal commas": "7,25\n-0,5\n12\n1234,125",
}


@pytest.mark.parametrize("way", SAME)
def test_a_table_reads_the_same_however_it_was_saved(read, way):
    assert read(SAME[way]) == PRICES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("date,price\n", "no column of plain numbers"),
        (CLEAN.replace("7.25", ""), "line 2: there is no price"),
        ("time,price\n00:00,\n01:00,2\n02:00,3\n", "line 2: there is no price"),
        (CLEAN.replace("-0.5", "n/a"), "line 3: the price 'n/a' is not a number"),
        ("price\nabout 7\n1\n2\n3\n", "line 2: the price 'about 7'"),
        ('price\n""\n1\n2\n3\n', "line 2: there is no price"),
        ("(7)\n1\n2\n3\n", r"line 1: the price '\(7\)'"),
        ("price\n#DIV/0!\n1\n2\n3\n", "line 2"),
        (CLEAN + "Total,,1252.875\n", "line 6 has no time"),
        (CLEAN.replace(".", ","), "line 2 has more cells than the 3 headings"),
        (GERMAN.replace("-0,5", "-0.5"), "line 3: '-0.5' has another decimal mark"),
        ("hour;price\na;1.234\nb;2\n", "line 2: the mark in '1.234' could be decimal or"),
        (NUMBERED, r"--column among 1 \('hour'\), 2 \('cost'\), 3 \('load'\)"),
        ("0,5\n1,7\n2,6\n", "more than one column"),
        (CLEAN.replace("2024-02-01", "2024-01-30"), "line 4: 2024-01-30 is earlier"),
        ("date,price\n" + "2024-01-01,1\n" * 96, "96 rows; expected one price an hour"),
        ("date,price\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3\n", "1 row; expected one price an hour"),
        ("time,price\n00:00,1\n04:00,2\n08:00,3\n", "4 hours apart"),
        ("time,price\n01:00,1\n01:00,2\n02:00,3\n02:00,4\n", "line 3 has the time of the row beside it"),
        (CLEAN.replace("23:00", "21:00"), "line 3: 2024-01-31 is earlier"),
        (
            "date,hour,price\n2024-01-02,1,5\n2024-01-02,2,6\n2024-01-01,1,7\n",
            "line 4: 2024-01-01 is earlier",
        ),
        (CLEAN.replace("-0.5", "\x1b[2J"), r"'\\x1b\[2J'"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_doubtful_table_is_refused_by_its_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_a_gap_in_a_lone_column_may_be_a_missing_hour(read):
    with pytest.warns(UserWarning, match="line 3 is empty"):
        assert read("price\n1\n\n2\n") == [1, 2]


def test_a_column_is_chosen_by_heading_or_number(read):
    assert read(NUMBERED, "COST") == read(NUMBERED, "2") == PRICES
    with pytest.raises(ValueError, match="no column of numbers is 'price'"):
        read(NUMBERED, "price")
    areas = NUMBERED.replace("cost,load", "Nord [€/MWh],Süd [€/MWh]")
    assert read(areas, "Nord [€/MWh]") == read(areas, "nord") == PRICES
    with pytest.raises(ValueError, match="more than one column"):
        read(areas, "MWh")


# How portals lay out a row: the headings, then the period from `a` to `b`, and the price `p`.
LAYOUTS = {
    "ENTSO-E": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"',
        '"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{p}","EUR"',
    ),
    "ENTSO-E, newer": (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        '"{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S}","BZN|XX","Sequence 1","{p}",""',
    ),
    "ENTSO-E, with zones": (
        '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)"',
        '"{a:%d/%m/%Y %T (%Z)} - {b:%d/%m/%Y %T (%Z)}","BZN|XX","{p}",""',
    ),
    "SMARD, German, newer": (
        "Datum von;Datum bis;Hier [€/MWh] Originalauflösungen;∅ Dort [€/MWh] Originalauflösungen",
        "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{comma};-",
    ),
    "SMARD, English": (
        "Start date;End date;Here [€/MWh];There [€/MWh]",
        "{a:%b} {a.day}, {a:%Y %I:%M %p};{b:%b} {b.day}, {b:%Y %I:%M %p};{p};-",
    ),
    "SMARD, German": ("Datum;Anfang;Ende;Hier [€/MWh]", "{a:%d.%m.%Y};{a:%H:%M};{b:%H:%M};{comma}"),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);XX Price (EUR)",
        "{a:%d.%m.%Y %T};{b:%d.%m.%Y %T};{p}",
    ),
    "ISO": ("time,price", "{a:%FT%T%z},{p}"),
    "month first": ("time,price", "{a:%m/%d/%y %H:%M},{p}"),
    "day and month name": ("time\tprice", "{a:%a %d-%b-%y %H:%M}\t{p}"),
    "Unix time": ("start,price", "{unix}000,{p}"),
}
SPRING, AUTUMN = (datetime.datetime(2024, *day, 12, tzinfo=datetime.UTC) for day in [(3, 30), (10, 26)])


def export(layout, start, minutes, prices, newest_first=False):
    headings, row = LAYOUTS.get(layout, layout)
    times = [start + datetime.timedelta(minutes=minutes * k) for k in range(len(prices) + 1)]
    local = [time.astimezone(zoneinfo.ZoneInfo("Europe/Berlin")) for time in times]
    rows = [
        row.format(a=a, b=b, p=p, comma=str(p).replace(".", ","), unix=int(a.timestamp()))
        for a, b, p in zip(local, local[1:], prices, strict=False)
    ]
    return "\n".join([headings, *(rows[::-1] if newest_first else rows)]) + "\n"


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("start", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_an_export_across_a_clock_change(read, layout, start):
    quarters = np.random.default_rng(0).integers(-500, 9000, (60, 4)) / 100
    assert read(export(layout, start, 60, quarters[:, 0])) == quarters[:, 0].tolist()
    with pytest.warns(UserWarning, match="newest first|their mean") as said:
        prices = read(export(layout, start, 15, quarters.ravel(), newest_first=True))
    assert len(said) == 2
    assert prices == pytest.approx(quarters.mean(axis=1))


@pytest.mark.parametrize(
    "row", ["{a:%H:%M} - {b:%H:%M};{p}", "{a.day}. März {a:%Y %H:%M};{p}", "{b:%F %H:%M};{p}"]
)
def test_quarter_hours_with_no_date_a_foreign_month_or_their_ends(read, row):
    start = SPRING - datetime.timedelta(days=9)
    with pytest.warns(UserWarning, match="their mean"):
        assert read(export(("time;price", row), start, 15, range(100))) == [4 * k + 1.5 for k in range(25)]


def test_hours_that_turn_into_quarter_hours(read):
    with pytest.warns(UserWarning, match="their mean"):
        assert read(CLEAN + "".join(f"2024-02-01,02:{m:02},{m}\n" for m in (0, 15, 30, 45))) == [
            *PRICES,
            22.5,
        ]


def test_only_the_hour_that_clocks_skip_may_be_empty(read):
    rows = "".join(f"31-03-2024;{h:02}\xa0-\xa0{h + 1:02};{'' if h == 2 else h}\n" for h in range(6))
    table = "Prices in EUR/MWh;;\nLast updated 01-04-2024;;\n;Hours;SYS\n" + rows
    assert read(table) == [0, 1, 3, 4, 5]
    with pytest.raises(ValueError, match="line 6: there is no price"):
        read(table.replace("31-03", "30-03"))


def test_an_hour_may_repeat_only_when_clocks_go_back(read):
    table = "Prices in EUR/MWh,,,\nLast updated 31-12-2019,,,\nDate,Hours,North,South\n" + "".join(
        f"27-10-2019,{h:02} - {h + 1:02},{k}.5,\n" for k, h in enumerate([0, 1, 2, 2, 3, 4])
    )
    assert read(table) == read(table.replace("27-10", "03-11")) == [k + 0.5 for k in range(6)]
    with pytest.raises(ValueError, match="line 7 has the time of the row beside it"):
        read(table.replace("27-10", "26-10"))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "2024-02-01,02:00,-\n2024-02-01,03:00,n/e\n", "latest 2 hours have no price"),
        (CLEAN.replace("01:00", "05:00"), "some time has no row, first next to line 5"),
        (
            "when,price\n45323.5,7.25\n45323.51,-0.5\n45323.52,12\n45323.53,1234.125\n",
            "no times could be read",
        ),
    ],
    ids=["unfilled", "gap", "unknown times"],
)
def test_a_doubt_is_told(read, content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(content) == PRICES


@given(
    cents=st.lists(st.integers(-(10**7), 10**7), min_size=2),
    delimiter=st.sampled_from(";\t|"),
    comma=st.booleans(),
)
def test_any_prices_come_back(read, cents, delimiter, comma):
    cells = [f"{c / 100:,.2f}".translate(str.maketrans(".,", ",.") if comma else {}) for c in cents]
    rows = "".join(f"{hour}{delimiter}{cell}\n" for hour, cell in enumerate(cells))
    assert read(f"hour{delimiter}price\n{rows}") == [c / 100 for c in cents]


def test_the_real_year(data):
    path = data / "tables" / "de_day_ahead_2024.csv"
    assert np.array_equal(read_prices(path), np.loadtxt(path, delimiter=",", skiprows=1, usecols=3))
