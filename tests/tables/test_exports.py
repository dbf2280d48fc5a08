"""Kinds of export that operators send: their times, headers and numbers."""

from pathlib import Path

import pandas as pd
import pytest

from evplan.tables import read_csv, to_csv
from evplan.tables.spellings import clock_of
from evplan.tables.units import unit_in
from tests.tables.exports import DAY_OF, hours, rows

BY_HOUR = list(range(1, 25))
LOAD = "--value load --as base_kw"


@pytest.mark.parametrize(
    ("day", "minutes", "zone", "options"),
    [
        ("2025-06-11", 30, "Europe/Paris", ""),
        ("2025-06-11", 60, "Europe/Paris", ""),
        ("2025-06-11", 60, "Europe/Athens", ""),
        ("2025-10-27", 15, "Europe/Paris", ""),
        ("2025-06-11", 15, "UTC", "--timezone Europe/Paris"),
    ],
)
def test_times_with_offsets_may_end_their_intervals(imported, day, minutes, zone, options):
    local = "Europe/Paris" if zone == "UTC" else zone
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=n) for n in (-2, 2))
    times = pd.date_range(first, last, freq=f"{minutes}min", tz=local)
    pairs = zip(times[1:].tz_convert(zone), times.hour + 1, strict=False)
    text = rows("time,load (kW)", ((end.isoformat(), kw) for end, kw in pairs))
    done = imported("pv", text, f"{LOAD} --day {day} {options}")
    assert list(done.table["base_kw"]) == BY_HOUR
    assert "--starting" in done.warnings


@pytest.mark.parametrize(
    ("header", "first", "options"),
    [
        ("time", "2025-06-10 01:00+03:00", ""),  # the market's day, in Finland
        ("start", "2025-06-10 01:00+02:00", ""),
        ("time", "2025-06-10 01:00+02:00", "--starting"),
        ("time", "2025-06-10 01:00+02:00", "--timezone Europe/London"),
    ],
)
def test_times_from_one_in_the_morning_may_still_be_starts(imported, header, first, options):
    text = rows(f"{header},price (EUR/kWh)", ((t, t.hour) for t in hours(first, 72)))
    done = imported("prices", text, f"--time {header} --day 2025-06-11 {options}")
    assert done.table["price"][5] == (6 if "London" in options else 5)


def test_a_tiny_negative_number_is_not_guarded_as_a_formula(imported):
    day = hours("2025-06-11")
    imported("prices", rows("time,price (EUR/MWh)", ((t, -0.04) for t in day)))
    done = imported("pv", rows("time,pv (kW)", zip(day, DAY_OF, strict=True)))
    assert list(done.table["price"]) == [-4e-5] * 24
    texts = ["-1e5", "'-1e5", "-e5", "-1e5+A1"]
    Path("ids.csv").write_text(text := to_csv(pd.DataFrame({"id": texts})))
    assert text.split()[1:] == ["-1e5", "''-1e5", "'-e5", "'-1e5+A1"]
    assert [row[0] for row in read_csv(Path("ids.csv"))[1:]] == texts


@pytest.mark.parametrize(
    ("zone", "offset"),
    [
        ("CEST+0200", 120),
        ("EDT-04:00", -240),
        ("IST +0530", 330),
        ("-03-0300", -180),
        ("UTC+02:00+0200", 120),
        ("CET (+01:00)", 60),
    ],
)
def test_a_zone_before_its_offset(imported, zone, offset):
    assert clock_of(f"08:30:00 {zone}")[:2] == (510, offset)
    lines = ((f"{t} {zone}", DAY_OF[t.hour]) for t in hours("2025-06-11"))
    assert list(imported("pv", rows("time,pv (kW)", lines)).table["pv_kw"]) == DAY_OF


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Import T1 kWh", "kWh"),
        ("energy_l3_wh", "Wh"),
        ("Bezug 1.8.0 kWh", "kWh"),
        ("Phase 2 Wh", "Wh"),
        ("Battery 10 kWh", None),
        ("Battery 13.5 kWh", None),
        ("Energy x100 Wh", None),
    ],
)
def test_a_digit_in_a_name_is_no_amount(header, unit):
    assert unit_in(header, "energy_kwh") == unit


def test_columns_that_are_numbered_keep_their_unit(imported):
    lines = [(t, 0, DAY_OF[t.hour]) for t in hours("2025-06-11")]
    done = imported("pv", rows("time,Roof 1 kW,Roof 2 kW", lines), "--value 'Roof 2'")
    assert list(done.table["pv_kw"]) == DAY_OF
    done = imported("pv", rows("time,Roof 3 kW,Roof 5 kW", lines), "--value 'Roof 5'")
    assert "unit is not stated" in done.error


@pytest.mark.parametrize("name", ["3", "'column 3'"])
def test_a_repeated_name_is_chosen_by_position(imported, name):
    text = rows("time,Use (kW),Use (kW)", ((t, 9, t.hour + 1) for t in hours("2025-06-11")))
    assert "--value 'column 3'" in imported("pv", text, "--value Use").error
    assert "missing" in imported("pv", text, "--value 4").error
    assert list(imported("pv", text, f"--value {name} --as base_kw").table["base_kw"]) == BY_HOUR
