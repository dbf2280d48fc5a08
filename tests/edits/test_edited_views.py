"""An edited copy's tables, figure and saving come from its own model, or are left out."""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import evplan
from evplan.models import PROBLEMS
from tests.edits.test_build import copied

DAY, WU = "synthetic-8-periods", "wu-2017-table-3"


def scaled(case, table, column, factor):
    frame = getattr(evplan.load(case), table)
    return {table: frame.assign(**{column: frame[column] * factor})}


def times(factor, old):
    return f"initialize={old},", f"initialize={{k: {factor} * v for k, v in {old}.items()}},"


def key(name, value):
    return (f"initialize=data.{name},", f"initialize={value},"), {name: value}


EDITS = {
    "charge-scheme-key": key("batteries", 14),
    "charge-scheme-table": (times(2, 'chargers["power_kw"]'), ("chargers", "power_kw", 2)),
    "day-ahead-key": key("charger_kw", 40),
    "day-ahead-table": (times(2, 'table["price"]'), ("periods", "price", 2)),
    "joint-siting-key": key("time_value", 60),
    "joint-siting-table": (times(2, 'offer["build_cost"]'), ("levels", "build_cost", 2)),
    "bilevel-allocation-key": key("set_cost_quadratic", 9000),
    "bilevel-allocation-table": (
        times(2, 'site["land_cost_per_set"]'),
        ("sites", "land_cost_per_set", 2),
    ),
    "swap-siting-key": key("lanes", 1),
    "swap-siting-table": (times(2, 'fleet["vehicles"].to_dict()'), ("fleet", "vehicles", 2)),
}


@pytest.mark.slow(keep="charge|day")
@pytest.mark.parametrize("name", EDITS)
def test_an_edited_param_is_shown_as_its_key_would_be(cli, name):
    case, (edit, keys) = PROBLEMS[name.rpartition("-")[0]].case, EDITS[name]
    plain = evplan.solve(
        evplan.load(case, **keys if isinstance(keys, dict) else scaled(case, *keys))
    )
    own = evplan.solve(copied(cli, case, edit), "ga", start=plain, evaluations=1, bound_share=0)
    assert own.plan == plain.plan
    for table, expected in plain.tables.items():
        pd.testing.assert_frame_equal(own.tables[table], expected, check_dtype=False)
    assert own.saving == (plain.saving and pytest.approx(plain.saving))
    assert str(own).split(" The ")[0] == str(plain).split(" The ")[0]
    assert len(own.plot(Figure()).axes) == len(plain.plot(Figure()).axes)
    assert not any("left out" in note for note in own.notes)


OBJECTIVE = "expr=m.cost + m.demand_cost,"


def test_a_further_term_in_the_objective_keeps_all_that_is_shown(cli):
    own = evplan.solve(
        copied(cli, DAY, (OBJECTIVE, "expr=m.cost + m.demand_cost + m.starts['1'],"))
    )
    assert "promised cost" in str(own) and "expected_grid_kw" in own.tables["periods"]
    assert len(own.plot(Figure()).axes) == 4


def test_another_objective_is_not_shown_as_the_built_in_one(cli):
    copied(cli, DAY, (OBJECTIVE, "expr=m.load_kw['1'] + m.load_kw['2'],"))
    own = evplan.solve(evplan.load("mine", model="mine/model.py", currency="EUR"))
    assert "promised" not in str(own) and "EUR" not in str(own)
    assert own.tables["periods"]["load_kw"][:2].sum() == pytest.approx(own.objective)
    assert [axes.get_title("left") for axes in own.plot(Figure()).axes] == [
        "starts, where it is not 0"
    ]
    assert any("do not give the model's objective" in note for note in own.notes)
    own.save("out")
    assert "promised cost is" not in Path("out/report.html").read_text(encoding="utf-8")


def test_a_quantity_that_a_new_objective_leaves_loose_keeps_the_figure(cli):
    least_energy = ("return m.lowest_stock + m.damage_avoided", "return -m.energy_kwh")
    own = evplan.solve(copied(cli, WU, least_energy))
    assert own.tables["orders"]["energy_kwh"].sum() == pytest.approx(-own.objective)
    assert len(own.plot(Figure()).axes) == 3


def test_an_edited_row_shows_in_its_column_and_leaves_the_rest_out(cli):
    own = evplan.solve(
        copied(cli, DAY, ("m.load_kw[p] == m.charger_kw", "m.load_kw[p] == 10 + m.charger_kw"))
    )
    table = own.tables["periods"]
    assert list(table["load_kw"]) == pytest.approx(
        10 + own.instance.charger_kw * table["on_charge"]
    )
    assert "price" in table and "expected_grid_kw" not in table
    assert any("do not give the model's load_kw" in note for note in own.notes)


def test_params_that_no_instance_could_have_leave_the_baseline_out(cli):
    own = evplan.solve(copied(cli, WU, ("initialize=data.batteries,", "initialize=20.5,")))
    assert own.status == "optimal" and own.baseline is None and "orders" not in own.tables
    assert any("batteries" in note and "left out" in note for note in own.notes)


@pytest.mark.parametrize("price", [1.5, -0.4])
@pytest.mark.parametrize("pv_kw", [0, 20])
def test_a_load_below_zero_is_paid_the_feed_in_price(cli, price, pv_kw):
    """A generator of 50 kW stands behind the meter, as PV that is certain would."""
    periods = evplan.load(DAY).periods.assign(pv_kw=pv_kw, feed_in_price=0.05)
    periods.loc[2, "price"] = price
    copied(
        cli,
        DAY,
        ("m.load_kw[p] == m.charger_kw", "m.load_kw[p] + 50 == m.charger_kw"),
        (
            "m.load_kw = pyo.Var(m.periods, within=pyo.NonNegativeReals",
            "m.load_kw = pyo.Var(m.periods",
        ),
    )
    own = evplan.solve(evplan.load("mine", model="mine/model.py", periods=periods, pv_error=0))
    plain = evplan.solve(evplan.load(DAY, periods=periods.assign(pv_kw=pv_kw + 50), pv_error=0))
    assert (own.status, own.objective) == ("optimal", pytest.approx(plain.objective))


THIN = """from evplan.models.day_ahead.formulation import build as plain{}
build = lambda data: plain(data)
"""


def test_a_file_that_calls_the_formulation_reads_what_that_does(cli):
    Path("mine.py").write_text(THIN.format(", cuts"))
    day = evplan.load(DAY, grid_limit_kw=60)
    own = evplan.solve(day, model="mine.py")
    assert own.objective == pytest.approx(evplan.solve(day).objective) and len(own.notes) == 1


def test_a_file_that_leaves_out_the_cuts_is_told(cli):
    Path("mine.py").write_text(THIN.format(""))
    assert any("has no cuts(m, data)" in n for n in evplan.solve(DAY, model="mine.py").notes)


STORED = Path(__file__).parents[1] / "stored/format-1"


def test_an_old_copy_is_refused_whatever_its_comments_name(cli):
    Path("old.py").write_text((STORED / "day-ahead/model.py").read_text() + "# base_kw\n")
    day = evplan.load(DAY, periods=evplan.load(DAY).periods.assign(base_kw=5))
    with pytest.raises(evplan.InputError, match="does not read base_kw"):
        evplan.solve(day, model="old.py")


def test_an_old_copy_is_told_that_rows_do_not_last_an_hour():
    feeder = evplan.load("ieee-33-bus", period_hours=0.5)
    notes = evplan.check(feeder, {"sets": {}}, model=STORED / "bilevel-allocation/model.py").notes
    assert any("does not seem to use period_hours" in note for note in notes)


def test_many_values_with_two_indices_are_drawn_as_a_grid():
    m = pyo.ConcreteModel()
    m.at = pyo.Var(["north", "east", "west"], range(30), within=pyo.Binary)
    gains = {(bus, t): 1 if bus == "east" or t > 19 else -1 for bus, t in m.at}
    m.gain = pyo.Objective(expr=sum(gains[k] * m.at[k] for k in m.at), sense=pyo.maximize)
    (axes,) = evplan.solve(m).plot(Figure()).axes
    buses = [label.get_text() for label in axes.get_yticklabels()]
    drawn = {(buses[int(y)], int(x)) for x, y in axes.collections[0].get_offsets()}
    assert drawn == {pair for pair, gain in gains.items() if gain > 0}
