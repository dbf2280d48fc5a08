"""Which rows of an export are read: filters, and the sheets of a workbook."""

import datetime as dt
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from evplan.core import InputError
from evplan.importers import Records
from evplan.tables import Layout, from_file
from tests.importers.exports import hours, rows

CODES = ["10115", "10999", "20095", "1,5", "1*", "1..5", "1", "5", None]
BOTH = "--value load --as base_kw --where register=HT,NT --day 2025-06-11"


def kept(tmp_path, value):
    file = tmp_path / "in.csv"
    file.write_text("\n".join(["id;code", *(f"a;{code or ''}" for code in CODES)]))
    records = Records.open(Layout(file=file), "code")
    records.keep_where({"code": value})
    return list(records.texts("code", "")[records.kept])


@pytest.mark.parametrize(
    ("value", "codes"),
    [
        ("1,5", ["1,5"]),
        ("1*", ["1*"]),
        ("1..5", ["1..5"]),
        (None, [None]),
        (5, ["5"]),
        ("5, 1", ["1", "5"]),
        (["1,5", "5"], ["1,5", "5"]),
        ("10*", ["10115", "10999"]),
        ("10115..10999", ["10115", "10999"]),
        ("..1,20000..", ["20095", "1"]),
    ],
)
def test_a_filter_is_a_value_before_it_is_a_pattern(tmp_path, value, codes):
    assert kept(tmp_path, value) == codes


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("1,7", "no row has '7'"),
        (["1", "3*"], "no row starts with '3'"),
        ("6..9", "no row lies in 6..9. Its numbers run from 1 to 20095"),
        ("9..6", "lower number first"),
        ("a..b", "no range of numbers"),
    ],
)
def test_a_filter_that_matches_nothing_is_refused(tmp_path, value, cause):
    with pytest.raises(InputError, match=f"column 'code'.*{cause}"):
        kept(tmp_path, value)


def test_a_city_is_picked_by_its_coordinates(imported):
    text = "lon;lat\n13,3;52,5\n13,5;52,5\n10,0;53,55\n-0,1;51,5"
    done = imported("zones", text, "--zones 1 --where lon=13..14 --where lat=52.3..52.7")
    assert done.table["lon"][0] == pytest.approx(13.4)


def registers(unit, day, night, times=None):
    """Each register's function gives its value at the nth time, or None for no row."""
    lines = [
        (time, name, value)
        for n, time in enumerate(times or hours("2025-06-10", 73))
        for name, value in (("HT", day(n)), ("NT", night(n)), ("export", 50))
        if value is not None
    ]
    return rows(f"time,register,load ({unit})", lines)


def is_day(n):
    return 7 <= n % 24 < 22


def total(when):
    return lambda n: 5000 + 2 * sum(is_day(hour) == when for hour in range(n))


@pytest.mark.parametrize(
    "text",
    [
        registers("kW", lambda n: 1, lambda n: 1),
        registers("kWh", lambda n: 2 * is_day(n), lambda n: 2 * (not is_day(n))),
        registers("kWh", lambda n: 2 if is_day(n) else None, lambda n: None if is_day(n) else 2),
        registers(
            "kWh",
            lambda n: 1 if n % 24 == 6 else 2 if is_day(n) else None,
            lambda n: 1 if n % 24 == 6 else None if is_day(n) else 2,
        ),
        registers("kWh", total(True), total(False)),
        registers("kWh", lambda n: 5000 + 2 * n, lambda n: 800),
    ],
    ids=["equal", "zeros", "in turn", "handover", "meters", "one at rest"],
)
def test_registers_are_added_up(imported, text):
    assert list(imported("pv", text, BOTH).table["base_kw"]) == [2] * 24


def test_registers_are_added_up_across_a_clock_change(imported):
    times = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Berlin").tz_localize(None)
    text = registers("kW", lambda n: n, lambda n: 1, list(times))
    options = "--value load --as base_kw --where register=HT --where register=NT"
    assert list(imported("pv", text, options).table["base_kw"]) == list(range(1, 26))


def test_a_gap_in_one_register_is_not_taken_as_0(imported):
    text = registers("kW", lambda n: 1, lambda n: None if 30 < n < 36 else 1)
    assert "the rows for 'NT'" in imported("pv", text, BOTH).error


def test_prices_are_not_added_up(imported):
    text = registers("EUR/kWh", lambda n: 1, lambda n: 2)
    assert "same time and another value" in imported("prices", text, BOTH).error


def test_the_counters_of_two_stations_are_added_up(imported):
    text = registers("count", lambda n: 900 + n, lambda n: 50 + 2 * n)
    done = imported("swaps", text, "--weight load --where register=HT,NT")
    assert list(done.table["swaps"]) == [3] * 24


def month(day, price, header=("time", "price (EUR/kWh)")):
    return [header, *((time.to_pydatetime(), price) for time in hours(day))]


JANUARY, FEBRUARY = month("2025-01-31", 1), month("2025-02-01", 2)


@pytest.fixture
def from_book(cli):
    def run(sheets, *options, kind="prices"):
        book = openpyxl.Workbook()
        for title, lines in sheets.items():
            sheet = book.create_sheet(title)
            for line in lines:
                sheet.append(line)
        book.save("in.xlsx")
        days = () if "--day" in options else ("--day", "2025-01-31..2025-02-01")
        ran = cli("import", kind, "in.xlsx", "out.csv", "--json", *days, *options)
        assert ran.code in (0, 2), ran.err
        return ran.json

    return run


@pytest.mark.parametrize(
    ("titles", "options"),
    [
        (("Jan", "Februar"), ()),
        (("Prices 2025-01", "Prices 2025-02"), ()),
        (("a", "b"), ("--sheet", "*")),
        (("a", "b"), ("--sheet", "B, a")),
    ],
)
def test_the_sheets_of_months_are_one_table(from_book, titles, options):
    turned = [["Spot prices"], *(line[::-1] for line in FEBRUARY)]
    sheets = {titles[0]: JANUARY, "Notes": [["Made up"], ["by us"]], titles[1]: turned}
    answer = from_book(sheets, *options)
    assert list(pd.read_csv("out.csv")["price"]) == [1] * 24 + [2] * 24
    assert answer["summary"]["Sheets"] == ", ".join(titles)
    assert "B, a" in options or "left out the sheets Notes" in " ".join(answer["notes"])


def test_one_sheet_can_still_be_chosen(from_book):
    from_book({"Jan": JANUARY, "a,b": FEBRUARY}, "--sheet", "a,b", "--day", "2025-02-01")
    assert list(pd.read_csv("out.csv")["price"]) == [2] * 24
    assert len(from_file(Layout(file=Path("in.xlsx"), sheet="*"), ["time"]).labels) == 48


def test_a_tariff_with_a_sheet_for_each_month(from_book):
    header = ["time", "price (EUR/kWh)"]
    from_book({"Jan": [header, [dt.time(0), 1]], "Feb": [header, [dt.time(0), 2]]})
    assert list(pd.read_csv("out.csv")["price"]) == [1] * 24 + [2] * 24


@pytest.mark.parametrize(
    ("sheets", "options", "cause"),
    [
        ({"North": JANUARY, "South": FEBRUARY}, (), "has the sheets North, South"),
        ({"North Jan": JANUARY, "South Feb": FEBRUARY}, (), "has the sheets"),
        ({"Jan": JANUARY, "Feb": FEBRUARY, "Market": JANUARY}, (), "has the sheets"),
        ({"Jan": JANUARY, "Feb": FEBRUARY}, ("--sheet", "Jan,Mar"), "has no sheet 'Mar'"),
        (
            {"Jan": JANUARY, "Feb": month("2025-02-01", 2, ("time", "price (ct/kWh)"))},
            (),
            "sheet 'Feb', column 'price (EUR/kWh)': missing",
        ),
        ({"Jan": JANUARY, "Feb": [*FEBRUARY, month("2025-01-31", 3)[5]]}, (), "26 of sheet 'Feb'"),
    ],
)
def test_sheets_that_may_not_be_one_table_are_refused(from_book, sheets, options, cause):
    assert cause in from_book(sheets, *options)["error"]
    assert not Path("out.csv").exists()
