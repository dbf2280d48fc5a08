"""An edit to a copy of the formulation reaches its rows, its cuts and its approximations."""

import re
from pathlib import Path

import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.day_ahead import formulation
from evplan.solvers import Milp
from tests.oracles import day_ahead as oracle

SOURCE = Path(formulation.__file__).read_text(encoding="utf-8")
SMALL = "synthetic-8-periods"
PERIODS = evplan.load(SMALL).periods
TINY = evplan.load(
    SMALL,
    periods=PERIODS[:4].assign(
        price=[0.3, 0.2, 1, 0.7], pv_kw=[0, 22, 0, 0], swaps=[1.45, 0.4] * 2
    ),
    batteries=7,
    full_at_start=4,
    chargers=3,
    pv_step_kw=5,
)


@pytest.fixture
def edited(tmp_path):
    def load(instance, old, new):
        text, found = re.subn(old, new, SOURCE)
        assert found == 1
        (tmp_path / "model.py").write_text(text, encoding="utf-8")
        return evplan.load(instance, model=tmp_path / "model.py")

    return load


def optimum(instance):
    result = evplan.solve(instance, "exact")
    assert result.status == "optimal"
    return result.objective


def enumerated(**keys):
    return pytest.approx(oracle.optimum(dict(TINY) | keys))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("period_hours", 2),
        ("pv_error", 0.05),
        ("demand_error", 0.3),
        ("demand_distribution", "poisson"),
        ("service", "cumulative"),
        ("alpha", 0.5),
        ("beta", 0.6),
        ("chargers", 2),
        ("charger_kw", 18.3),
        ("battery_kwh", 25),
        ("soc_arrival", 0.6),
        ("soc_full", 0.5),
        ("batteries", 6),
        ("full_at_start", 5),
        ("full_at_end", 2),
        ("pv_step_kw", 8),
        ("price_step", 0.25),
    ],
)
def test_editing_a_param_is_changing_its_key(edited, key, value):
    written = r"m\.full_at_start\.value if .*," if key == "full_at_end" else rf"data\.{key},"
    copy = edited(TINY, f"initialize={written}", f"initialize={value!r},")
    assert enumerated() != optimum(copy) == enumerated(**{key: value})


@pytest.mark.parametrize(("column", "value"), [("price", -0.2), ("pv_kw", 30), ("swaps", 0)])
def test_editing_a_forecast_is_changing_its_column(edited, column, value):
    copy = edited(TINY, rf'table\["{column}"\]', f'table["{column}"] | {{"3": {value}}}')
    periods = TINY.periods.copy()
    periods.loc[2, column] = value
    assert enumerated() != optimum(copy) == enumerated(periods=periods)


@pytest.mark.parametrize(
    ("old", "new", "keys"),
    [
        ("finishing,", '{"1": 2},', {"charging_at_start": [2]}),
        (r"day\.supply\.charge_periods,", "1,", {"battery_kwh": 25}),
        (
            r"dict\(zip\(m\.periods, day\.supply.*",
            "0,",
            {"periods": TINY.periods.assign(swaps=0.0)},
        ),
    ],
)
def test_the_other_params_take_effect_too(edited, old, new, keys):
    copy = edited(TINY, f"initialize={old}", f"initialize={new}")
    assert enumerated() != optimum(copy) == enumerated(**keys)


def test_an_edited_param_reaches_the_approximations(edited):
    def first_value(instance):
        m = next(problem_for(instance).proof.approximations())
        (milp := Milp(m)).load(milp.solve(seconds=60).solution)
        return m.objective()

    found = first_value(edited(TINY, r"data\.beta,", "0.6,"))
    assert found == pytest.approx(first_value(evplan.load(TINY, beta=0.6)))
    assert found != pytest.approx(first_value(TINY))


def test_a_param_out_of_range_is_refused_by_name(edited):
    with pytest.raises(evplan.InputError, match=r"'beta'.*write 0\.95"):
        evplan.build(edited(TINY, r"data\.beta,", "95,"))


@pytest.mark.parametrize("charger_kw", [20, 18.3])
def test_a_base_load_reaches_the_cuts_and_leaves_every_charger_usable(edited, charger_kw):
    instance = evplan.load(SMALL, charger_kw=charger_kw)
    plan, day = {"starts": [0, 0, 6, 0, 4, 0, 0, 0]}, problem_for(instance).model.day
    load = day.load(day.supply.on_charge(day.starts(plan)))
    score = evplan.check(edited(instance, "== m.charger_kw", "== 40 + m.charger_kw"), plan)
    assert score.valid
    assert score.objective == pytest.approx(day.quantile(load + round(40 / day.step)))


def test_a_search_can_reach_what_only_a_looser_model_allows(edited):
    instance = edited(TINY, r">= m\.wanted_at_end", ">= 0")
    assert "built-in decoder" in evplan.solve(instance, "de", evaluations=5).notes[-1]
    options = {"encoding": "variables", "population": 20}
    assert evplan.solve(instance, "de", evaluations=60, params=options).objective < optimum(TINY)
