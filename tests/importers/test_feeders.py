import json
import math
import re
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

import evplan
from evplan.importers import read_feeder
from evplan.importers.feeders.radial import peak_flow
from evplan.models.bilevel_allocation.feeder import Feeder
from tests.importers.feeder_files import (
    CONVERSION,
    KV,
    MVA,
    matpower,
    pandapower,
    pandapower_tables,
)

PER_UNIT, IN_OHMS, TABLES = matpower(), matpower(in_ohms=True), pandapower_tables()


def net(**more):
    return pandapower({name: TABLES.get(name, {}) | more.get(name, {}) for name in TABLES | more})


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "case").write_text(text)
        return read_feeder(tmp_path / "case", **options)

    return read


@pytest.mark.parametrize(
    "text", [PER_UNIT, IN_OHMS + CONVERSION, net()], ids=["per-unit", "ohms", "pandapower"]
)
def test_the_33_bus_feeder_comes_back_with_its_published_losses(cli, text):
    Path("case").write_text(text)
    answer = cli("import", "feeder", "case", "out", "--json").json
    assert answer["summary"]["Losses"].startswith("202.68 kW")
    assert (sum(answer["dropped"].values()), answer["warnings"]) == (2, [])
    case = evplan.load("ieee-33-bus")
    files = {"buses": "out/buses.csv", "branches": "out/branches.csv"}
    made = evplan.load(case, **answer["keys"] | files)
    pd.testing.assert_frame_equal(made.buses, case.buses)
    pd.testing.assert_frame_equal(made.branches, case.branches)
    assert (made.substations, made.base_kv, made.substation_pu) == (["1"], KV, 1)


def test_neither_table_is_written_unless_both_are(cli):
    Path("case.m").write_text(PER_UNIT)
    Path("out/branches.csv").mkdir(parents=True)
    for more in ([], ["--replace"]):
        assert cli("import", "feeder", "case.m", "out", *more).code == 2
        assert not Path("out/buses.csv").exists()


@pytest.mark.parametrize("foot", ["", "%{\n" + CONVERSION + "%}", "return\n" + CONVERSION])
def test_ohms_and_kw_that_nothing_converts_are_refused(cli, foot):
    Path("case.m").write_text(IN_OHMS + foot)
    ran = cli("import", "feeder", "case.m", "out")
    assert (ran.code, "Check the units" in ran.err, Path("out").exists()) == (2, True, False)


GENERATOR = "mpc.gen = [1 0 0 0 0 1 1 1; 18 0.05 0.01 0 0 1 1 1];"
REFUSED = {
    "line 76: `if x` is not read": PER_UNIT + "if x\n mpc.baseMVA = 1;\nend",
    "line 76.*'scale_load'": PER_UNIT + "mpc = scale_load(2, mpc);",
    "row 2 has 1 values": PER_UNIT + "mpc.gen = [1 2; 3];",
    "never closed": PER_UNIT[:-4],
    "row 3 of branch: there is no bus 99": PER_UNIT + "mpc.branch(3, 2) = 99;",
    "row 2 of bus, column Pd": PER_UNIT + "mpc.bus(2, 3) = 1/0;",
    "no slack bus": PER_UNIT + "mpc.bus(1, 2) = 1;",
    "loop 2 - 3 - 4 - 5 - 6 - 7 - 8 - 21 - 20 - 19 - 2": PER_UNIT + "mpc.branch(33, 11) = 1;",
    "between two substations (1 - 2 - 3|3 - 2 - 1)": PER_UNIT + "mpc.bus(3, 2) = 3;",
    "bus 18 controls its voltage.*--without generators": PER_UNIT
    + f"{GENERATOR} mpc.bus(18, 2) = 2;",
    "row 5 of branch has a ratio of 1.05.*--without taps": PER_UNIT + "mpc.branch(5, 9) = 1.05;",
    "row 5 of branch.*negative": PER_UNIT + "mpc.branch(5, 4) = -1;",
    "--base-kv": PER_UNIT + "mpc.bus(:, 10) = 0;",
    "meshed": net(switch={33: {"bus": 18, "element": 33, "et": "l", "closed": True}}),
    "motor 0.*--without motor": net(motor={0: {"bus": 3}}),
    "load 0, column 'p_mw'": net(load={0: {"bus": 3, "p_mw": "much"}}),
    "not a network": '{"data": []}',
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_the_tables_cannot_hold_is_refused_by_name(read, cause):
    with pytest.raises(evplan.InputError, match=cause):
        read(REFUSED[cause])


def test_generators_and_shunts_change_the_load_unless_left_out(read):
    text = PER_UNIT + GENERATOR + "mpc.bus(18, 6) = 0.3; mpc.branch(17, 5) = 0.002;"
    feeder = read(text)
    assert feeder.buses.iloc[17].tolist() == ["18", 90 - 50, 40 - 10 - 300 - MVA]
    assert re.search("Generators.*Shunts", " ".join(feeder.warnings))
    assert read(text, without=["generators", "shunts"]).buses.iloc[17].tolist() == ["18", 90, 40]


def test_parallel_lines_are_one_that_is_full_when_the_first_is(read):
    lines = "mpc.branch(1, 3:6) = [1 1 0 4]; mpc.branch(33, :) = [2 1 3 3 0 1 0 0 0 0 1];"
    first = read(PER_UNIT + lines).branches.iloc[0]
    assert [first["r_ohm"], first["max_kw"]] == pytest.approx([0.75 * KV**2 / MVA, 4000])


def test_buses_that_nothing_feeds_are_left_out_with_a_warning(read):
    feeder = read(PER_UNIT + "mpc.branch(16, 11) = 0;")
    assert len(feeder.buses) == 31
    assert "17, 18, so 150.0 kW" in feeder.warnings[0]


def test_one_of_two_substations(read):
    text = PER_UNIT + "mpc.branch(16, 11) = 0; mpc.bus(18, [2 8]) = [3 1.02];"
    with pytest.raises(evplan.InputError, match="--substation"):
        read(text)
    feeder = read(text, substations=["18"])
    assert (list(feeder.buses["bus"]), feeder.keys["substation_pu"]) == (["17", "18"], 1.02)


def test_a_substations_transformer_is_an_impedance_behind_its_tapped_voltage(read):
    rated = {"sn_mva": 10, "vn_hv_kv": 110, "vn_lv_kv": KV, "vk_percent": 5, "vkr_percent": 3}
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 2}
    text = net(
        bus={0: {"vn_kv": 110}, 34: {"vn_kv": KV}},
        ext_grid={0: {"bus": 0, "vm_pu": 1}},
        trafo={0: {"hv_bus": 0, "lv_bus": 34} | rated | tap},
        switch={99: {"bus": 34, "element": 1, "et": "b", "closed": True}},
    )
    feeder = read(text)
    branches = feeder.branches.set_index(["from_bus", "to_bus"])
    ohms = KV**2 / 10
    assert branches.loc["0", "34"].tolist()[:2] == pytest.approx([0.03 * ohms, 0.04 * ohms])
    assert branches.loc[("0", "34"), ["max_kva", "by_current"]].tolist() == [10_000, True]
    assert branches.loc["34", "1"].tolist()[:2] == [0, 0]
    assert math.isclose(feeder.keys["substation_pu"], 1 / 0.96)
    assert read(text, without=["taps"]).keys["substation_pu"] == 1


def with_table(text, name, columns, index, data):
    whole = json.loads(text)
    split = {"columns": columns, "index": index, "data": data}
    whole["_object"][name] = {"_class": "DataFrame", "_object": json.dumps(split)}
    return json.dumps(whole)


def test_only_the_tables_that_are_read_must_be_as_we_expect(read):
    text = with_table(net(), "group", ["element_type"], [0, 0], [["bus"], ["load"]])
    text = with_table(text, "profile", ["p_kw"], ["noon"], [[7]])
    text = with_table(text, "chargers", ["bus"], [0, 0], [["north"], [None]])
    pd.testing.assert_frame_equal(read(text, without=["chargers"]).buses, read(net()).buses)
    with pytest.raises(evplan.InputError, match="load 4: the index is repeated"):
        read(with_table(net(), "load", ["bus", "p_mw"], [4, 4], [[2, 0.1], [3, 0.1]]))


def test_own_columns_float_indexes_and_numpy_numbers_change_nothing(read):
    text = net(load={1: TABLES["load"][1] | {"p_kw": 100, "const_year": "1970s"}})
    text = with_table(text, "bus", ["vn_kv"], [*map(float, range(1, 34))], [[KV]] * 33)
    text = text.replace('"f_hz": 50', '"f_hz": {"_class": "float64", "_object": 50.0}')
    feeder = read(text)
    pd.testing.assert_frame_equal(feeder.buses, read(net()).buses)
    assert not feeder.warnings


def behind_a_tap(**cells):
    rated = {"sn_mva": 10, "vn_hv_kv": 110, "vn_lv_kv": KV, "vk_percent": 5, "vkr_percent": 3}
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2}
    trafo = {"hv_bus": 0, "lv_bus": 1} | rated | tap | cells
    return net(bus={0: {"vn_kv": 110}}, ext_grid={0: {"bus": 0, "vm_pu": 1}}, trafo={0: trafo})


@pytest.mark.parametrize("blank", ["tap_neutral", "tap_step_percent", "tap_changer_type"])
def test_a_tap_that_pandapower_does_not_move_stays_and_is_named(read, blank):
    feeder = read(behind_a_tap(**{blank: None}))
    assert feeder.keys["substation_pu"] == 1
    assert f"trafo 0 has no {blank}" in feeder.warnings[0]


def test_a_tap_from_a_table_is_refused_even_with_no_neutral_position(read):
    with pytest.raises(evplan.InputError, match="from a table"):
        read(behind_a_tap(tap_neutral=None, tap_pos=0, tap_dependency_table=True))


def test_a_loading_limit_of_0_is_no_limit(read):
    line = TABLES["line"][0] | {"max_i_ka": 0.3, "max_loading_percent": 0}
    rated = TABLES["line"][1] | {"max_i_ka": 0.3}
    assert math.isnan(read(net(line={0: line, 1: rated})).branches["max_kw"][0])


def test_the_imports_power_flow_is_the_instances(read):
    feeder = read(PER_UNIT + "mpc.branch(16, 11) = 0; mpc.bus(18, 2) = 3;")  # two substations
    case = evplan.load("ieee-33-bus", buses=feeder.buses, branches=feeder.branches, **feeder.keys)
    kva = (case.buses["load_kw"] + 1j * case.buses["load_kvar"]).to_numpy()
    found, right = peak_flow(feeder), Feeder(case).solve(kva[:, None])
    assert found.voltage_pu == pytest.approx(right.voltage_pu[:, 0], abs=1e-9)
    assert found.losses_kw == pytest.approx(right.losses_kw[0])


def test_the_memory_for_a_chain_grows_as_its_length_does(cli):
    def peak_bytes(count):
        line = {"length_km": 1 / count, "r_ohm_per_km": 1, "x_ohm_per_km": 1}
        tables = {
            "bus": {bus: {"vn_kv": KV} for bus in range(count)},
            "load": {0: {"bus": count - 1, "p_mw": 1}},
            "line": {bus: line | {"from_bus": bus - 1, "to_bus": bus} for bus in range(1, count)},
            "ext_grid": {0: {"bus": 0, "vm_pu": 1}},
        }
        Path("chain.json").write_text(pandapower(tables))
        tracemalloc.start()
        try:
            assert cli("import", "feeder", "chain.json", "out", "--replace").code == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(2)  # imports the modules
    assert peak_bytes(1000) < 6 * peak_bytes(250)


@pytest.mark.parametrize(("degrees", "is_kept"), [(0.009, True), (1, False)])
def test_coordinates_are_kept_unless_they_are_a_diagrams(read, degrees, is_kept):
    ends = {row["to_bus"]: row for row in TABLES["line"].values() if row.get("in_service", True)}
    north = {1: 50.0}
    for bus in sorted(ends):
        north[bus] = north.get(ends[bus]["from_bus"], 50) + degrees * ends[bus]["length_km"]
    geo = {bus: json.dumps({"coordinates": [8, lat]}) for bus, lat in north.items()}
    buses = {bus: row | {"geo": geo.get(bus)} for bus, row in TABLES["bus"].items()}
    assert ("lat" in read(net(bus=buses)).buses) == is_kept
