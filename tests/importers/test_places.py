"""The importers of points and roads, on files as GIS tools and routers write them."""

import itertools
import math
import random
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evplan
from tests.shared import SHARED, needs_shared


@pytest.fixture
def run(cli):
    """Import `text` beside other `files`. Give the table, if any, and all that the user is told."""

    def run(kind, text, options="", **files):
        for name, lines in {"in": text, **files}.items():
            Path(f"{name}.csv").write_text(lines, encoding="utf-8")
        named = [f"--{name}={name}.csv" for name in files]
        Path("out.csv").unlink(missing_ok=True)
        ran = cli("import", kind, "in.csv", "out.csv", *shlex.split(options), *named)
        assert (ran.code, Path("out.csv").exists()) in [(0, True), (2, False)]
        table = pd.read_csv("out.csv") if ran.code == 0 else None
        return table, ran.out if ran.code == 0 else f"refused: {ran.err}"

    return run


def csv(header, rows):
    return "\n".join([header, *(",".join(f'"{cell}"' for cell in row) for row in rows)])


def drives(table):
    return {(zone, site): km for zone, site, km in table.itertuples(index=False)}


KM_IN = {"km": 1, "m": 1e-3, "ft": 0.0003048, "mi": 1.609344}
HEADERS = ["x_{0},y_{0}", "X ({0}),Y ({0})", "Easting [{0}],Northing [{0}]", "utm_x_{0},utm_y_{0}"]


@pytest.mark.slow(keep=r"\[[01]\]")
@pytest.mark.parametrize("seed", range(30))
def test_known_places_in_any_unit(run, seed):
    rng = random.Random(seed)
    origin = rng.choice([(0, 0), (400, 5800), (-8240, 4970)])
    centres = np.array([(3, 4), (23, 9), (11, 31)]) + origin
    offsets = [(0.5, 0), (-0.5, 0), (0, 0.25), (0, -0.25)]
    unit, header = rng.choice(list(KM_IN)), rng.choice([*HEADERS, "x,y"])
    rows = [(*(c + o) / KM_IN[unit], 3 - n) for n, c in enumerate(centres) for o in offsets]
    rng.shuffle(rows)
    options = "--zones 3 --weight cars" + f" --unit {unit}" * (header == "x,y")
    table, told = run("zones", csv(f"{header.format(unit)},cars", rows), options)
    assert table[["x_km", "y_km"]].to_numpy() == pytest.approx(centres, abs=1e-5)
    assert list(table["weight"]) == [12, 8, 4]
    assert "warning" not in told


TOWN = [(10 + 0.013 * n, 50 + 0.002 * n * n) for n in range(8)]
UTM = [(400_000 + 900 * n, 5_800_000 + 200 * n * n) for n in range(8)]
SWAPPED = [point[::-1] for point in TOWN]


@pytest.mark.slow(keep="refused.*(metres|swapped)|Extent")
@pytest.mark.parametrize(
    ("header", "rows", "pattern"),
    [
        ("lng,lat", TOWN, r"Extent +6.\d+ km east by 10.9 km north, around 50.02\d+ N, 10.04\d+ E"),
        ("pickup_latitude,pickup_longitude", SWAPPED, "50.02.* N"),
        ("X,Y", TOWN, "warning.*read in degrees"),
        ("easting,northing", UTM, "6.3 km east(?s:.*)warning.*read in m"),
        ("x,y", UTM, "refused.*--unit"),
        ("x,y", [(1, 2), (5, 3), (9, 9)], "refused.*--unit"),
        ("x_km,y_km", UTM, "refused.*metres"),
        ("x_km,y_km", TOWN, "refused.*degrees"),
        ("lon,lat", UTM, "refused.*metres"),
        ("lon,lat", [(22.5, 114), (22.6, 114.1)], "refused.*swapped: give --lon 'lat'"),
        ("lon,lat", [(40.7, -74), (40.8, -73.9)], "warning.*swapped"),
        ("lon,lat", TOWN + SWAPPED[:2], "warning: 2 of the dropped rows, first row 10.*swapped"),
        ("lon,lat", TOWN + SWAPPED, "refused.*swapped"),
        ("lon,lat", TOWN + [(0, 0)] * 9, "Dropped 9 rows.*0, 0"),
        ("lon,lat", [*TOWN, (10, 51.5)], "warning: 1 of the points.*far"),
        ("a_lon,a_lat,b_lon,b_lat", [point * 2 for point in TOWN], "refused.*several pairs"),
    ],
)
def test_points_are_checked(run, header, rows, pattern):
    assert re.search(pattern, run("zones", csv(header, rows), "--zones 2")[1])


def test_cells_on_a_plane_follow_a_grid_and_tell_their_size(run):
    grid = [(col, row, 400 + col / 10, 5800 + row / 10) for col in range(6) for row in range(4)]
    table, _ = run("cells", csv("c,r,x_km,y_km", grid), "--cell-km 0.1 --land-price 1")
    assert table[["col", "row", "x_km", "y_km"]].to_numpy() == pytest.approx(np.array(grid))
    notes = evplan.load("synthetic-7x7", cells="out.csv", stations=1)._notes
    assert "Set cell_km = 0.1," in notes[0]
    assert "no point" in run("cells", csv("c,r,x_km,y_km", grid), "--cell-km 0.07")[1]


def by_enumeration(arcs, nodes):
    """The shortest of all the simple paths between each pair."""
    best = {(node, node): 0 for node in nodes}
    for count in range(2, len(nodes) + 1):
        for path in itertools.permutations(nodes, count):
            km = sum(arcs.get(pair, math.inf) for pair in itertools.pairwise(path))
            if km < best.get((path[0], path[-1]), math.inf):
                best[path[0], path[-1]] = km
    return best


# A header, and its codes for forwards, for both ways and for backwards.
SPELLINGS = [
    ("oneway", "yes", "no", "-1"),
    ("One-way?", "TRUE", "", "reverse"),
    ("is_oneway", "1.0", "0.0", "-1.0"),
    ("oneway", "[False, True]", "['no', 'no']", "['-1']"),
    ("oneway", "F", "B", "T"),
    ("ONEWAY", "FT", "", "TF"),
    ("direction", "forward", "both", "backward"),
    ("two_way", "no", "yes", "-1"),
]


@pytest.mark.slow(keep=r"\[[034]\]")
@pytest.mark.parametrize("seed", range(80))
def test_one_way_links_against_enumeration(run, seed):
    rng, arcs, rows = random.Random(seed), {}, []
    (header, *codes), unit = SPELLINGS[seed % len(SPELLINGS)], rng.choice(list(KM_IN))
    for way in [0, 1, 2, *rng.choices(range(3), k=6)]:
        (a, b), km = rng.choices("abcdef", k=2), rng.randint(0, 40) / 4
        rows.append((a, b, km / KM_IN[unit], codes[way]))
        for arc in [[(a, b)], [(a, b), (b, a)], [(b, a)]][way]:
            arcs[arc] = min(km, arcs.get(arc, math.inf))
    table, _ = run("roads", csv(f"from,to,length ({unit}),{header}", rows))
    nodes = {node for arc in arcs for node in arc}
    assert drives(table) == pytest.approx(by_enumeration(arcs, nodes))


EDGES = """u,v,key,osmid,oneway,reversed,length,geometry
1,2,0,"[7, 8]",False,"[False, True]",1500,"LINESTRING (10 50, 10.02 50)"
2,1,0,"[7, 8]",False,"[False, True]",1600,"LINESTRING (10.02 50, 10 50)"
2,3,0,9,True,True,2500,"LINESTRING (10.02 50, 10.05 50)"
2,3,1,10,True,False,2900,"LINESTRING (10.02 50, 10.05 50)"
3,1,0,11,True,False,4700,"LINESTRING (10.05 50, 10 50)"
"""
NODES = "osmid,y,x,street_count\n1,50,10,2\n2,50,10.02,3\n3,50,10.05,2\n4,50,10.001,0"
ZONES = "zone,lon,lat\nwest,10.001,50\neast,10.049,50"
FLAT_NODES = "id,x,y\n1,400000,5800000\n2,401430,5800000\n3,403570,5800000"


@pytest.mark.parametrize("columns", [None, ["u", "v", "key", "length"]])
def test_osmnx_edges_are_directed_and_in_metres(run, columns):
    Path("in.csv").write_text(EDGES)
    km = drives(run("roads", pd.read_csv("in.csv", usecols=columns).to_csv())[0])
    assert (km[1, 2], km[2, 1], km[2, 3], km[3, 2]) == (1.5, 1.6, 2.5, 6.2)


@pytest.mark.slow(keep="zone,lon|x_km")
@pytest.mark.parametrize(
    ("nodes", "zones"),
    [
        (NODES, ZONES),
        (NODES, "zone,node,lat,lng\nwest,1.0,,\neast,,50,10.049"),
        (FLAT_NODES, "zone,x_km,y_km\nwest,400.1,5800\neast,403.5,5800"),
        (FLAT_NODES, "zone,x,y\nwest,400100,5800000\neast,403500,5800000"),
    ],
)
def test_places_go_to_the_nearest_node_that_has_a_link(run, nodes, zones):
    table, told = run("roads", EDGES, nodes=nodes, zones=zones)
    assert list(table["km"]) == [0, 4, 4.7, 0]
    assert re.search(r"Zones .*0.\d\d km at most", told)
    assert "warning" not in told


@pytest.mark.slow(keep="refused.*row")
@pytest.mark.parametrize(
    ("zones", "options", "pattern"),
    [
        ("zone,lon,lat\na,50,10.001", "", "refused.*row 2.*swapped"),
        (f"{ZONES}\nlost,0,0", "", "refused.*row 4.*0, 0"),
        (f"{ZONES}\nfar,10,50.3", "", r"warning.*33.\d+ km in row 4"),
        (f"{ZONES}\nfar,10,50.6", "", r"refused.*66.\d+ km.*--snap-km"),
        ("zone,lon,lat\na,10,50.3\nb,10.05,50.3", "", r"refused.*33.\d+ km.*2 of 2"),
        (f"{ZONES}\nfar,10,50.3", "--snap-km 30", r"refused.*33.\d+ km"),
        (f"{ZONES}\nwest,10,50", "", "refused.*repeated"),
        ("zone,x_km,y_km\na,1,2", "", "refused.*nodes are in degrees"),
        (ZONES, "--unit km", "warning.*times the straight line"),
    ],
)
def test_places_off_the_roads(run, zones, options, pattern):
    assert re.search(pattern, run("roads", EDGES, options, nodes=NODES, zones=zones)[1])


def test_coordinates_that_are_not_used_are_named(run):
    assert "Give --nodes" in run("roads", EDGES, zones="zone,lon,lat\n1,10,50\n2,10.05,50")[1]


@pytest.mark.slow(keep="refused")
@pytest.mark.parametrize(
    ("text", "options", "pattern"),
    [
        ("from,to,length_km\na,b,1\nb,a,1\nb,c,2", "", "warning.*--one-way.*--two-way"),
        ("u,v,key,length\na,b,0,1000\nb,c,0,2000", "", "warning.*No link is listed in both"),
        ("from,to,length_km\na,b,1\nb,a,1\nb,c,2", "--two-way", "Drives +9 from"),
        ("from,to,length_km\na,b,1\nb,a,1\nb,c,2", "--one-way", "warning.*no path"),
        ("from,to,length_km,oneway\na,b,1,perhaps", "", "refused.*row 2.*which way"),
        ("from,to,length_km,dir\na,b,1,NE", "", "warning.*'dir' is not used"),
        ("from,to,length_km,sens\na,b,1,oui", "--direction sens", "1 one-way"),
        ("from,to,length_km\na,b,1500\nb,c,800", "", "warning.*metres"),
        ('from,to,length_m\na,b,"[20, 30]"', "", "refused.*list"),
    ],
)
def test_links_are_checked(run, text, options, pattern):
    assert re.search(pattern, run("roads", text, options)[1])


@needs_shared
@pytest.mark.slow
def test_a_public_raster_keeps_its_cells(cli):
    file = SHARED / "data/shenzhen_taxi/grid_500m.csv"
    assert (
        cli("import", "cells", file, "out.csv", "--cell-km", 0.5, "--weight", "pickups").code == 0
    )
    found, given = pd.read_csv("out.csv"), pd.read_csv(file).sort_values(["col", "row"])
    assert list(found["traffic"]) == list(given["pickups"])


def test_a_row_of_totals_is_no_point(run):
    text = "name,x_km,y_km,cars\na,1,2,5\nb,4,1,5\nc,7,9,2\nTotal,12,12,12"
    assert list(run("zones", text, "--zones 1 --weight cars")[0]["weight"]) == [12]


def test_tntp_nodes_get_their_unit_from_the_links(run):
    Path("n.tntp").write_text("node\tX\tY\t;\n1\t0\t0\t;\n2\t4700\t0\t;\n3\t11700\t0\t;")
    zones = "zone,x_km,y_km\nwest,0,0\neast,3.5,0"
    table, told = run("roads", EDGES, "--nodes n.tntp", zones=zones)
    assert (drives(table)["west", "east"], "'X' and 'Y', in ft" in told) == (4, True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_damaged_roads_and_places_are_imported_or_refused(run, seed):
    rng = random.Random(seed)
    damage = ["", "0", "-1", "nan", "1e999", "1e15", "x", "[", "0,0", "\n", "50", "lon", "1.234"]
    flat_zones = "zone,x,y\nwest,400100,5800000\neast,403500,5800000"
    for _ in range(10):
        files = [EDGES, *rng.choice([(NODES, ZONES), (FLAT_NODES, flat_zones)])]
        cells = re.split("([,\n])", files[at := rng.randrange(3)])
        for _ in range(rng.randint(1, 3)):
            cells[rng.randrange(0, len(cells), 2)] = rng.choice(damage)
        files[at] = "".join(cells)
        run("roads", files[0], nodes=files[1], zones=files[2])
        if at:
            run("cells", files[at], "--cell-km 1")
