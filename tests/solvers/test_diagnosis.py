import pytest

import evplan


@pytest.mark.parametrize(
    ("case", "key", "given", "step"),
    [
        ("wu-2017-table-3", "batteries", 5, 1),
        ("synthetic-100-orders", "batteries", 5, 1),
        ("wu-2017-table-3", "max_power_kw", 100, 1),
        ("wu-2017-table-3", "max_energy_kwh", 100, 0.1),
        ("synthetic-24-hours", "chargers", 20, 1),
        ("synthetic-24-hours", "batteries", 210, 1),
        ("synthetic-8-periods", "full_at_start", 1, 1),
        ("synthetic-8-periods", "full_at_end", 16, -1),
        ("synthetic-15-zones", "budget", 1e6, 1),
        ("ieee-33-bus", "annual_budget", 1e5, 2),
        ("ieee-33-bus", "min_pu", 0.913, None),
        ("synthetic-7x7", "min_coverage", 1, None),
    ],
)
def test_the_key_at_fault_is_named_and_its_repair_is_the_least_that_works(
    cli, case, key, given, step
):
    settings = ["--set", "radius_km=3"] * (key == "min_coverage")

    def solved(value):
        return cli("solve", case, *settings, "--set", f"{key}={value}", "--gap", "0.5", "--json")

    ran = solved(given)
    assert ran.code == 3
    (repair,) = (each for each in ran.json["repairs"] if each["key"] == key)
    assert any(note.startswith(f"{key}: ") for note in ran.json["notes"])
    assert solved(repair["needed"]).code == 0
    if step:
        assert repair["smallest"]
        assert solved(repair["needed"] - step).code == 3


@pytest.mark.slow
def test_a_budget_just_short_is_proven_by_asking_how_far_it_must_give(monkeypatch):
    monkeypatch.setattr("evplan.solvers.exact_loop._CHECK_FEASIBILITY_AFTER", 0)
    result = evplan.solve(evplan.load("zhang-2022-table-3", budget=16e6), "exact")
    assert (result.status, result.repairs[0].needed) == ("infeasible", 17e6)
    assert evplan.solve("synthetic-15-zones", "exact").status == "optimal"


def test_too_few_chargers_of_a_type_are_named_by_row():
    chargers = evplan.load("wu-2017-table-3").chargers.assign(count=1)
    result = evplan.solve(evplan.load("wu-2017-table-3", chargers=chargers))
    more = {
        each.where.split(",")[0].removeprefix("charger "): each.excess for each in result.repairs
    }
    assert {each.constraint for each in result.repairs} == {"charger_count"}
    repaired = chargers.assign(count=1 + chargers["charger"].map(more).fillna(0))
    assert evplan.solve(evplan.load("wu-2017-table-3", chargers=repaired)).status == "optimal"


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("wu-2017-table-3", {"batteries": 5, "max_power_kw": 50}),
        ("synthetic-24-hours", {"batteries": 205, "chargers": 5}),
    ],
)
def test_two_faults_are_repaired_together(case, keys):
    result = evplan.solve(evplan.load(case, **keys))
    assert "These repairs are needed together." in result.notes
    repaired = {each.key: each.needed for each in result.repairs}
    assert repaired.keys() == keys.keys()
    assert evplan.solve(evplan.load(case, **repaired), gap=0.5).plan


def test_only_the_rule_at_fault_is_named(tmp_path):
    (tmp_path / "rules.py").write_text(
        "import pyomo.environ as pyo\n"
        "def rules(m, data):\n"
        "    m.innocent = pyo.Constraint(expr=m.use['15', 'fast'] == 0)\n"
        "    m.all_slow = pyo.Constraint(m.orders, rule=lambda m, o: m.use[o, 'slow'] == 1)\n"
    )
    result = evplan.solve(evplan.load("wu-2017-table-3", batteries=14), model=tmp_path / "rules.py")
    assert {(each.key or each.constraint, each.option) for each in result.repairs} == {
        ("batteries", 0),
        ("all_slow", 1),
    }
    assert result.notes[-1] == "Any one of these repairs is enough."


def test_a_repair_that_is_not_measured_in_its_key_is_not_called_the_smallest():
    result = evplan.solve(evplan.load("synthetic-7x7", min_spacing_km=14), time_limit=10)
    (repair,) = (each for each in result.repairs if each.key == "min_spacing_km")
    assert not repair.smallest
    assert evplan.solve(evplan.load("synthetic-7x7", min_spacing_km=repair.needed)).plan


def test_an_innocent_rule_leaves_the_repair_and_a_search_names_a_guilty_one(tmp_path):
    rules = tmp_path / "rules.py"
    text = "import pyomo.environ as pyo\ndef rules(m, data): m.mine = pyo.Constraint(expr={})"
    rules.write_text(text.format("m.starts['20'] == 0"))
    result = evplan.solve(evplan.load("synthetic-24-hours", chargers=20), model=rules)
    assert result.notes[0] == "chargers: 145 are needed, 20 given."
    rules.write_text(text.format("m.starts['24'] >= 1"))
    result = evplan.solve("synthetic-24-hours", "ga", evaluations=100, model=rules)
    assert result.notes == ["The nearest plan that was found broke: mine."]
