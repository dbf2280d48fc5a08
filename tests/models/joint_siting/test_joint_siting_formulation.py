"""An edit to a Param in a copy of the formulation acts as the same change to the instance does."""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import evplan
from evplan.models.joint_siting import formulation
from tests.oracles import joint_siting as oracle

ZONES = pd.DataFrame({"zone": ["y", "z"], "charge_vehicles": [90, 0], "swap_vehicles": [60, 20]})
SITES = pd.DataFrame({"site": ["a", "b"], "cost_factor": [1, 0.8]})
DRIVES = pd.DataFrame({"zone": list("yyzz"), "site": list("abab"), "km": [2, 25, 30, 4]})
LEVELS = pd.DataFrame(
    [
        ("charge", "S", 1e4, 45, 1, 2, None),
        ("charge", "L", 6e5, 140, 2, 2, None),
        ("swap", "S", 2e5, 45, None, None, None),
    ],
    columns=["kind", "level", "build_cost", "visits_per_day", "piles", "waiting_places", "site"],
)
# Its best plan has both a queue and diversion, so every Param matters and cuts are needed.
CASE = oracle.random_case(0) | {
    "zones": ZONES, "sites": SITES, "distances": DRIVES, "levels": LEVELS, "budget": None,
    "discount_rate": 0.08, "time_value": 80, "swap_price": 1.2, "charge_min": 25, "open_hours": 16,
    "lost_visit_cost": 100, "diversion_weight": 1,
}  # fmt: skip
SCALARS = [key for key, value in CASE.items() if isinstance(value, int | float)]
EDITS = [
    *((f"data.{key}", f"0.8 * data.{key}", {key: 0.8 * CASE[key]}) for key in SCALARS),
    ("limit", "3e5", {"budget": 3e5}),
    ("factors", "{'a': 2, 'b': 1}", {"sites": SITES.assign(cost_factor=[2, 1])}),
    ("km", "km | {('y', 'b'): 18}", {"distances": DRIVES.assign(km=[2, 18, 30, 4])}),
    (  # which needs links that the instance does not have
        "vehicles",
        "vehicles | {('z', 'charge'): 10}",
        {"zones": ZONES.assign(charge_vehicles=[90, 10])},
    ),
    ('offer["build_cost"]', "1e5", {"levels": LEVELS.assign(build_cost=1e5)}),
    ('offer["visits_per_day"]', "30", {"levels": LEVELS.assign(visits_per_day=30)}),
    ('offer["piles"]', "3", {"levels": LEVELS.assign(piles=3)}),
    ('offer["waiting_places"]', "0", {"levels": LEVELS.assign(waiting_places=0)}),
    (  # one station, and not its whole level
        'offer["piles"]',
        'offer["piles"] | {("a", "charge", "S"): 4}',
        {"levels": pd.concat([LEVELS, LEVELS[:1].assign(level="T", piles=4, site="a")])},
    ),
]


@pytest.fixture
def edited_optimum(tmp_path):
    def solve(case, old, new):
        text = Path(formulation.__file__).read_text(encoding="utf-8")
        assert text.count(f"initialize={old},") == 1
        text = text.replace(f"initialize={old},", f"initialize={new},")
        (tmp_path / "model.py").write_text(text, encoding="utf-8")
        result = evplan.solve(evplan.load(case, model=tmp_path / "model.py"), "exact")
        assert result.status in ("optimal", "infeasible")
        return result.objective

    return solve


@pytest.mark.slow(keep="budget|open_hours")
@pytest.mark.parametrize(("old", "new", "keys"), EDITS, ids=[edit[0] for edit in EDITS])
def test_an_edited_param_acts_as_its_key_does(edited_optimum, old, new, keys):
    expected = oracle.optimum(CASE | keys)
    assert expected != pytest.approx(oracle.optimum(CASE), rel=1e-5)
    assert edited_optimum(CASE, old, new) == pytest.approx(expected, rel=1e-6)


def test_an_edit_can_allow_a_pair_that_the_instance_forbids(edited_optimum):
    found = edited_optimum(CASE | {"distances": DRIVES[1:]}, "km", "km | {('y', 'a'): 2}")
    assert found == pytest.approx(oracle.optimum(CASE), rel=1e-6)


def test_the_named_costs_are_the_scorers_terms():
    case = CASE | {"levels": LEVELS.assign(piles=None, waiting_places=None)}
    result, m = evplan.solve(case, "exact"), evplan.build(case)
    for variable in (m.open, m.serve, m.divert):
        variable.set_values(dict.fromkeys(variable, 0))
    for station in result.plan["stations"]:
        m.open[station["site"], station["kind"], station["level"]] = 1
    for zone in result.tables["assignment"].to_dict("records"):
        for link in {(zone["zone"], kind, zone[kind]) for kind in m.kinds} & set(m.links):
            m.serve[link] = 1
            if link in m.divert:
                m.divert[link] = zone["share_diverted"]
    assert pyo.value(m.station_cost) == pytest.approx(result.terms["stations"])
    for name in ("driving_time", "charging_time", "energy", "diversion"):
        assert pyo.value(m.component(name)) == pytest.approx(result.terms[name])
        assert result.terms[name] > 0
