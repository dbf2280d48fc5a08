"""Edits to a copy of the formulation take effect, in its rows and in its cuts."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.bilevel_allocation import formulation
from evplan.solvers import Milp
from tests.oracles import bilevel_allocation as oracle

SOURCE = Path(formulation.__file__).read_text(encoding="utf-8")
# The profitable site, a, is the far one on the feeder. Both zones like b best.
TOWN = evplan.load(
    oracle.random_case(1),
    zones=pd.DataFrame({"zone": ["y", "z"], "demand_kw": 90}),
    sites=pd.DataFrame(
        {"site": ["a", "b"], "bus": ["3", "2"], "markup": [0.3, 0], "max_sets": [2, 1]}
    ).assign(line_km=0.5, fixed_cost=1e4, land_cost_per_set=1e3, wait_min=2),
    distances=pd.DataFrame({"zone": list("yyzz"), "site": list("abab"), "km": [4, 1, 6, 4.5]}),
    buses=pd.DataFrame(
        {"bus": list("123"), "load_kw": 100, "load_kvar": 50, "max_kw": [280, 200, 280]}
    ),
    branches=pd.DataFrame(
        {"from_bus": list("12"), "to_bus": list("23"), "r_ohm": 6, "x_ohm": 4, "max_kw": 600}
    ),
    min_pu=0.944,  # two sets at a leave 0.9449
    annual_budget=None,
    discount_rate=0.08,
)
# One set at each site: the zones compete for b, so their satisfaction decides the income.
CROWDED = evplan.load(TOWN, sites=TOWN.sites.assign(max_sets=1))

# A Param, the key or column that it comes from, and a value that changes the optimum.
EDITS = [
    ("max_sets", "sites.max_sets", [1, 1]),
    ("set_kw", "set_kw", 180),
    ("fixed_cost", "sites.fixed_cost", [5e4, 0]),
    ("land_cost", "sites.land_cost_per_set", [5e4, 0]),
    ("set_cost", "set_cost", 0),
    ("quadratic_cost", "set_cost_quadratic", 0),
    ("operating_cost", "operating_cost_per_set", 0),
    ("line_km", "sites.line_km", [3, 1]),
    ("line_cost", "line_cost_per_km", 0),
    ("discount_rate", "discount_rate", 0),
    ("life_years", "life_years", 5),
    ("line_life_years", "line_life_years", 5),
    ("yearly_budget", "annual_budget", 100),
    ("demand_kw", "zones.demand_kw", [0, 70]),
    ("charging_share", "hours.charging_share", [1, 1.2]),
    ("buy_price", "hours.buy_price", [0.1, 0.2]),
    ("sell_price", "hours.sell_price", [2, 3]),
    ("markup", "sites.markup", [0, 0.3]),
    ("km", "distances.km", [1, 2, 3, 4]),
    ("speed_kmh", "speed_kmh", 50),
    ("wait_min", "sites.wait_min", [9, 1]),
    ("time_value", "time_value", 5),
    ("kwh_per_visit", "kwh_per_visit", 50),
    ("tolerance_min", "tolerance_min", 14),
    ("gain_exponent", "gain_exponent", 0.1),
    ("loss_exponent", "loss_exponent", 1),
    ("loss_aversion", "loss_aversion", 9),
    ("bus", "sites.bus", ["2", "2"]),
    ("efficiency", "efficiency", 0.8),
    ("power_factor", "power_factor", 0.8),
    ("load_kw", "buses.load_kw", [100, 140, 100]),
    ("load_kvar", "buses.load_kvar", [50, 100, 100]),
    ("load_share", "hours.load_share", [1, 1]),
    ("simultaneous_rate", "simultaneous_rate", 0.9),
    ("bus_max_kw", "buses.max_kw", [280, 280, 200]),
    ("r_ohm", "branches.r_ohm", [7, 7]),
    ("x_ohm", "branches.x_ohm", [6, 6]),
    ("branch_max_kw", "branches.max_kw", [600, 285]),
    ("base_kv", "base_kv", 9.5),
    ("substation_pu", "substation_pu", 0.99),
    ("min_pu", "min_pu", 0.946),
]
SATISFACTION = {"tolerance_min", "gain_exponent", "loss_exponent", "loss_aversion"}


@pytest.fixture
def edited(tmp_path):
    def load(case, old, new, **keys):
        assert SOURCE.count(old) == 1
        (tmp_path / "model.py").write_text(SOURCE.replace(old, new), encoding="utf-8")
        return evplan.load(case, model=tmp_path / "model.py", **keys)

    return load


def optimum(instance):
    result = evplan.solve(instance, "exact")
    assert result.status in ("optimal", "infeasible")
    return result.objective and pytest.approx(result.objective)


def solved(m, cuts, data):
    """A model's optimum under its cuts, without the overhead of a run."""
    m.cut = pyo.ConstraintList()
    while (solution := (milp := Milp(m)).solve(seconds=60).solution) is not None:
        milp.load(solution)
        if not [m.cut.add(row) for row in cuts(m, data)]:
            return pyo.value(m.income)
    return None


@cache
def unedited(crowded):
    return optimum(CROWDED if crowded else TOWN)


def declaration(param):
    """The text of a Param, up to the end of its `initialize=`."""
    return re.search(rf"m\.{param} = pyo\.Param\(.*?initialize=[^,]+", SOURCE)[0]


@pytest.mark.slow(keep="budget|min_pu|set_kw")
@pytest.mark.parametrize(("param", "key", "value"), EDITS, ids=[each[0] for each in EDITS])
def test_editing_a_param_is_the_same_as_changing_its_key(edited, param, key, value):
    case, (name, _, column) = CROWDED if param in SATISFACTION else TOWN, key.partition(".")
    changed = {name: getattr(case, name).assign(**{column: value}) if column else value}
    if column:
        value = dict(zip(formulation.both_levels(case).component(param), value, strict=True))
    old = declaration(param)
    copy = {}
    exec(SOURCE.replace(old, f"{old.rpartition('=')[0]}={value!r}"), copy)
    expected = optimum(evplan.load(case, **changed))
    assert solved(copy["build"](case), copy["cuts"], case) == expected != unedited(case is CROWDED)


def test_only_the_cuts_hold_the_highest_voltage(edited):
    assert optimum(edited(TOWN, "initialize=data.max_pu", "initialize=0.99")) is None


def test_the_cuts_follow_a_looser_voltage_limit(edited):
    copy = edited(TOWN, "initialize=data.min_pu", "initialize=0.8", min_pu=0.946)
    assert optimum(copy) == unedited(False)


def test_an_approximation_follows_an_edited_param(edited):
    copy = edited(TOWN, declaration("fixed_cost"), declaration("fixed_cost") + " | {'a': 1e6}")
    milp = Milp(m := next(problem_for(copy).proof.approximations()))
    milp.load(milp.solve(seconds=60).solution)
    assert pyo.value(m.yearly_cost) > 1e5


def test_the_cuts_do_not_bring_back_a_bus_capacity_that_was_removed(edited):
    tight = evplan.load(TOWN, buses=TOWN.buses.assign(max_kw=200))
    copy = edited(tight, "if m.bus_max_kw[b] == math.inf:", "if True:")
    assert optimum(copy) == unedited(False) != optimum(tight)


@pytest.mark.parametrize("short_kw", [1e-3, 1e-5, 1e-6])
def test_a_bus_that_is_barely_too_small_still_gives_a_proof(short_kw):
    def with_limit(kw):
        return evplan.load(TOWN, buses=TOWN.buses.assign(max_kw=kw))

    assert optimum(with_limit(270 - short_kw)) == optimum(with_limit(200))


@pytest.mark.parametrize(
    ("old", "new"),
    [("<= m.installed_kw[s]", "<= 2 * m.installed_kw[s]"), ("== m.demand_kw[z]", "== 45")],
)
def test_the_tightening_rows_follow_looser_drivers(edited, old, new):
    assert evplan.solve(edited(TOWN, old, new), "exact").plan == {"sets": {"a": 1}}


def test_an_edit_that_voids_the_multiplier_bounds_is_refused(edited):
    extra = "    m.drivers.cap = pyo.Constraint(expr=m.drivers.flow_kw['y', 'a'] <= 5)\n"
    with pytest.raises(evplan.InputError, match=r"model\.py, line \d+: price_bounds holds only"):
        evplan.solve(edited(TOWN, "    m.takings =", f"{extra}    m.takings ="))


@pytest.mark.parametrize(
    "edit",
    [
        "m.drivers.satisfaction.expr -= m.drivers.flow_kw['y', 'a']",
        "m.drivers.cap = pyo.Constraint(expr=m.drivers.flow_kw['y', 'a'] <= 5)",
    ],
)
def test_an_edit_after_the_reduction_is_refused(edited, edit):
    last = "m.drivers.satisfaction.deactivate()"
    with pytest.raises(evplan.InputError, match="changed after reduce_follower"):
        evplan.solve(edited(TOWN, last, f"{last}; {edit}"))


def test_an_edited_follower_moves_the_drivers():
    example = Path(__file__).parents[3] / "examples/price_aware_drivers.py"
    instance = evplan.load(CROWDED, model=example)
    cheap_a = evplan.load(instance, sites=CROWDED.sites.assign(markup=[0, 0.3]))
    flows = evplan.solve(cheap_a, "exact").tables["other-variables"].set_index("variable")["value"]
    assert flows.filter(regex=r"flow_kw\[.,a\]").sum() == pytest.approx(100)  # 80 without prices
    search = evplan.solve(cheap_a, "idde", evaluations=20)
    assert search.objective == optimum(cheap_a)


def test_the_search_breaks_the_drivers_ties_as_the_scorer_does(tmp_path):
    (tmp_path / "rules.py").write_text("def rules(m, data):\n    m.extra_cost = 1\n")
    for markups, used_kw in ([0.3, 0], [100, 80]), ([0, 0.3], [80, 100]):
        keys = {"distances": TOWN.distances.assign(km=1), "model": tmp_path / "rules.py"}
        problem = problem_for(evplan.load(TOWN, sites=TOWN.sites.assign(markup=markups), **keys))
        encoding = problem.search.encoding()
        encoding.apply_rules = lambda income, broken, *rest: (rest[-1].used_kw[:, 0], broken)
        income = encoding.evaluate(np.ones((1, 2)))[0]  # a's kW stand in for the yearly cost
        scored = problem.scorer.quantities([{"sets": {"a": 1, "b": 1}}])
        assert scored.used_kw[0] == pytest.approx(used_kw)
        takings = problem.view.tables({"sets": {"a": 1, "b": 1}})["sites"]["takings"].sum()
        assert income - takings == pytest.approx([used_kw[0]])
