from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import evplan
from evplan.edits import problem_for
from evplan.heuristics import HEURISTICS
from evplan.models.charge_scheme import UnderWay, formulation
from evplan.solvers import Milp

WU = evplan.load("wu-2017-table-3", max_power_kw=450)  # a limit that the optimum keeps


def copied(cli, case, old, new, *options):
    assert cli("init", case, "mine", "--model", *options).code == 0
    text = Path("mine/model.py").read_text(encoding="utf-8")
    assert text.count(old) == 1
    Path("mine/model.py").write_text(text.replace(old, new), encoding="utf-8")
    return evplan.load("mine", model="mine/model.py")


def column(table, name, values):
    """The text of a column in the formulation, the text that replaces it, and the same as keys."""
    changed = getattr(WU, table).assign(**{name: values})
    by_id = changed.set_index(table[:-1])[name].to_dict()
    return f'{table}["{name}"]', repr(by_id), {table: changed}


EDITS = {
    "arrival_min": column("orders", "arrival_min", WU.orders["arrival_min"] * 2),
    "soc": column("orders", "soc", 0.6),
    "soh": column("orders", "soh", 0.6),
    "charger_kw": column("chargers", "power_kw", [140, 60, 45, 30]),
    "full_charge_min": column("chargers", "full_charge_min", [40, 80, 120, 160]),
    "damage": column("chargers", "damage", [1, 0.1, 0.5, 0.2]),
    "installed": column("chargers", "count", [1, 9, 9, 9]),
    "batteries": ("data.batteries", "30", {"batteries": 30}),
    "power_limit_kw": ("data.max_power_kw", "360", {"max_power_kw": 360}),
    "energy_limit_kwh": ("data.max_energy_kwh", "1620", {"max_energy_kwh": 1620}),
}


def test_every_param_has_an_edit():
    assert {each.name for each in evplan.build(WU).component_objects(pyo.Param)} == EDITS.keys()


@pytest.mark.parametrize("param", EDITS)
def test_an_edited_param_is_the_same_as_a_changed_key(cli, param):
    old, new, keys = EDITS[param]
    copy = copied(cli, "wu-2017-table-3", old, new, "--set", "max_power_kw=450")
    edited = evplan.solve(copy, "exact")
    assert edited.status == "optimal"
    assert edited.objective == pytest.approx(
        evplan.solve(evplan.load(WU, **keys), "exact").objective
    )
    assert edited.objective != pytest.approx(9 + 7 / 9)


@pytest.mark.slow(keep="exact|ga")
@pytest.mark.parametrize("method", ["exact", "auto", "ga", "idde", "idea-mcs"])
def test_an_edited_objective_changes_every_methods_answer(cli, method):
    edit = "m.lowest_stock + m.damage_avoided", "100 - m.mean_damage"
    result = evplan.solve(copied(cli, "wu-2017-table-3", *edit), method, evaluations=30)
    damage = evplan.check(WU, result).measures["mean_damage"]
    assert result.objective == pytest.approx(100 - damage)
    assert damage == 0 or method in HEURISTICS
    result.save("out")
    assert "scored by" in Path("out/report.html").read_text(encoding="utf-8")


def test_an_edited_constraint_binds_in_place_of_ours_and_keeps_its_name(cli):
    copied(cli, "synthetic-100-orders", "<= m.power_limit_kw", "<= 3 * m.power_limit_kw")
    model = "--model", "mine/model.py"
    loose = cli("solve", "mine", *model, "--out", "out", "--json").json
    expected = evplan.solve(evplan.load("mine", max_power_kw=7200)).objective
    assert loose["objective"] == pytest.approx(expected)
    assert cli("check", "mine", "out/result.json").code == 1
    tight = cli("check", "mine", "out/result.json", *model, "--set", "max_power_kw=999", "--json")
    assert {each["constraint"] for each in tight.json["violations"]} == {"max_power_kw"}


def test_power_is_right_after_every_arrival_with_ties_full_batteries_and_charges_under_way():
    rng = np.random.default_rng(0)
    arrival, soc = rng.integers(0, 120, 200), rng.choice([0.2, 0.6, 1], 200, p=[0.6, 0.37, 0.03])
    orders = pd.DataFrame({"order": range(200), "arrival_min": arrival, "soc": soc})
    data = evplan.load(WU, orders=orders, batteries=300, max_power_kw=None, max_energy_kwh=None)
    m = formulation.build(data, under_way=UnderWay(np.array([0]), np.array([20.5]), np.inf))
    choice, chargers = rng.integers(4, size=200), data.chargers
    plan = {(str(o), chargers["charger"][c]): 1 for o, c in enumerate(choice)}
    milp = Milp(m)
    milp.load(milp.solve(seconds=60, fixed={"use": plan}).solution)
    finish = arrival + (1 - soc) * chargers["full_charge_min"].to_numpy()[choice]
    kw = chargers["power_kw"].to_numpy()[choice]
    expected = [kw[(arrival <= t) & (t + 1e-9 < finish)].sum() + 90 * (t < 20.5) for t in arrival]
    assert [pyo.value(m.power_kw[o]) for o in m.orders] == pytest.approx(expected)


def test_power_stays_sparse_when_nothing_finishes_before_the_last_arrival():
    orders = pd.DataFrame({"order": range(600), "arrival_min": np.arange(600) / 100, "soc": 0.2})
    m = evplan.build(evplan.load(WU, orders=orders, batteries=600))
    assert len(generate_standard_repn(m.power_kw["0"]).linear_vars) < 300


def test_the_bound_on_power_is_reached_where_every_charge_is_alike():
    problem = problem_for(evplan.load(WU, chargers=WU.chargers[:1]))
    usage = problem.scorer.quantities(
        [{"chargers": dict.fromkeys(WU.orders["order"], "ultra-fast")}]
    )
    assert list(problem.model.space.quantities["power_kw"].high) == list(usage.power_kw[0])
