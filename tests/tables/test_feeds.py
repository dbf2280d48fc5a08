"""JSON in the shapes of real feeds, and columns with no names. All values are invented."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import evplan
from evplan.tables import Layout, from_file

TIMES = [f"2025-06-11T{hour:02}:00:00" for hour in range(24)]
MWH = [100 + 10 * (5 * hour % 24) for hour in range(24)]
KWH = [price / 1000 for price in MWH]
PAIRS = list(zip(TIMES, MWH, strict=True))
FRAME = pd.DataFrame({"price": MWH, "load": 1.5}, pd.to_datetime(TIMES))


def records(time="time", value="price", day="11", **more):
    return [{time: t.replace("11T", f"{day}T"), value: p, **more} for t, p in PAIRS]


@pytest.fixture
def prices(cli):
    """The imported prices, or the refusal."""

    def run(content, options="", name="in.json"):
        Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
        ran = cli("import", "prices", name, "out.csv", "--replace", *shlex.split(options))
        assert ran.code in (0, 2)
        return ran.err if ran.code else pytest.approx(list(pd.read_csv("out.csv")["price"]))

    return run


def history(entity, unit, values):
    rows = [{"state": str(v), "last_changed": t} for t, v in zip(TIMES, values, strict=True)]
    return [rows[0] | {"entity_id": entity, "attributes": {"unit_of_measurement": unit}}, *rows[1:]]


UNIT = "--unit /MWh"
DAYS = {"info": {"today": records(), "tomorrow": records(day="12"), "current": records()[0]}}
FEEDS = {
    "records": (records(), UNIT),
    "unit-in-records": ({"data": records(unit="EUR/MWh")}, ""),
    "unit-agrees": ({"data": records(), "unit": "EUR / MWh"}, UNIT),
    "factor-overrules": ({"data": records(), "unit": "EUR/kWh"}, "--unit 0.001"),
    "nested": ([{"at": {"time": t}, "area": {"N1": p, "N2": 1}} for t, p in PAIRS],
               f"{UNIT} --value N1"),
    "same-last-key": ([{"time": t, "buy": {"net": p}, "sell": {"net": 1}} for t, p in PAIRS],
                      f"{UNIT} --value buy.net"),
    "arrays": ({"time": TIMES, "price": MWH, "areas": ["DE"], "unit": "EUR/MWh"}, ""),
    "arrays-with-units": ({"hourly_units": {"price": "EUR/MWh"}, "daily": {"time": ["2025-06-11"]},
                           "hourly": {"time": TIMES, "price": MWH}}, ""),
    "named-series": ({"time": TIMES, "types": [{"name": "Spot", "data": MWH}]},
                     f"{UNIT} --value Spot"),
    "described": ({"outputs": {"hourly": records()},
                   "meta": {"outputs": {"hourly": {"variables": {"price": {"units": "/MWh"}}}}}},
                  ""),
    "pairs": ({"meta_data": {"version": 1}, "series": PAIRS}, UNIT),
    "lists-with-header": ([["time", "price"], *PAIRS], UNIT),
    "keyed": (dict(PAIRS), UNIT),
    "keyed-series": ({"result": {"price": dict(PAIRS), "mean": {"2025-06-11": 1}}}, UNIT),
    "keyed-days": ({"2025-06-11": [{"hour": f"{h}:00", "price": p} for h, p in enumerate(MWH)]},
                   f"{UNIT} --time hour"),
    "lines": ("\n".join(map(json.dumps, records())), UNIT),
    "by-fields": ({"blocks": records(value="mean"), "entries": records()}, UNIT),
    "by-parent": ([{"area": a, "rows": records(value=v)} for a, v in ("Ap", "Bq")],
                  f"{UNIT} --value p --where area=A"),
    "by-path": ({"a": {"x": records()}, "b": {"x": records(day="12")}}, f"{UNIT} --sheet a.x"),
    "by-item": ({"homes": [{"x": records(day="12")}, {"x": records()}]},
                f"{UNIT} --sheet homes[1].x"),
    "by-last-key": ({"homes": [DAYS]}, f"{UNIT} --sheet today"),
    "by-day": ({"homes": [DAYS]}, f"{UNIT} --day 2025-06-12"),
    "history": ([history("pv", "W", KWH), history("spot", "EUR/MWh", MWH)],
                "--time last_changed --value state --where entity_id=spot"),
    "stated-offset": ({"utc_offset_seconds": 7200, "data": records()},
                      f"{UNIT} --timezone Europe/Berlin"),
    **{
        f"pandas-{orient}": (FRAME.to_json(orient=orient, date_format="iso"), UNIT)
        for orient in ("columns", "index", "split", "table")
    },
}  # fmt: skip


@pytest.mark.parametrize("feed", FEEDS)
def test_a_feed_gives_its_prices(prices, feed):
    assert prices(*FEEDS[feed]) == KWH


def test_a_stated_unit_that_is_not_used_is_mentioned(cli):
    Path("in.json").write_text(json.dumps(records(value="pv", unit="W/m2")))
    assert "W/m2" in cli("import", "pv", "in.json", "out.csv", "--unit", "W").out
    zones = evplan.load("synthetic-15-zones").zones.to_dict("records")
    Path("in.json").write_text(json.dumps({"zones": zones, "unit": "furlong"}))
    assert "furlong" in " ".join(evplan.load("synthetic-15-zones", zones="in.json")._notes)


def test_json_is_known_by_its_content(prices):
    assert prices(records(), UNIT, "download.txt") == KWH


REFUSED = {
    "EUR/MWh, but --unit says /kWh": (records(unit="EUR/MWh"), "--unit /kWh"),
    "record 25.*in /kWh, but record 1": (records(unit="/MWh") + records(unit="/kWh"), ""),
    "'buy' .time, price., 'sell'.*--sheet": ({"buy": records(), "sell": records()}, UNIT),
    "--day": (DAYS, UNIT),
    "no 'tody'.*'today'": (DAYS, "--sheet info.tody"),
    "'time' has 24, 'price' has 23": ({"time": TIMES, "price": MWH[1:]}, UNIT),
    "'price' is given 2.*'d', record 2": ('{"d": [{}, {"price": 1, "price": 2}]}', ""),
    "line 1, column 12.*cut short": ('[{"time": 1', ""),
    "empty": ({"data": []}, ""),
    "64 levels": ("[" * 100_000, ""),
    "10,000,000 values": ("[" + "0," * 10_000_000, ""),
    "digits": ("[" + "1" * 5000 + "]", ""),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_feed_in_doubt_is_refused_for_its_cause(prices, cause):
    assert re.search(f"in.json.*{cause}", prices(*REFUSED[cause]))


def test_brackets_in_text_are_not_nesting(prices):
    assert prices(records(note='\\"' + "[" * 100 + "\\"), UNIT) == KWH


@pytest.mark.parametrize("command", ["check wu-2017-table-3 study.json", "report ."])
def test_plans_and_studies_have_the_same_limits(cli, command):
    Path("study.json").write_text('{"plan":' * 100_000)
    ran = cli(*command.split())
    assert (ran.code, "64 levels" in ran.err) == (2, True)


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_an_instances_table_in_each_of_pandas_orients(tmp_path, orient):
    case = evplan.load("synthetic-15-zones")
    zones = case.zones.set_index("zone", drop=orient != "records")
    zones.to_json(tmp_path / "zones.json", orient=orient)
    pd.testing.assert_frame_equal(
        evplan.load(case, zones=tmp_path / "zones.json").zones, case.zones
    )


def test_one_file_holds_an_instances_tables_and_their_units(tmp_path):
    case, file = evplan.load("ieee-33-bus"), tmp_path / "all.json"
    buses = case.buses.assign(load_kw=case.buses["load_kw"] / 1000).drop(columns="max_kw")
    tables = {"buses": buses.to_dict("records"), "hours": case.hours.to_dict("list")}
    file.write_text(json.dumps(tables | {"unit": "MW"}))
    read = evplan.load(case, buses=file, hours=file)
    pd.testing.assert_frame_equal(read.buses, case.buses)
    pd.testing.assert_frame_equal(read.hours, case.hours)


def test_a_matrix_of_objects_is_not_transposed_by_a_guess(tmp_path):
    (file := tmp_path / "km.json").write_text('{"a": {"a": 0, "b": 1}, "b": {"a": 5, "b": 0}}')
    with pytest.raises(evplan.InputError, match="ambiguous"):
        evplan.load("synthetic-15-zones", distances=file)


def collection(tmp_path, *geometries, **more):
    properties = {"zone": "a", "charge_vehicles": 90, "swap_vehicles": 10, "Lon": 7}
    features = [
        {"type": "Feature", "properties": properties | {"zone": n},
         "geometry": {"type": kind, "coordinates": coordinates}}
        for n, (kind, coordinates) in enumerate(geometries)
    ]  # fmt: skip
    file = tmp_path / "zones.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features, **more}))
    return file


def test_features_are_placed_by_their_geometry(tmp_path):
    outline = [[10, 50], [10.4, 50], [10.4, 50.2], [10, 50.2], [10, 50]]
    west_half = [[10, 50], [10.2, 50], [10.2, 50.2], [10, 50.2], [10, 50]]
    file = collection(tmp_path, ("Point", [10.1, 50.3, 99]), ("Polygon", [outline, west_half]))
    zones = evplan.load("synthetic-15-zones", zones=file).zones
    assert zones[["lon", "lat"]].to_numpy().tolist() == [[10.1, 50.3], [10.3, 50.1]]


@pytest.mark.parametrize(
    ("geometry", "more", "cause"),
    [
        (("Point", [10, 50]), {"crs": {"properties": {"name": "EPSG:25832"}}}, "EPSG:25832"),
        (("Point", [389200, 5819400]), {}, "feature 1.*metres"),
        (("Point", ["east"]), {}, "feature 1.*coordinates"),
        (("LineString", [[10, 50], [11, 50]]), {}, "feature 1.*LineString"),
    ],
)
def test_a_geometry_that_is_no_place_is_refused_if_places_are_needed(
    tmp_path, geometry, more, cause
):
    file = collection(tmp_path, geometry, **more)
    with pytest.raises(evplan.InputError, match=cause):
        evplan.load("synthetic-15-zones", zones=file)
    assert from_file(Layout(file=file), ["zone"]).columns[0] == [0]


def lines(header, row):
    return "\n".join([*header, *(row.format(n=n, t=t, p=p) for n, (t, p) in enumerate(PAIRS))])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines([",price"], "{t},{p}"), ""),
        (lines([",0"], "{t},{p}"), ""),
        (lines([",Unnamed: 0,price"], "{n},{t},{p}"), ""),
        (lines(["time,20,2,2.5"], "{t},2,{p},2"), "--value 2"),
        (lines(["Meters", ",10,1 (net)"], "{t},1,{p}"), "--value 1"),
        (lines([], "{t},{p}"), ""),
        (lines(["Prices"], "{t};2;{p}"), "--time 1 --value 3"),
        (lines([], "{t},{n},{p}"), "--header-row 0 --value 'column 3'"),
    ],
)
def test_columns_with_no_names_or_with_numbers(prices, text, options):
    assert prices(text, f"{UNIT} {options}", "in.csv") == KWH


@pytest.mark.parametrize(
    ("text", "options"),
    [(lines([], "{t},{n},{p}"), ""), (lines(["time,10,20"], "{t},{n},{p}"), "--value 2")],
)
def test_a_column_is_not_guessed_among_several(prices, text, options):
    assert "--value" in prices(text, f"{UNIT} {options}", "in.csv")


def test_a_column_of_units_in_csv(prices):
    assert prices(lines(["time,price,Unit"], "{t},{p},EUR/MWh"), "", "in.csv") == KWH


def test_an_unnamed_index_gives_the_ids(tmp_path):
    case = evplan.load("synthetic-15-zones")
    case.zones.set_index("zone").rename_axis(None).to_csv(tmp_path / "zones.csv")
    assert evplan.load(case, zones=tmp_path / "zones.csv").zones.equals(case.zones)
