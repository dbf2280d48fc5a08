"""What a model file says takes effect, or is refused by name."""

import json
import pickle
import types
from functools import cache
from pathlib import Path

import highspy
import pandas as pd
import pyomo.environ as pyo
import pytest

import evplan
from evplan.models import PROBLEMS

WU, BEST, STEP = "wu-2017-table-3", 88 / 9, 1 / 45
HEAD = """import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from evplan.models.charge_scheme import formulation
"""
IN_BOTH = {
    "extra_cost = slow": "Write m.extra_cost",
    "m.extra_cost = [slow]": "extra_cost must be one sum",
    "m.extra_cost = slow == 0": "extra_cost must be one sum",
    "m.never = slow == 0": "never is a relation",
    "m.never = [slow == 0]": "never is a relation",
    "slow == 0": "comparison is thrown away",
    "pyo.inequality(0, slow, 1)": "comparison is thrown away",
    "rows = {n: pyo.Constraint(expr=slow <= n) for n in (0, 1)}": "comparison is thrown away",
    "rows = []; rows.append(pyo.Constraint(expr=slow == 0))": "comparison is thrown away",
    "m.p = pyo.Param(mutable=True); m.c = pyo.Constraint(expr=slow <= m.p)": "p is used as a",
    "m.v = pyo.Var(); m.v.fix(); m.c = pyo.Constraint(expr=slow <= m.v)": "v is used as a",
    "pyo.Constraint(expr=slow == 0)": "not on the model",
    "never = pyo.Constraint(expr=slow == 0)": "not on the model",
    "m.both = Complementarity(expr=complements(slow >= 0, slow <= 1))": "both is a Complementarity",
    "m.size = pyo.Var(within=pyo.Set(initialize=[0, 5, 7]))": "size has a domain",
    "m.size = pyo.Var(within=pyo.RangeSet(0, 10, 5))": "size has a domain",
    "m.alone = Disjunct(); m.alone.r = pyo.Constraint(expr=slow == 0)": "alone is in no Disj",
    "m.x = pyo.Var(); m.d = Disjunction(expr=[[m.x <= slow], [slow == 0]])": "d needs bounds on x",
    "m.first = pyo.Suffix(); m.first[slow] = 1": "first is a Suffix",
    "m.d = [pyo.Constraint(expr=slow == 0)]": "d holds constraints",
    "m.d = {}; m.d[1] = pyo.Constraint(expr=slow == 0)": "d holds constraints",
    "limit = m.use['15', 'slow'] <= 0": "not on the model",
    "m.x = pyo.Var(bounds=(0, float('nan')))": "x has a bound that is NaN",
    "m.r = pyo.Constraint(expr=slow <= float('nan'))": "limit that is NaN",
    "m.r = pyo.LogicalConstraint(expr=pyo.implies(slow >= 1, slow <= 0))": "write Disjunction",
    "m.r = pyo.Constraint(expr=m.use[15, 'slow'] == 0)": "Ids are text",
    "m.b = pyo.Block(); m.b.never = slow == 0": "never is a relation",
}
IN_RULES = {
    "for o in m.orders: m.never = pyo.Constraint(expr=m.use[o, 'slow'] == 0)": "never is set twice",
    "m.extra_costs = slow": "Did you mean m.extra_cost",
    "m.ExtraCost = pyo.Expression(expr=slow)": "Did you mean m.extra_cost",
    "m.b = pyo.Block(); m.b.extra_cost = pyo.Var(bounds=(1, 2))": "b.extra_cost is not used",
    "m.x = pyo.Var(within=pyo.Integers, bounds=(0.2, 0.8))": "no value is within x's bounds",
    "return [slow == 0]": "returns or yields",
    "return pyo.Constraint(expr=slow == 0)": "returns or yields",
    "yield slow == 0": "returns or yields",
    "m.x = pyo.Var(); m.extra_cost = 1 * m.x": "no least value",
    "m.use = pyo.Var(m.orders, m.chargers)": "m.use is a plan variable",
    "m.power_kw['1'].setub(5)": "power_kw is fixed or bounded directly",
    "pass\ndef cut(m, data): pass": "Did you mean 'cuts'",
    "pass\ndef extra_cost(m, data): return 1": "never called",
    "pass\nPLAN = ['use']": "PLAN needs a build",
}


def model_file(line, whole=False):
    start = "def build(data):\n    m = formulation.build(data)" if whole else "def rules(m, data):"
    text = f"{HEAD}{start}\n    slow = m.use['15', 'slow']\n    {line}\n"
    Path("mine.py").write_text(text + "    return m\n" * whole)
    return "mine.py"


@pytest.mark.parametrize(
    ("line", "whole"), [(line, False) for line in IN_BOTH | IN_RULES] + [(x, True) for x in IN_BOTH]
)
def test_a_slip_is_refused_with_its_line(cli, line, whole):
    ran = cli("solve", WU, "--model", model_file(line, whole))
    assert ran.code == 2
    assert "mine.py, line " in ran.err and (IN_BOTH | IN_RULES)[line] in ran.err


@pytest.mark.parametrize(
    "line",
    [
        "m.extra_cost = slow; m.set_cost = m.tax_cost = 2 * slow",
        "m.extra_cost = 0.02 * slow; m.objective.expr -= m.extra_cost; m.cut = "
        "pyo.Constraint(expr=slow == 0)",
        "m.one_charger = pyo.Constraint(m.orders, rule=lambda m, o: sum(m.use[o, :]) == 1); "
        "m.d = Disjunction(expr=[[m.power_kw['15'] <= 0], [slow == 0]])",
    ],
)
def test_what_build_writes_takes_effect(cli, line):
    assert evplan.solve(WU, model=model_file(line, True)).objective == pytest.approx(BEST - STEP)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("m.penalty = 2 * slow", "m.penalty is not used"),
        ("m.batteries = 3", "m.batteries is not used"),
        ("m.use['15', 'slow'] = 0", "does not constrain it"),
        ("m.never = pyo.Constraint(m.orders)", "m.never has no rows"),
        ("data.orders['soc'] *= 2", "changes data.orders"),
        ("for o in m.orders: m.extra_cost = m.use[o, 'slow']", "only the last counts"),
        ("m.extra_cost = sum(m.use[o, 'slow'] for o in m.orders if o == 15)", "0 for every plan"),
        ("rows = []; rows.append(slow <= 0)", "puts no constraint"),
        ("def never(m): return slow == 0", "puts no constraint"),
        ("m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)", "dual is not filled"),
    ],
)
def test_what_has_no_effect_is_pointed_out(cli, line, words):
    assert [words in note for note in evplan.solve(WU, model=model_file(line)).notes] == [True]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("m.extra_costs = slow + 1", "Did you mean m.extra_cost"),
        ("for o in m.orders: m.no = pyo.Constraint(expr=m.use[o, 'slow'] == 0)", "Pyomo warns"),
        ("m.kwh = pyo.Var(bounds=(5, 1))", "no value is within kwh's bounds"),
    ],
)
def test_what_build_may_not_mean_is_pointed_out_with_its_line(cli, line, words):
    notes = evplan.solve(WU, model=model_file(line, whole=True)).notes
    assert [note[:16] for note in notes if words in note] == ["mine.py, line 8:"]


def test_a_name_in_a_comment_or_a_string_excuses_no_slip(cli):
    file = model_file("m.never = slow == 0; print('never')  # m.never is used")
    with pytest.raises(evplan.InputError, match="never is a relation"):
        evplan.solve(WU, model=file)


def test_a_row_that_is_set_twice_is_refused_though_pyomo_is_silenced(cli, caplog):
    caplog.set_level("ERROR", "pyomo")
    file = model_file("for n in (0, 1): m.no = pyo.Constraint(expr=slow <= n)")
    with pytest.raises(evplan.InputError, match="no is set twice"):
        evplan.solve(WU, model=file)


@pytest.mark.parametrize(
    "line",
    [
        "m.no = pyo.Constraint(expr=slow == 0); return m.no",
        "m.no = pyo.ConstraintList(); return [m.no.add(slow == 0)]",
        "m.kept = slow == 0; m.no = pyo.Constraint(expr=m.kept); return m.kept",
        "m.extra_cost = 2 * slow; return m.extra_cost",
    ],
)
def test_rules_may_return_what_is_on_the_model(cli, line):
    result = evplan.solve(WU, model=model_file(line))
    assert (result.objective, result.notes) == (pytest.approx(BEST - STEP), [])


def test_a_param_that_is_replaced_too_late_is_refused(cli):
    Path("mine.py").write_text(
        f"{HEAD}build = formulation.build\ndef rules(m, data): m.batteries = pyo.Param(default=3)"
    )
    with pytest.raises(evplan.InputError, match=r"line 6: m\.batteries is replaced"):
        evplan.solve(WU, model="mine.py")


def test_costs_add_up_without_a_start_and_helper_columns_do_no_harm(cli):
    file = model_file("data.orders['mine'] = 1\n    for _ in 'ab': m.extra_cost += slow")
    result = evplan.solve(WU, model=file)
    assert (result.objective, result.notes) == (pytest.approx(BEST - STEP), [])


def test_a_function_or_a_module_needs_no_file(cli):
    order = "15"

    def rules(m, data):
        m.not_slow = pyo.Constraint(expr=m.use[order, "slow"] == 0)

    (module := types.ModuleType("mine")).rules = rules
    for model in (rules, module):
        result = pickle.loads(pickle.dumps(evplan.solve(WU, model=model)))
        assert result.objective == pytest.approx(BEST - STEP)
        assert not evplan.check(result.instance, evplan.solve(WU)).valid
    first = evplan.solve(WU, model=rules).to_dict()["model"]["hash"]
    order = "no such order"
    assert evplan.load(WU, model=rules)._model.fingerprint() != first
    with pytest.raises(evplan.InputError, match=r"(?s)test_slips.py, line \d+.*m.not_slow"):
        evplan.solve(WU, model=rules)
    with pytest.raises(evplan.InputError, match="a function or None, not 3"):
        evplan.solve(WU, model=3)


def test_a_forgotten_model_file_is_pointed_out(cli):
    cli("init", WU, "station", "--model")
    assert "model.py" in cli("solve", "station").err
    assert "is not used" not in cli("solve", "station", "--model", "station/model.py").err


def test_ids_with_commas_stay_apart():
    def build(data):
        m = pyo.ConcreteModel()
        m.take = pyo.Var([("a,b", "c"), ("a", "b,c"), ("d", "e")], within=pyo.Binary)
        m.gain = pyo.Objective(expr=-3 * m.take["a,b", "c"] + m.take["a", "b,c"] - m.take["d", "e"])
        return m

    result = evplan.solve({"problem": "yard"}, model=build)
    assert (result.objective, result.plan["take"]["d,e"]) == (-4, 1)
    assert evplan.check(result.instance, json.loads(json.dumps(result.plan))).objective == -4


@pytest.mark.parametrize(
    ("values", "is_like_ids"),
    [
        ([4, 9, 4], True),
        ([4, None, 9], True),
        ([4, 0, 9], True),
        ([4, 5, 9], False),
        ([0, 4, 0], False),
    ],
)
def test_numbers_that_may_be_ids_are_pointed_out_under_any_name(values, is_like_ids):
    tables = {
        "sites": pd.DataFrame({"site": ["04", "9"], "cost": [10, 10]}),
        "vans": pd.DataFrame({"van": list("abc"), "xyz": values}),
    }
    instance = evplan.load({"problem": "yard", **tables}, model=lambda data: None)
    assert ["xyz" in note for note in instance._notes] == [True] * is_like_ids


def test_numbers_that_may_be_ids_of_a_built_in_table_are_pointed_out():
    orders = evplan.load(WU).orders.assign(after=[None, *range(1, 15)])
    pairs = pd.DataFrame({"order": [1, 2], "rival": [14, 15]})
    notes = evplan.load(
        WU, model=lambda m, data: None, orders=orders, extra={"pairs": pairs}
    )._notes
    assert ["after" in notes[0], "rival" in notes[1], len(notes)] == [True, True, 2]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_an_export_can_be_read_and_says_if_it_is_a_relaxation(cli, name, suffix):
    ran, best = cli("export", PROBLEMS[name].case, f"m.{suffix}"), best_of(name)
    said = {"relaxation" in text for text in (ran.out, Path(f"m.{suffix}").read_text()[:99])}
    assert said == {name != "charge-scheme"}
    short = (optimum_of(f"m.{suffix}") - best.objective) * (1 if best.sense == "max" else -1)
    assert short >= -1e-6 * abs(best.objective) and (name != "charge-scheme" or short < 1e-6)


@cache
def best_of(name):
    return evplan.solve(PROBLEMS[name].case)


def optimum_of(file):
    highs = highspy.Highs()
    for option in ("output_flag", False), ("threads", 1), ("mip_rel_gap", 0.0):
        highs.setOptionValue(*option)
    assert highs.readModel(file) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_names_that_the_formats_reserve_are_exported(cli, suffix):
    def build(data):
        m = pyo.ConcreteModel()
        for name in ("free", "inflow", "end", "bin", "e1", "max", "größe", "nanny", "RHS", "st"):
            m.add_component(name, pyo.Var(within=pyo.Integers, bounds=(1, 2)))
        m.bounds = pyo.Objective(expr=sum(m.component_data_objects(pyo.Var)))
        m.either = Disjunction(expr=[[m.free >= 2], [m.end >= 2]])
        return m

    from pyomo.gdp import Disjunction

    evplan.export({"problem": "yard"}, f"m.{suffix}", model=build)
    assert optimum_of(f"m.{suffix}") == 11


def test_a_neighbour_that_throws_a_comparison_away_is_named(tmp_path):
    (tmp_path / "limits.py").write_text("def add(m):\n    m.starts['1'] <= 1\n", encoding="utf-8")
    text = "import limits\ndef rules(m, data):\n    limits.add(m)\n"
    (tmp_path / "rules.py").write_text(text, encoding="utf-8")
    with pytest.raises(evplan.InputError, match=r"limits\.py, line 2: this comparison"):
        evplan.load("synthetic-8-periods", model=tmp_path / "rules.py")


def test_a_variable_that_is_replaced_and_an_infinite_limit_are_refused():
    def replaced(m, data):
        m.rows = pyo.ConstraintList()
        for period in m.periods:
            m.top = pyo.Var(bounds=(0, 9))
            m.rows.add(m.starts[period] <= m.top)

    def endless(m, data):
        m.many = pyo.Constraint(expr=m.starts["1"] >= float("inf"))

    for rules, message in ((replaced, "variable that is not on the"), (endless, "infinite limit")):
        with pytest.raises(evplan.InputError, match=message):
            evplan.solve("synthetic-8-periods", model=rules)


def test_a_variable_may_have_the_name_that_a_rules_rows_get():
    def rules(m, data):
        m.rule_cap = pyo.Var(bounds=(0, 100))
        m.cap = pyo.Constraint(expr=m.starts["1"] <= m.rule_cap)

    assert len(evplan.build("synthetic-8-periods", rules).rules.rule_cap) == 1
