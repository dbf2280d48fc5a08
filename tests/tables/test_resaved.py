"""A table means the same however it was saved, or it is refused with the cause."""

import csv
import datetime as dt
import io
import json
import math
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

import evplan

CASES = [
    "wu-2017-table-3",
    "synthetic-15-zones",
    "synthetic-24-hours",
    "synthetic-10-sites",
    "synthetic-7x7",
]


def orders(tmp_path, text, encoding="utf-8", **settings):
    (tmp_path / "o.csv").write_bytes(text.encode(encoding))
    return evplan.load("wu-2017-table-3", orders={"file": tmp_path / "o.csv", **settings}).orders


def resave(frame, path, rng):
    """Write a table in a random mix of the ways in which spreadsheets do."""
    comma, group = rng.random() < 0.5, rng.choice(["", ",", "\u00a0"])

    def cell(value):
        if isinstance(value, str | bool) or pd.isna(value):
            return "" if pd.isna(value) else str(value)
        text = f"{value:,}".removesuffix(".0").replace(",", group)
        return text.translate(str.maketrans(".,", ",.")) if comma else text

    rows = frame.dropna(axis="columns", how="all").sample(frac=1, random_state=rng.randrange(99))
    header = [rng.choice([n, n.upper(), n.replace("_", " ").title()]) for n in rows.columns]
    above = rng.choice([[], [["Report, 2025"], []], [["Made by", "A; B"]]])
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in [*above, header, *rows.astype(object).where(rows.notna(), None).to_numpy()]:
            book.active.append(list(row))
        return book.save(path)
    out = io.StringIO()
    writer = csv.writer(
        out, delimiter=rng.choice(",;\t"), lineterminator=rng.choice(["\n", "\r\n"])
    )
    writer.writerows(
        [*above, header, *(map(cell, row) for row in rows.itertuples(False)), ["", ""]]
    )
    path.write_bytes(out.getvalue().encode(rng.choice(["utf-8-sig", "utf-16", "cp1252", "utf-8"])))


@pytest.mark.slow(keep="charge|wu")
@pytest.mark.parametrize("case", CASES)
def test_a_resaved_instance_gives_the_same_objective(tmp_path, case):
    clean, same = evplan.load(case), 0
    result = evplan.solve(clean, "ga", evaluations=1000)
    for seed in range(12):
        rng, files = random.Random(seed), {}
        for key, table in clean:
            if isinstance(table, pd.DataFrame):
                files[key] = tmp_path / f"{key}.{rng.choice(['csv', 'csv', 'tsv', 'xlsx'])}"
                resave(table, files[key], rng)
        try:
            again = evplan.load(case, **files)
        except evplan.InputError as error:
            assert "ambiguous" in str(error) and ".decimal" in str(error)
            continue
        assert evplan.check(again, result.plan).objective == pytest.approx(result.objective, 1e-12)
        same += 1
    assert same >= 4


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        (["1.234,5", "7"], {}, [1234.5, 7]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "0.5"], {}, [1234, 0.5]),
        (["1.234", "1.000.000"], {}, [1234, 1e6]),
        (["1'234.5", "\u22123"], {}, [1234.5, -3]),
        (["1,234", "7"], {"decimal": "."}, [1234, 7]),
        (["1,234", "7"], {"decimal": ","}, [1.234, 7]),
        (["1,5", "2"], {"units": {"arrival_min": "h"}}, [90, 120]),
        (["8:30", "1:05 PM"], {}, [510, 785]),
        (["00:10", "23:50:30"], {}, [1450, 1430.5]),
        (["00:10", "23:50"], {"day_starts": "00:00"}, [10, 1430]),
        (["31/01/2025 23:50", "01/02/2025 00:10"], {}, [1430, 1450]),
        (["03/04/2025 0:00", "04/04/2025 0:00"], {"dates": "day-first"}, [0, 1440]),
        (["2025-03-30T01:50+01:00", "2025-03-30T03:10+02:00"], {}, [110, 130]),
    ],
)
def test_numbers_and_times_as_typed(tmp_path, cells, settings, expected):
    text = "order;arrival_min;soc\n" + "".join(f"00{n};{c};0\n" for n, c in enumerate(cells))
    read = orders(tmp_path, text, **settings)
    assert (list(read["order"]), list(read["arrival_min"])) == (["000", "001"], expected)


@pytest.mark.parametrize(
    ("cells", "settings", "cause"),
    [
        (["1,234", "7"], {}, "row 2.*ambiguous.*orders.decimal"),
        (["1.5", "7"], {"decimal": ","}, "row 2.*decimal mark"),
        (["03/04/2025 08:00"], {}, "row 2.*ambiguous.*orders.dates"),
        (["08:00", "15:00", "22:00", "02:00"], {}, "midnight.*orders.day_starts"),
        (["08:00", "30"], {}, "row 3.*not a time"),
        (["45730.99", "45731.01"], {}, "count of days.*orders.units"),
        (["5%"], {}, "row 2.*not a plain number"),
        (["1"], {"units": {"arrival_min": "km"}}, "not a unit of arrival_min"),
        (["1"], {"columns": {"soc": "Charge"}}, "column 'Charge': missing"),
        (["1"], {"colums": {}}, "Did you mean 'columns'"),
    ],
)
def test_doubt_names_its_cause_and_setting(tmp_path, cells, settings, cause):
    text = "order;arrival_min;soc\n" + "".join(f"{n};{c};0\n" for n, c in enumerate(cells))
    with pytest.raises(evplan.InputError, match=cause):
        orders(tmp_path, text, **settings)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe", "cp1252"), ("Müller", "cp1252"), ("é", "cp1252"), ("南山", "gbk"), ("A区", "gbk")],
)
def test_names_survive_their_encoding(tmp_path, name, encoding):
    assert orders(tmp_path, f"order,arrival_min,soc\n{name},1,0\n", encoding)["order"][0] == name


def test_a_mapping_reads_an_export_and_outlives_a_new_file(cli, wu):
    text = (wu / "instance.toml").read_text().replace('orders = "orders.csv"', "")
    (wu / "instance.toml").write_text(
        f'{text}[orders]\nfile = "a.csv"\nunits.soc = "%"\ndefaults.soh = 0.9\nmissing = ["-"]\n'
        'columns = { order = "Nr", arrival_min = "In", soc = "Level" }\n'
    )
    (wu / "a.csv").write_text("Nr,In,Level,SOH\n1,08:00,31.3,-\n2,09:00,40%,1\nTotal,,,\n")
    (wu / "b.csv").write_text("Nr,In,Level\n1,08:00,50\n")
    read = evplan.load(wu).orders
    assert (list(read["soc"]), list(read["soh"])) == ([0.313, 0.4], [0.9, 1])
    assert list(evplan.load(wu, orders="b.csv").orders["soc"]) == [0.5]
    assert "at most 1" in cli("solve", wu, "--set", "orders.units=").err

    loaded = evplan.load(wu)  # as a sweep holds it
    assert evplan.load(loaded, orders="b.csv") == evplan.load(wu, orders="b.csv")
    assert evplan.load(loaded, **{"orders.defaults.soh": 0.8}).orders["soh"][0] == 0.8
    (wu / "plain.csv").write_text("order,arrival_min,soc\n1,480,0.5\n")
    assert list(evplan.load(wu, orders="plain.csv").orders.iloc[0]) == ["1", 480, 0.5, 1]
    (wu / "other.csv").write_text("order,arrival_min,left\n1,480,0.5\n")
    other = {"orders": "other.csv", "orders.columns.soc": "left"}
    assert list(evplan.load(wu, **other).orders["soc"]) == [0.5]


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "day.xlsx"
    book.active.append(["notes"])
    sheet = book.create_sheet("Monday")
    sheet.append(["Order", "Arrival (min)", "SOC (%)"])
    sheet.append([7, dt.time(8, 30), 0.313])
    sheet["A2"].number_format, sheet["C2"].number_format = "000", "0.0%"
    book.save(file)
    with pytest.raises(evplan.InputError, match=r"Sheet, Monday.*orders\.sheet"):
        evplan.load("wu-2017-table-3", orders=file)
    monday = {"orders": file, "orders.sheet": "monday"}
    assert list(evplan.load("wu-2017-table-3", **monday).orders.iloc[0]) == ["007", 510, 0.313, 1]
    sheet["C2"] = "=1/2"
    book.save(file)
    with pytest.raises(evplan.InputError, match="C2: the formula has no saved value"):
        evplan.load("wu-2017-table-3", **monday)


def test_a_matrix_is_the_long_table(tmp_path):
    ids = list(evplan.load("synthetic-15-zones").zones["zone"])
    km = pd.DataFrame(np.random.default_rng(0).uniform(0, 9, (15, 15)).round(2), ids, ids)
    km.iloc[0, 1] = None
    km.to_csv(tmp_path / "m.csv", sep=";", decimal=",")
    long = km.rename_axis(index="zone", columns="site").stack().dropna().rename("km").reset_index()
    matrix = evplan.load("synthetic-15-zones", distances=tmp_path / "m.csv")
    assert matrix == evplan.load("synthetic-15-zones", distances=long)


def test_degrees_give_great_circle_distances_and_geojson(tmp_path):
    zones = pd.DataFrame({"zone": ["a", "b"], "Longitude": [179.9, -179.9], "Lat": [60, 60.1]})
    zones = zones.assign(charge_vehicles=50, swap_vehicles=20)
    city = evplan.load("synthetic-15-zones", zones=zones)
    a, b, east = map(math.radians, (60, 60.1, 0.2))
    arc = math.acos(math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(east))
    assert math.dist(*city.zones[["x_km", "y_km"]].to_numpy()) == pytest.approx(6371 * arc, 1e-4)
    city.save(tmp_path / "city")
    assert "x_km" not in (tmp_path / "city/zones.csv").read_text()
    assert evplan.load(tmp_path / "city") == city
    evplan.solve(city).save(tmp_path)
    shapes = [
        f["geometry"] for f in json.loads((tmp_path / "plan.geojson").read_text())["features"]
    ]
    assert {"type": "Point", "coordinates": [179.9, 60]} in shapes
    assert "LineString" in [shape["type"] for shape in shapes]
    stray = pd.concat([zones, zones[:1].assign(zone="c", Longitude=0, Lat=0)], ignore_index=True)
    with pytest.raises(evplan.InputError, match=r"index 2.*km from the middle"):
        evplan.load("synthetic-15-zones", zones=stray)


def test_periods_keep_a_day_that_starts_late_and_must_match_their_length():
    table = evplan.load("synthetic-24-hours").periods
    late = table.assign(period=[f"{(6 + h) % 24}:00" for h in range(24)])
    assert evplan.load("synthetic-24-hours", periods=late).periods["period"][0] == "6:00"
    with pytest.raises(evplan.InputError, match="60 minutes apart"):
        evplan.load("synthetic-24-hours", periods=late, period_hours=0.5)


@pytest.mark.parametrize("limit", ["_MOST_BYTES", "_MOST_ROWS", "MOST_CELLS"])
def test_a_file_past_a_limit_is_refused(wu, monkeypatch, limit):
    monkeypatch.setattr(f"evplan.tables.formats.{limit}", 5)
    with pytest.raises(evplan.InputError, match="past the limit"):
        evplan.load(wu)


def test_what_a_setting_settled_stays_settled(tmp_path):
    (tmp_path / "o.csv").write_text("order,arrival_min,SOC,left,soh\n1,45730.5,90,0.2,-99.0\n")
    settings = {"units": {"arrival_min": "min"}, "columns": {"soc": "left"}, "missing": ["-99.0"]}
    read = evplan.load("wu-2017-table-3", orders={"file": tmp_path / "o.csv", **settings})
    assert list(evplan.load(read).orders.iloc[0]) == ["1", 45730.5, 0.2, 1]


@pytest.mark.parametrize("name", ["a\rb", "a\nb", "a\r\nb", 'a"\r"b', "a\u2028b", "a\x1ab"])
def test_an_id_with_a_line_break_survives_a_copy(tmp_path, name):
    orders = pd.DataFrame({"order": [name, "c"], "arrival_min": [0, 9], "soc": 0.3})
    evplan.load("wu-2017-table-3", orders=orders).save(tmp_path / "copy")
    assert list(evplan.load(tmp_path / "copy").orders["order"]) == [name, "c"]
