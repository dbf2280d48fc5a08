"""The formulation's Params, its quantities, and its validity where pulls are faint."""

import itertools
import random
import re
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.swap_siting import formulation
from tests.oracles import swap_siting as oracle

SOURCE = Path(formulation.__file__).read_text(encoding="utf-8")
CASE = oracle.random_case(2)
CASE |= {
    "fleet": CASE["fleet"].assign(vehicles=[2e3, 2e4, 4e4]),
    "week": pd.DataFrame({"hour": range(168), "weight": [0, 1, 5, 2] * 42}),
    "stations": 2,
    "radius_km": 1,
    "min_spacing_km": 0,
    "min_coverage": 0,
    "target_coverage": 0.9,
    "overrange": 0.7,
    "outside_option": 0.1,
    "discount_rate": 0.07,
}
MARKET = CASE | {"demand_model": "market-share"}
RENAMED = {
    "stations": "station_count",
    "min_spacing_km": "spacing_km",
    "min_coverage": "least_coverage",
    "lanes": "lane_count",
    "batteries_per_station": "spares",
}
KEYS = {
    "stations": 3, "cell_km": 0.5, "radius_km": 1.4, "min_spacing_km": 1.9, "min_coverage": 1,
    "target_coverage": 0, "regional_share": 0.2, "km_per_week": 300, "season_factor": 1.5,
    "km_per_kwh": 6, "battery_kwh": 40, "usable_share": 0.6, "lanes": 5, "swap_min": 9,
    "swap_price": 130, "rent_per_month": 600, "weeks_per_month": 4, "battery_cost": 4e4,
    "battery_cycles": 900, "batteries_per_station": 9, "equipment_cost": 1e6, "land_m2": 50,
    "discount_rate": 0.2, "overrange": 0.1, "outside_option": 1, "life_years": 9,
    "energy_price": 0.5, "running_cost": 2e5,
}  # fmt: skip
COLUMNS = {"traffic": "cells", "land_price": "cells", "vehicles": "fleet", "weight": "week"}


def solved_with(tmp_path, case, param, value):
    """The result of a copy of the formulation in which one Param has another value."""
    pattern = rf"(m\.{param} = pyo\.Param\(\s*(?:m\.\w+,\s*)?initialize=).*?(,\s*doc=)"
    text, edits = re.subn(pattern, rf"\g<1>{value}\2", SOURCE)
    assert edits == 1
    (tmp_path / "model.py").write_text(text, encoding="utf-8")
    return evplan.solve(case, "exact", model=tmp_path / "model.py")


def assert_proven(result, best):
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (best and pytest.approx(best, rel=1e-6))
    assert not any("discarded" in note for note in result.notes)


def assert_edit_means(tmp_path, case, param, value, change):
    best = oracle.optimum(case | change)
    assert best != pytest.approx(oracle.optimum(case), rel=1e-4)
    assert_proven(solved_with(tmp_path, case, param, value), best)


def test_every_param_is_tested():
    models = map(evplan.build, (CASE, MARKET))
    names = {param.name for m in models for param in m.component_objects(pyo.Param)}
    assert names == {RENAMED.get(key, key) for key in KEYS} | {*COLUMNS, "pull", "steepest_slope"}


@pytest.mark.slow(keep="lanes|stations|radius")
@pytest.mark.parametrize(("key", "value"), KEYS.items())
def test_an_edited_param_acts_as_its_key_does(tmp_path, key, value):
    no_target = CASE | {"target_coverage": 0}
    case = {"outside_option": MARKET, "min_coverage": no_target}.get(key, CASE)
    assert_edit_means(tmp_path, case, RENAMED.get(key, key), value, {key: value})


@pytest.mark.parametrize(("column", "table"), COLUMNS.items())
def test_an_edited_param_acts_as_its_column_does(tmp_path, column, table):
    assert_edit_means(tmp_path, CASE, column, 9000, {table: CASE[table].assign(**{column: 9000})})


@pytest.mark.parametrize("case", [CASE, MARKET], ids=["paper", "market-share"])
def test_a_steeper_pull_acts_as_longer_distances_do(tmp_path, case):
    steeper = "{offset: exp(-20 * km[offset]) for offset in m.offsets}"
    assert_edit_means(tmp_path, case, "pull", steeper, {"cell_km": 14, "radius_km": 20})


def test_a_param_that_makes_every_swap_a_loss_is_refused(tmp_path):
    with pytest.raises(evplan.InputError, match="every swap is a loss"):
        solved_with(tmp_path, CASE, "battery_cycles", 1)


def wide_case(seed):
    """Cells so wide that a station pulls on its neighbours with 1e-3 to 1e-17."""
    rng = random.Random(-seed)
    km = rng.choice([3, 5, 7, 9, 10, 11, 12, 13, 14, 15, 20, 40])
    return oracle.random_case(seed) | {
        "cell_km": km,
        "radius_km": km * rng.choice([1, 1.5, 2, 3]),
        "min_spacing_km": km * rng.choice([0, 0, 1.3]),
        "stations": rng.choice([1, 2, 3]),
        "outside_option": rng.choice([0, 0, 1e-9, 1e-5, 1e-3, 0.1, 2]),
        "overrange": rng.choice([0, 0.7, 1]),
    }


@pytest.mark.parametrize(
    "case",
    [
        *map(wide_case, [*range(8), 50, 219, 481, 639, 652, 733, 891]),
        MARKET | {"cell_km": 800, "radius_km": 1600, "outside_option": 0},  # exp(-800) is 0
    ],
)
def test_every_bound_holds_on_wide_cells(case):
    best, proof = oracle.optimum(case), problem_for(evplan.load(case)).proof
    if case["cell_km"] > 700:  # where the oracle's own pulls underflow
        best = max(evplan.check(case, plan).objective for plan in buildable_plans(case))
    assert_proven(evplan.solve(case, "exact"), best)
    if best is not None:
        bounds = itertools.islice(proof.bounds(best - 0.2 * abs(best)), 30)
        assert min(proof.quick_bound(), *bounds) >= best - 1e-9 * abs(best)


def buildable_plans(case):
    return oracle.plans(case | {"cells": case["cells"].query("buildable")})


def coverage_of(case, plan):
    stations = [complex(at["col"], at["row"]) for at in plan["stations"]]
    cells = case["cells"]["col"] + 1j * case["cells"]["row"]
    km = [min(abs(cell - at) for at in stations) * case["cell_km"] for cell in cells]
    return sum(each <= case["radius_km"] for each in km) / len(km)


@pytest.mark.parametrize(
    ("rule", "cost"),
    [
        ("m.narrow = pyo.Constraint(expr=m.coverage <= 0.7)", lambda c: 1e99 * (c > 0.7)),
        ("m.extra_cost = 1e8 * m.coverage", lambda c: 1e8 * c),
    ],
)
def test_a_rule_cannot_gain_from_understating_coverage(tmp_path, rule, cost):
    (tmp_path / "model.py").write_text(f"{SOURCE}\n\ndef rules(m, data):\n    {rule}\n", "utf-8")
    score = oracle.scorer(CASE)
    best = max(score(p)[0] - cost(coverage_of(CASE, p)) for p in buildable_plans(CASE))
    assert -1e9 < best < oracle.optimum(CASE)
    assert_proven(evplan.solve(CASE, "exact", model=tmp_path / "model.py"), best)


def test_the_model_rounds_least_coverage_as_the_scorer_does():
    cells = CASE["cells"].iloc[[0] * 9].assign(col=range(9), row=0)
    case = CASE | {"cells": cells, "cell_km": 1, "min_coverage": 0.666666667}
    assert evplan.solve(case, "exact").status == "optimal"  # two stations reach 6 cells of 9
