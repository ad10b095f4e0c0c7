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
