"""Damaged and random files: each of our parsers gives a table or an InputError."""

import json
import random
import re
from contextlib import suppress

import pytest

import evplan
from evplan import InputError, importers
from evplan.tables import Layout, open_table, read_table, to_csv
from tests.importers import feeder_files

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow(keep=r"\[0\]")]
SEEDS = range(20)

ODD = ["", "0", "-1", "3", "1e308", "1e-320", "9" * 400, "NaN", "Inf", "null", "true", "é", "\n"]
ODD += [*"[](){}:;,'\"%=^*/", "...", "end", "mpc.bus", "[]"]
KEYS = ["time", "price", "zone", "lon", "lat", "unit", "units", "data", "columns", "index", "name"]
KEYS += ["type", "geometry", "coordinates", "properties", "features", "crs", "today", "tomorrow"]
KEYS += ["1", "2", "2025-06-11 08:00", "", "a.b", "schema", "entity_id", "utc_offset_seconds"]
VALUES = [None, True, 0, 1, -2.5, 50, 1e308, 10**400, float("nan"), "", "a", "\ud800", "/MWh"]
VALUES += ["Feature", "Point", "Polygon", "MultiPolygon", "2025-06-11 08:00", [], {}]
RING = [[10, 50], [11, 50], [11, 51]]
FEATURES = [
    {"type": "Feature", "id": n, "geometry": {"type": kind, "coordinates": coordinates},
     "properties": {"zone": n, "charge_vehicles": 1, "swap_vehicles": 1}}
    for n, (kind, coordinates) in enumerate([("Point", RING[0]), ("MultiPolygon", [[RING]])])
]  # fmt: skip


def document(rng, depth=4):
    if (kind := rng.random()) < 0.25 or not depth:
        return rng.choice(VALUES)
    if kind < 0.55:
        return [document(rng, depth - 1) for _ in range(rng.randrange(4))]
    return {key: document(rng, depth - 1) for key in rng.sample(KEYS, rng.randrange(4))}


def altered(rng, node, odds):
    """A copy in which a few values are anything."""
    if rng.random() < odds:
        return document(rng, 2)
    if isinstance(node, dict):
        return {k: altered(rng, v, odds) for k, v in node.items() if rng.random() > odds}
    return [altered(rng, each, odds) for each in node] if isinstance(node, list) else node


def damaged(rng, text):
    """The text with a few words or marks replaced. The ends hold most of a file's grammar."""
    words = re.findall(r"[\w.]+|[\s\S]", text)
    for _ in range(rng.randint(1, 3)):
        at = int(rng.betavariate(0.4, 0.4) * (len(words) - 1))
        words[at] = rng.choice([rng.choice(ODD), rng.choice(words), words[at] * 2])
    return "".join(words)


@pytest.mark.parametrize("seed", SEEDS)
def test_json_as_a_table(tmp_path, seed):
    rng, file = random.Random(seed), tmp_path / "in.json"
    tables = evplan.load("synthetic-15-zones")._tables()
    for _ in range(100):
        collection = {"features": FEATURES, "crs": {"properties": {"name": "EPSG:4326"}}}
        text = json.dumps(document(rng) if rng.random() < 0.7 else altered(rng, collection, 0.03))
        file.write_text(damaged(rng, text) if rng.random() < 0.1 else text, "utf-8")
        layout = Layout(file=file, sheet=rng.choice([None] * 8 + ["data", "0.data", "."]))
        with suppress(InputError):
            log = importers.Records.open(layout, "time", "price")
            assert len(log.measured("price", "--value", "price", "/MWh")) == len(log.kept)
        for table in (tables["zones"], tables["distances"]):
            with suppress(InputError):
                assert len(read_table(open_table(layout, table), table)[0])


def check_feeder(file, text):
    file.write_text(text, "utf-8")
    with suppress(InputError):
        feeder = importers.read_feeder(file)
        assert len(feeder.branches) == len(feeder.buses) - len(feeder.keys["substations"])
        assert (feeder.branches[["r_ohm", "x_ohm"]] >= 0).all(axis=None)
        assert "inf" not in to_csv(feeder.branches)


@pytest.mark.parametrize("seed", SEEDS)
def test_matpower(tmp_path, seed):
    rng, text = random.Random(seed), feeder_files.matpower(in_ohms=True) + feeder_files.CONVERSION
    for _ in range(40):
        check_feeder(tmp_path / "case.m", damaged(rng, text))


@pytest.mark.parametrize("seed", SEEDS)
def test_pandapower(tmp_path, seed):
    rng, tables = random.Random(seed), feeder_files.pandapower_tables()
    tables = {name: dict(list(rows.items())[:3]) for name, rows in tables.items()}
    tables["bus"][4] = {"vn_kv": 0.4}
    tables["line"].pop(2)
    rated = {"sn_mva": 1, "vn_hv_kv": 12.66, "vn_lv_kv": 0.4, "vk_percent": 5, "vkr_percent": 1}
    tap = {"tap_side": "lv", "tap_pos": 0, "tap_step_percent": 1}
    tables["trafo"] = {0: {"hv_bus": 3, "lv_bus": 4} | rated | tap}
    tables["shunt"] = {0: {"bus": 2, "p_mw": 0, "q_mvar": -0.1}}
    for _ in range(40):
        changed = {
            name: {
                at: {k: altered(rng, v, 0.02) for k, v in row.items()} for at, row in rows.items()
            }
            for name, rows in tables.items()
        }
        text = feeder_files.pandapower(changed)
        ways = [text, damaged(rng, text), json.dumps(altered(rng, json.loads(text), 0.03))]
        check_feeder(tmp_path / "net.json", rng.choice(ways))


@pytest.mark.parametrize("seed", SEEDS)
def test_tntp(cli, tmp_path, seed):
    rng = random.Random(seed)
    head = "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 1\n~ from to capacity length (km) ;\n"
    for _ in range(8):
        text = damaged(rng, head + "1 2 9 4 ;\n2 3 9 1.5 ;\n3 1 9 2 ;\n")
        (tmp_path / "net.tntp").write_text(text, "utf-8")
        assert cli("import", "roads", "net.tntp", "out.csv", "--replace").code in (0, 2)
