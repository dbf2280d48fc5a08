"""Tables that hold something other than their headers say are read rightly, refused or doubted."""

import re

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.instances.loader import bundled_cases

CITY, FEEDER, RASTER, DAY = (
    "synthetic-15-zones",
    "ieee-33-bus",
    "synthetic-7x7",
    "synthetic-24-hours",
)
KM = np.array([[0, 1], [3, 0.5], [7, 4], [2, 6], [5, 9]])
DEGREES = KM / (71.5, 111.2) + (10, 50)


def zones(points, columns=("x_km", "y_km"), key="zone"):
    table = pd.DataFrame(np.array(points, float), columns=list(columns))
    return table.assign(**{key: range(len(table))}, charge_vehicles=10, swap_vehicles=0)


def in_degrees(points, key="zone"):
    return zones(points, ("lon", "lat"), key)


def drives(km):
    zone, site = np.indices(km.shape).reshape(2, -1)
    return pd.DataFrame({"zone": zone, "site": site, "km": km.ravel()})


def told(case, **keys):
    try:
        return "\n".join(f"warning: {note}" for note in evplan.load(case, **keys)._notes)
    except evplan.InputError as error:
        return f"refused: {error}"


STRAIGHT = np.linalg.norm(KM[:, None] - KM, axis=2)
UTM = KM + np.array([400, 5800])
CAIRO = DEGREES + np.array([21.2, -21])
NO_COORDINATES = zones(KM).drop(columns=["x_km", "y_km"])
PLACES = [
    ("^$", {"zones": zones(KM)}),
    ("^$", {"zones": zones(UTM)}),
    ("^$", {"zones": zones(KM * 40)}),
    ("^$", {"zones": in_degrees(DEGREES), "sites": in_degrees(DEGREES[:1], "site")}),
    ("^$", {"zones": in_degrees(KM / 100 - [0, 0.01])}),
    ("^$", {"zones": in_degrees(DEGREES).assign(x_km=UTM[:, 0], y_km=UTM[:, 1])}),
    ("^$", {"zones": zones(KM), "distances": drives(1.3 * STRAIGHT)}),
    ("warning.*metres", {"zones": zones(UTM * 1000)}),
    ("warning.*metres", {"zones": zones(KM * 1000)}),
    ("warning.*degrees", {"zones": zones(DEGREES)}),
    ("warning.*degrees", {"zones": zones(DEGREES[:, ::-1] * (1, -10))}),
    ("sites.*degrees", {"zones": zones(KM), "sites": zones(DEGREES, key="site")}),
    ("sites.*metres", {"zones": zones(UTM), "sites": zones(UTM[:1] * 1000, key="site")}),
    ("sites.*swapped", {"zones": zones(UTM), "sites": zones(UTM[:3, ::-1], key="site")}),
    ("index 5.*0, 0", {"zones": zones([*UTM, (0, 0)])}),
    ("warning.*x_km and y_km", {"zones": in_degrees(KM)}),
    ("every place", {"zones": zones(0 * KM)}),
    ("refused.*index 5.*0, 0", {"zones": in_degrees([*DEGREES, (0, 0)])}),
    ("refused.*0, 0", {"zones": in_degrees(0 * KM)}),
    ("refused.*index 5.*swapped", {"zones": in_degrees([*DEGREES, (50, 10)])}),
    ("refused.*swapped", {"zones": in_degrees([(22.5, 114), (22.6, 114.1)])}),
    ("polar.*swapped", {"zones": in_degrees([(40.7, -74), (40.8, -73.9)])}),
    ("sites.*swapped", {"zones": in_degrees(CAIRO), "sites": in_degrees(CAIRO[:, ::-1], "site")}),
    ("disagrees", {"zones": in_degrees(DEGREES).assign(x_km=DEGREES[:, 0], y_km=DEGREES[:, 1])}),
    ("1,300 times.*metres", {"zones": zones(KM), "distances": drives(1300 * STRAIGHT)}),
    ("miles", {"zones": in_degrees(DEGREES), "distances": drives(1.2 * STRAIGHT / 1.609)}),
    ("metres", {"zones": NO_COORDINATES, "distances": drives(1300 * STRAIGHT)}),
    ("9999 km", {"zones": zones(KM), "distances": drives(np.where(STRAIGHT > 9, 9999, STRAIGHT))}),
]


@pytest.mark.slow(keep="refused|warning|times|tables[01]]")
@pytest.mark.parametrize(("pattern", "tables"), PLACES)
def test_places_are_checked(pattern, tables):
    assert re.search(pattern, told(CITY, **tables))


def test_any_problems_places_are_checked(tmp_path):
    (model := tmp_path / "model.py").write_text("def build(data): ...")
    assert "metres" in told({"problem": "mine", "depots": zones(KM * 1000)}, model=model)
    sites = evplan.load(FEEDER).sites
    assert "metres" in told(FEEDER, sites=sites.assign(x_km=sites["x_km"] * 1000))


def test_a_warning_goes_with_its_cause():
    assert told(evplan.load(CITY, zones=zones(DEGREES)), zones=zones(KM)) == ""


@pytest.mark.slow
@pytest.mark.parametrize("case", bundled_cases())
def test_bundled_cases_raise_no_doubt(case):
    assert told(case) == ""


def test_a_blank_distance_is_no_route():
    table = drives(np.where(STRAIGHT > 6, np.nan, STRAIGHT))
    blank, short = (
        evplan.load(CITY, zones=zones(KM), distances=t) for t in (table, table.dropna())
    )
    assert blank == short
    assert "no route" in blank._notes[0]
    assert "repeated" in told(CITY, zones=zones(KM), distances=pd.concat([table, table.fillna(1)]))


def test_a_renamed_column_has_the_unit_of_its_header(tmp_path):
    drives(1000 * STRAIGHT).rename(columns={"km": "Drive (m)"}).to_csv(file := tmp_path / "d.csv")
    distances = {"file": file, "columns": {"km": "Drive (m)"}}
    found = evplan.load(CITY, zones=zones(KM), distances=distances).distances["km"]
    assert list(found) == pytest.approx(STRAIGHT.ravel())


def test_cells_are_as_far_apart_as_cell_km():
    cells = evplan.load(RASTER).cells
    placed = cells.assign(lon=10 + cells["col"] / 71.5 / 2, lat=50 + cells["row"] / 111.2 / 2)
    assert told(RASTER, cells=placed, cell_km=0.5, stations=1) == ""
    assert "Set cell_km = 0.5," in told(RASTER, cells=placed, cell_km=1)
    flat = cells.assign(x_km=cells["col"] * 2, y_km=cells["row"] * 3)
    assert "2 by 3 km" in told(RASTER, cells=flat, cell_km=2)
    assert "steps of 500" in told(
        RASTER, cells=cells.assign(col=cells.col * 500, row=cells.row * 500)
    )


def test_a_fleet_has_every_year():
    assert "every year" in told(RASTER, fleet=evplan.load(RASTER).fleet[::5])


def split_hours(parts, spelling):
    hours = evplan.load(FEEDER).hours
    starts = pd.date_range("2025-06-11", periods=24 * parts, freq=f"{60 // parts}min")
    ids = starts.strftime(spelling) if isinstance(spelling, str) else spelling
    return hours.loc[hours.index.repeat(parts)].assign(hour=ids)


@pytest.mark.slow(keep="%H:%M")
@pytest.mark.parametrize(
    ("parts", "spelling", "keys"),
    [
        (4, "%H:%M", {}),
        (2, "%m/%d/%Y %I:%M %p", {}),
        (4, np.arange(96) / 4, {}),
        (2, range(1, 49), {"period_hours": 0.5}),
    ],
)
def test_parts_of_hours_earn_what_the_hours_do(parts, spelling, keys):
    plan = {"sets": dict.fromkeys(evplan.load(FEEDER).sites["site"], 2)}
    split = evplan.load(FEEDER, hours=split_hours(parts, spelling), **keys)
    assert evplan.check(split, plan).terms == pytest.approx(evplan.check(FEEDER, plan).terms)


@pytest.mark.slow
def test_parts_of_hours_have_the_same_proven_optimum():
    split = evplan.load(FEEDER, hours=split_hours(4, "%H:%M"))
    found, hourly = (evplan.solve(each, "exact") for each in (split, FEEDER))
    assert (found.status, found.bound) == ("optimal", pytest.approx(hourly.objective))


def test_hours_make_one_day():
    quarters = split_hours(4, "%H:%M")
    assert "set period_hours = 0.25" in told(FEEDER, hours=split_hours(4, range(96)))
    assert "Set it to 0.25" in told(FEEDER, hours=quarters, period_hours=1)
    assert "of one length" in told(FEEDER, hours=pd.concat([quarters[:48:4], quarters[48:]]))
    assert "day of 12 hours" in told(FEEDER, hours=evplan.load(FEEDER).hours[::2])


def periods(starts, spelling="%H:%M"):
    return pd.DataFrame({"period": starts.strftime(spelling), "price": 1, "pv_kw": 0, "swaps": 1})


HOURS = pd.date_range("2025-06-11", periods=48, freq="h")
QUARTERS = pd.date_range("2025-06-11", periods=96, freq="15min")
AUTUMN = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("pattern", "table"),
    [
        ("^$", periods(HOURS, "%Y-%m-%d %H:%M")),
        ("^$", periods(AUTUMN, "%Y-%m-%dT%H:%M%z")),
        ("refused.*Set it to 0.25", periods(QUARTERS, "%Y-%m-%d %H:%M")),
        ("warning.*13:00 follows 11:00", periods(HOURS[:24].delete(12))),
        ("refused.*13:00 is 120 minutes", periods(HOURS[:24].delete([12, 14]))),
        ("refused.*15 minutes after", periods(HOURS[:20].union(QUARTERS[80:84]))),
        ("warning.*clocks", periods(HOURS[:24].delete(2))),
        ("refused.*several days", periods(HOURS).assign(day=HOURS.date)),
        ("warning.*2 days", periods(HOURS).assign(period=range(48), day=HOURS.date)),
        ("warning.*quarter hours", periods(QUARTERS).assign(period=range(96))),
    ],
)
def test_periods_follow_the_clock(pattern, table):
    assert re.search(pattern, told(DAY, periods=table))


def test_numbers_that_could_be_ids_are_pointed_out_whatever_their_name(tmp_path):
    (model := tmp_path / "model.py").write_text("def build(data): ...")
    buses = pd.DataFrame({"bus": [1, 2, 3]})
    depots = pd.DataFrame({"depot": ["a", "b"], "bays": [1, 2], "first_bus": [3, 1], "km": [2, 40]})
    notes = told({"problem": "mine", "buses": buses, "runs": buses, "depots": depots}, model=model)
    assert [notes.count(f"'{name}'") for name in ("bays", "first_bus", "km")] == [1, 1, 0]
