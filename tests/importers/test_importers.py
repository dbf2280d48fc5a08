import random
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csgraph
from scipy.sparse.csgraph import floyd_warshall

import evplan
from evplan import core
from evplan.core.files import locked
from evplan.importers import periods
from tests.shared import SHARED, needs_shared

EXPORTS = Path(__file__).parents[2] / "examples/exports"


@pytest.fixture
def run(cli):
    """Import `text`, and give the table and the command's answer."""

    def run(kind, text, options="", out="out.csv"):
        Path("in.csv").write_text(text)
        ran = cli("import", kind, "in.csv", out, "--json", *shlex.split(options))
        assert ran.code == 0, ran.err
        return pd.read_csv(out), ran.json

    return run


def hourly(day, hours, header="time,price (EUR/MWh)"):
    return header + "".join(f"\n{day} {h:02}:00,{10 * n}" for n, h in enumerate(hours))


def test_orders_account_for_every_row(run):
    text = (
        "Nr,Date,Start,SOC\n1,13/07/2025,09:30,40\n2,13/07/2025,08:00,25\n3,14/07/2025,08:00,25\n"
        "4,13/07/2025,?,25\n5,13/07/2025,10:00,\n6,13/07/2025,10:00,140\n2,13/07/2025,11:00,9"
    )
    table, answer = run("orders", text, "--time Date --time Start --id Nr --day 2025-07-13")
    assert table.to_numpy().tolist() == [[2, 480, 0.25], [1, 570, 0.4]]
    assert list(answer["dropped"].values()) == [1] * 5


def test_orders_from_energy_in_a_time_zone(run):
    text = "time,Energy (Wh)\n2025-07-01T23:30Z,30000\n2025-07-01T12:00Z,30000"
    options = "--energy Energy --battery-kwh 40 --timezone Europe/Berlin --day 2025-07-02"
    assert run("orders", text, options)[0].to_numpy().tolist() == [
        [1, 90, 0.25, "battery_kwh = 40"]
    ]


def test_swaps_are_a_mean_over_the_logs_days(run):
    text = "time,hub\n2025-01-01 08:10,A\n2025-01-01 08:50,A\n2025-01-01 9:00,A\n2025-01-02 08:00,B"
    swaps = run("swaps", text, "--where hub=A")[0].set_index("period")["swaps"]
    assert swaps[swaps > 0].to_dict() == {"08:00": 1, "09:00": 0.5}


@pytest.mark.parametrize(
    ("day", "hours", "around"),
    [
        ("2025-03-30", [0, 1, *range(3, 24)], ["01:00", "03:00", "04:00"]),
        ("2025-10-26", [0, 1, 2, *range(2, 24)], ["01:00", "02:00", "02:00 again"]),
    ],
)
def test_a_clock_change_sets_the_periods_for_every_column(run, day, hours, around):
    run("pv", hourly("2025-06-01", range(24), "time,pv (MW)"))
    table, _ = run("prices", hourly(day, hours))
    assert list(table["period"][1:4]) == around
    assert list(table["price"]) == pytest.approx(np.arange(len(hours)) / 100)
    assert list(table["pv_kw"]) == [10_000 * hour for hour in hours]
    shuffled = table.assign(swaps=1).sample(frac=1, random_state=0)
    assert (
        list(evplan.load("synthetic-24-hours", periods=shuffled).periods["period"][1:4]) == around
    )


def test_utc_times_give_the_local_day_of_25_hours(run):
    times = pd.date_range("2025-10-25", periods=72, freq="h", tz="UTC")
    text = "time,price" + "".join(f"\n{t.isoformat()},{n}" for n, t in enumerate(times))
    table, _ = run("prices", text, "--unit 1 --timezone Europe/Berlin --day 2025-10-26")
    assert list(table["price"]) == list(range(22, 47))


def test_resampling_keeps_the_energy_and_fills_a_short_gap(run):
    watts = np.arange(96) * 100.0
    rows = [f"{q // 4}:{q % 4 * 15:02},{-99 if q == 50 else w}" for q, w in enumerate(watts)]
    table, answer = run("pv", "A title\ntime,PV (W)\n" + "\n".join(rows))
    assert list(table["pv_kw"]) == pytest.approx(watts.reshape(24, 4).mean(axis=1) / 1000)
    assert answer["dropped"] == {"no reading": 1}


def test_hours_from_1_end_their_intervals(run):
    table, _ = run(
        "prices",
        "hour,price\n" + "\n".join(f"{h},{h}" for h in range(1, 25)),
        "--time hour --unit 1",
    )
    assert list(table["price"]) == list(range(1, 25))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (hourly("2025-06-02", [*range(10), *range(14, 24)]), "--fill-min 240"),
        (hourly("2025-06-02", range(20)), "The file ends there"),
        (hourly("2025-06-02", [*range(24), 7]), "row 26: an earlier row has the same time"),
        (hourly("2025-06-02", range(24), "time,price"), "Set --unit"),
        (hourly("03/04/2025", range(24)), "--dates"),
        (hourly("2025-06-02", range(24)) + "\n2025-06-03 00:00,1", "Choose one with --day"),
    ],
)
def test_a_doubtful_series_writes_nothing(cli, text, cause):
    Path("in.csv").write_text(text)
    ran = cli("import", "prices", "in.csv", "out.csv")
    assert (ran.code, cause in ran.err, Path("out.csv").exists()) == (2, True, False)


@pytest.mark.parametrize("kind", ["prices", "zones"])
def test_nothing_is_overwritten_unasked(cli, kind):
    Path("out.csv").write_text(before := "period,price\n1,5\n")
    file = EXPORTS / ("prices.csv" if kind == "prices" else "customers.csv")
    assert "--replace" in cli("import", kind, file, "out.csv").err
    assert Path("out.csv").read_text() == before


POINTS = "lon,lat,n\n10,50,1\n10.002,50,3\n10.2,50.1,12\n0,0,5\n50,10,1\nx,50,1"


def test_zones_are_weighted_centres(run):
    table, answer = run("zones", POINTS, "--zones 2 --weight n --total demand_kw=800")
    expected = [[1, 10.2, 50.1, 600, 0, 0], [2, 10.0015, 50, 200, 0.054, 0.107]]
    assert table.to_numpy() == pytest.approx(np.array(expected))
    assert sum(answer["dropped"].values()) == 3


def test_cells_count_kilometres_east_and_north(run):
    table, _ = run("cells", POINTS, "--cell-km 2 --weight n")  # 14.3 km east, 11.1 km north
    assert table[["col", "row", "traffic"]].to_numpy().tolist() == [[0, 0, 4], [7, 5, 12]]


def test_roads_agree_with_floyd_warshall(run):
    rng = np.random.default_rng(0)
    links = np.column_stack([rng.integers(12, size=(30, 2)), rng.integers(1, 9000, 30)])
    direct = np.full((12, 12), np.inf)
    np.minimum.at(direct, tuple(links.T[:2]), links[:, 2] / 1000)
    text = "from,to,length_m" + "".join(f"\n{a},{b},{m}" for a, b, m in links)
    table, _ = run("roads", text, "--one-way")
    expected, used = floyd_warshall(direct), np.unique(links[:, :2])
    assert list(table["km"]) == pytest.approx(expected[table["zone"], table["site"]])
    assert len(table) == np.isfinite(expected[np.ix_(used, used)]).sum()


def test_no_path_passes_through_a_tntp_zone(cli):
    links = "".join(f"{a} {b} 9 {km} ;\n" for a, b, km in ("121", "231", "145", "435"))
    Path("n.tntp").write_text(f"<NUMBER OF ZONES> 3\n<FIRST THRU NODE> 4\n~ a b c d ;\n{links}")
    assert cli("import", "roads", "n.tntp", "out.csv", "--unit", "km").code == 0
    assert pd.read_csv("out.csv").set_index(["zone", "site"])["km"][1, 3] == 10


def test_places_move_to_their_nearest_node(run):
    Path("nodes.csv").write_text("node,lon,lat\na,10,50\nb,10.1,50")
    Path("zones.csv").write_text("zone,lon,lat\nEast,10.09,50\nWest,10.01,50")
    table, _ = run("roads", "from,to,length (km)\na,b,9", "--zones zones.csv --nodes nodes.csv")
    assert list(table["km"]) == [0, 9, 9, 0]


DAMAGE = [b",", b";", b'"', b"\n", b"\0", b"\xff", b"-", b"%", b":", b"/", b"1e999", b"9" * 30, b""]
COMMANDS = {
    "sessions.csv": ["orders --time Arr --day 2025-03-30 --id Sess", "swaps --time Arr"],
    "prices.csv": ["prices", "prices --timezone Europe/Berlin --day 2025-03-30 --period-min 15"],
    "pv.csv": ["pv --time Date --time Time --value AC"],
    "customers.csv": ["zones --weight Cars", "cells --cell-km 1"],
    "plots.csv": ["roads --from Plot --to Lat --length Lon --unit km"],
}


def damaged(raw, rng):
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(raw) + 1)
        raw = raw[:at] + rng.choice(DAMAGE) + raw[at + rng.choice([0, 0, 1, 3, 40, 4000]) :]
    return raw


@pytest.mark.slow(keep="sessions|prices")
@pytest.mark.parametrize("name", COMMANDS)
def test_a_damaged_export_is_imported_or_refused(cli, name, seeds=range(25)):
    for seed in seeds:
        rng = random.Random(seed)
        Path("in.csv").write_bytes(damaged((EXPORTS / name).read_bytes(), rng))
        kind, *options = rng.choice(COMMANDS[name]).split()
        Path("out.csv").unlink(missing_ok=True)
        ran = cli("import", kind, "in.csv", "out.csv", *options)
        assert (ran.code, Path("out.csv").exists()) in [(0, True), (2, False)]


@pytest.mark.parametrize("case", ["wu-2017-table-3", "synthetic-15-zones", "synthetic-8-periods"])
def test_a_damaged_table_is_loaded_or_refused(tmp_path, case, seeds=range(60)):
    evplan.load(case).save(tmp_path)
    pd.read_csv(min(tmp_path.glob("*.csv"))).to_excel(tmp_path / "book.xlsx", index=False)
    files, refused = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}, 0
    for seed in seeds:
        rng = random.Random(seed)
        path = rng.choice(list(files))
        path.write_bytes(damaged(files[path], rng))
        book = {min(tmp_path.glob("*.csv")).stem: path} if path.suffix == ".xlsx" else {}
        try:
            evplan.load(tmp_path, **book)
        except evplan.InputError as error:
            refused += 1
            assert str(tmp_path) in str(error)
        path.write_bytes(files[path])
    assert refused


ENTSOE = "prices prices/entsoe_day_ahead_DE-AT-LU_2017.csv p.csv --time MTU --value Day-ahead"
DUNDEE = "session_logs/dundee_2018-07.csv p.csv --time 'Start Date' --time 'Start Time'"
FLEET = "--zones 8 --total charge_vehicles=2000 --total swap_vehicles=500"
PUBLIC = {
    "wu-2017-table-3 --set batteries=60 --set max_power_kw= --set orders=p.csv": [
        "orders session_logs/boulder_2019-10_11.csv p.csv --time Start_Date --energy Energy "
        "--battery-kwh 60 --day 2019-10-15"
    ],
    "wu-2017-table-3 --set orders=p.csv": [
        "orders desl_fast_charging/Session_data.csv p.csv --time Arrival --soc 'SOC arrival' "
        "--day 2023-04-22"
    ],
    "synthetic-24-hours --set periods=p.csv": [
        f"{ENTSOE} --day 2017-03-26",
        "pv pv/pvwatts_hourly.csv p.csv --time Month --time Day --time Hour --value AC "
        "--day 2017-03-26",
        f"swaps {DUNDEE}",
    ],
    "synthetic-24-hours --set periods=p.csv --set period_hours=1": [
        "pv pv/china_site1_50MW_2019-01_07.csv p.csv --time Time --value Power --day 2019-07-03 "
        "--scale 0.01",
        f"{ENTSOE} --day 2017-10-29",
        "swaps shenzhen_taxi/pickups.csv p.csv --time pickup --scale 0.02",
    ],
    "synthetic-15-zones --set zones=p.csv": [
        f"zones charged/shenzhen_stations.csv p.csv --weight total_volume {FLEET}"
    ],
    "synthetic-7x7 --set cells=p.csv --set cell_km=2 --set min_coverage=0": [
        "cells shenzhen_taxi/pickups.csv p.csv --cell-km 2 --land-price 100"
    ],
    "synthetic-15-zones --set distances=p.csv --set zones=zones.csv "
    "--set zones.columns.charge_vehicles=trips_from --set zones.units.charge_vehicles=0.02 "
    "--set zones.defaults.swap_vehicles=0": [
        "roads road_networks/ChicagoSketch_net.tntp p.csv --zones zones.csv"
    ],
}


@needs_shared
@pytest.mark.parametrize("solve", PUBLIC)
def test_public_exports_reach_a_plan(cli, solve):
    totals = SHARED / "data/road_networks/ChicagoSketch_zone_totals.csv"
    pd.read_csv(totals)[:20].to_csv("zones.csv", index=False)
    for line in PUBLIC[solve]:
        kind, file, *rest = shlex.split(line)
        ran = cli("import", kind, SHARED / "data" / file, *rest)
        assert ran.code == 0, ran.err
    ran = cli("solve", *solve.split(), "--method", "ga", "--evaluations", 500, "--json")
    assert ran.json["plan"]


@pytest.mark.parametrize("options", ["", "--unit %"])
def test_a_per_cent_sign_is_not_applied_twice(run, options):
    table, _ = run("orders", "time,soc\n08:00,40\n09:00,30\n10:00,20%", options)
    assert list(table["soc"]) == [0.4, 0.3, 0.2]


@pytest.mark.parametrize("total", ["lon=5", "cars=nan", "cars=-1", "cars=many", "cars="])
def test_a_total_is_an_amount_with_a_name_of_its_own(cli, total):
    ran = cli("import", "zones", EXPORTS / "customers.csv", "out.csv", "--total", total)
    assert (ran.code, "--total" in ran.err) == (2, True)


def test_shortest_paths_get_the_32_bit_indices_that_an_older_scipy_needs(run, monkeypatch):
    def dijkstra(graph, **options):
        assert graph.indices.dtype == graph.indptr.dtype == np.int32
        return csgraph.dijkstra(graph, **options)

    monkeypatch.setattr("evplan.importers.roads.dijkstra", dijkstra)
    assert run("roads", "from,to,length (km)\na,b,1\nb,c,2")[0]["km"].max() == 3


def test_an_import_holds_the_lock_from_reading_a_table_to_rewriting_it(run, monkeypatch):
    monkeypatch.setattr("evplan.core.files._MOST_WAIT_SECONDS", 0)
    steps = []

    def under_the_lock(step):
        def checked(*arguments, **options):
            with pytest.raises(evplan.InputError, match="lock"), locked(Path()):
                pass
            steps.append(step.__name__)
            return step(*arguments, **options)

        return checked

    run("prices", hourly("2025-06-11", range(24)))
    monkeypatch.setattr(periods, "_read", under_the_lock(periods._read))
    monkeypatch.setattr(core, "write_files", under_the_lock(core.write_files))
    table, _ = run("pv", hourly("2025-06-11", range(24), "time,pv (kW)"))
    assert steps[-2:] == ["_read", "write_files"]
    assert list(table) == ["period", "price", "pv_kw"]
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "out.csv"]
