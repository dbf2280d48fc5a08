"""Kinds of export that operators send: their times, headers and numbers."""

from pathlib import Path

import pandas as pd
import pytest

from evplan.tables import read_csv, to_csv
from evplan.tables.spellings import clock_of
from evplan.tables.units import unit_in
from tests.importers.exports import DAY_OF, hours, rows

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


def test_a_repeated_name_is_chosen_by_position(imported):
    text = rows("time,Use (kW),Use (kW)", ((t, 9, t.hour + 1) for t in hours("2025-06-11")))
    for name in ("Use", "3"):
        assert "--value 'column 3'" in imported("pv", text, f"--value {name}").error
    assert "missing" in imported("pv", text, "--value 'column 4'").error
    assert list(imported("pv", text, "--value 'column 3' --as base_kw").table["base_kw"]) == BY_HOUR


def test_a_day_of_rising_energies_is_a_meter_with_a_warning(imported):
    text = rows("time,load (kWh)", ((t, t.hour + 1) for t in hours("2025-06-11")))
    assert "--per-interval" in imported("pv", text, LOAD).warnings


def across(labels, cells=BY_HOUR, first="date"):
    days = [(f"2025-06-{day}", *(cell * (day - 10) for cell in cells)) for day in (10, 11, 12)]
    return rows(",".join([first, *map(str, labels)]), days)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (BY_HOUR, "--unit /kWh"),
        (range(24), "--unit /kWh"),
        ([f"HE{h:02} (EUR/kWh)" for h in BY_HOUR], ""),
        ([f"Hour {h} [EUR/kWh]" for h in BY_HOUR], ""),
        ([f"spot_{h}" for h in BY_HOUR], "--unit /kWh --value spot"),
        ([f"{h:02}:00" for h in range(24)], "--unit /kWh"),
        ([f"{h % 24:02}:00" for h in BY_HOUR], "--unit /kWh"),
        ([f"{h - 1:02}:00-{h:02}:00" for h in BY_HOUR], "--unit /kWh"),
        ([f"{h - 1}-{h}" for h in BY_HOUR], "--unit /kWh"),
        ([f"{h % 12 or 12} {'AP'[h // 12]}M" for h in range(24)], "--unit /kWh"),
    ],
)
def test_hours_across_the_top(imported, labels, options):
    done = imported("prices", across(labels), f"--time date --day 2025-06-11 {options}")
    assert list(done.table["price"]) == BY_HOUR


def test_half_hours_across_the_top_with_a_unit_and_a_total(imported):
    kwh = [kw / 2 for kw in DAY_OF for _ in "ab"]
    header = ",".join(["date", "unit", *map(str, range(1, 49)), "Total"])
    done = imported("pv", rows(header, [("2025-06-11", "kWh", *kwh, 99)]), "--time date")
    assert list(done.table["pv_kw"]) == DAY_OF


def test_a_long_day_across_the_top(imported):
    lines = [("2025-10-25", *BY_HOUR, ""), ("2025-10-26", *BY_HOUR, 25)]
    text = rows(",".join(["date", *map(str, range(1, 26))]), lines)
    done = imported("prices", text, "--time date --unit /kWh --day 2025-10-25..2025-10-26")
    assert list(done.table["price"]) == [*BY_HOUR, *BY_HOUR, 25]


def test_counts_across_the_top(imported):
    done = imported("swaps", across(BY_HOUR, DAY_OF), "--time date")
    assert list(done.table["swaps"]) == DAY_OF


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (across([f"Meter {n}" for n in BY_HOUR]), ""),
        (across(range(1, 32), range(31)), ""),
        (across(BY_HOUR), "--value spot"),
    ],
    ids=["meters", "days", "another name"],
)
def test_other_numbered_columns_are_no_hours(imported, text, options):
    assert "missing" in imported("prices", text, f"--time date --unit /kWh {options}").error
