"""Zones from trips, sites on buses, stations from a register, and roads to draw."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import evplan

FILES = {
    "trips.tntp": "<NUMBER OF ZONES> 2\n<END OF METADATA>\n"
    "Origin 1\n 1 : 0.0; 2 : 30.0;\nOrigin 2\n 1 : 10;",
    "net.tntp": "<NUMBER OF ZONES> 2\n1 3 9 1.2 ;\n3 1 9 1.2 ;\n3 2 9 1.2 ;\n2 3 9 1.2 ;",
    "nodes.csv": "node,lon,lat\n3,8,50.01\n2,8,50.02\n1,8,50",
    "buses.csv": "bus,lon,lat\nhv,8,50\nlv,8,50.001\nend,8,50.02\nlost,,",
    "plots.csv": "name,latitude,longitude,max_sets\nA,50,8,4\nB,50.03,8,2",
    "register.csv": "lon,lat,n\n8,50.001,5\n8,50.002,6\n8,50.03,1\n8,51,50",
    "levels.csv": "kind,level,build_cost,visits_per_day,piles,waiting_places\n"
    "charge,S,1,1,4,0\ncharge,M,2,2,10,0\ncharge,L,3,3,20,0",
}


@pytest.fixture
def run(cli):
    for name, text in FILES.items():
        Path(name).write_text(text)
    return lambda line: cli("import", *line.split())


def test_a_tntp_city_needs_no_script(run):
    totals = "--total charge_vehicles=400 --total swap_vehicles=0"
    assert run(f"zones trips.tntp zones.csv --nodes nodes.csv {totals}").code == 0
    assert run("roads net.tntp km.csv --unit km --nodes nodes.csv --map roads.csv").code == 0
    city = evplan.load(
        "synthetic-15-zones", zones="zones.csv", distances="km.csv", roads="roads.csv"
    )
    assert city.zones[["lat", "charge_vehicles"]].to_numpy().tolist() == [[50, 300], [50.02, 100]]
    ends = city.roads[["from_lat", "to_lat"]].to_numpy().tolist()
    assert sorted(map(sorted, ends)) == [[50, 50.01], [50.01, 50.02]]


def test_a_site_takes_the_nearest_bus_that_is_allowed(run):
    ran = run("sites plots.csv sites.csv --buses buses.csv --skip-bus hv")
    sites = pd.read_csv("sites.csv")
    assert sites[["site", "bus", "max_sets"]].to_numpy().tolist() == [
        ["A", "lv", 4],
        ["B", "end", 2],
    ]
    assert sites["line_km"].tolist() == approx([0.111, 1.112])
    assert "1 of the buses have no place" in ran.out


def test_a_register_is_pooled_into_levels_and_the_rest_is_counted(run):
    ran = run("existing register.csv existing.csv --sites plots.csv --levels levels.csv --piles n")
    assert pd.read_csv("existing.csv").to_numpy().tolist() == [["A", "charge", "M", 11]]
    assert "leave out 2 piles of 12" in ran.out
    assert "over 10 km from every site" in ran.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("zones trips.tntp o.csv --zones 5", "--zones: is for points"),
        ("zones register.csv o.csv --nodes nodes.csv", "is for a TNTP trip table"),
        ("zones trips.tntp o.csv --nodes plots.csv", "no place for node '1'"),
        ("roads net.tntp o.csv --unit km --map m.csv", "--map needs --nodes"),
        ("roads net.tntp o.csv --unit km --nodes nodes.csv --map nodes.csv", "another CSV"),
        ("roads net.tntp o.csv --unit km --nodes nodes.csv --map buses.csv", "already exists"),
        ("sites plots.csv o.csv --buses buses.csv --skip-bus mv", "--skip-bus mv"),
        ("sites register.csv o.csv --buses buses.csv", "needs a column 'site'"),
        ("existing register.csv o.csv --sites plots.csv --levels levels.csv", "smallest level"),
    ],
)
def test_what_cannot_be_done_is_named_and_nothing_is_written(run, line, message):
    ran = run(line)
    assert (ran.code, message in ran.err, Path("o.csv").exists()) == (2, True, False), ran.err


def test_a_damaged_trip_table_names_its_line(run):
    Path("trips.tntp").write_text(FILES["trips.tntp"].replace("30.0", "-3"))
    assert "trips.tntp, line 4" in run("zones trips.tntp o.csv").err


def test_a_sites_own_numbers_keep_their_values(run):
    Path("plots.csv").write_text(
        "site;lon;lat;fixed_cost;bus\nA;8,001;50,002;120.000;old\nB;8,5;50,1;0,5;old"
    )
    ran = run("sites plots.csv sites.csv --buses buses.csv --decimal ,")
    assert pd.read_csv("sites.csv")["fixed_cost"].tolist() == [120_000, 0.5]
    assert "own bus gave way" in ran.out
