"""Clock times and thousands separators, on axes and in tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import evplan
from evplan.models.toolkit.drawing import period_ticks
from evplan.report import styled
from evplan.report.words import plain_cells


def ticks(axes):
    pairs = zip(axes.get_xticks(), axes.get_xticklabels(), strict=True)
    return {float(at): text.get_text() for at, text in pairs}


def station(arrivals):
    orders = pd.DataFrame({"order": [1, 2], "arrival_min": arrivals, "soc": 0.5})
    return evplan.load("wu-2017-table-3", orders=orders)


def test_a_day_that_starts_in_the_evening_has_its_own_clock():
    case = evplan.load("synthetic-8-periods")
    periods = case.periods.assign(period=[f"{hour % 24}:00" for hour in range(20, 28)])
    result = evplan.solve(evplan.load(case, periods=periods), "ga", evaluations=300)
    shown = ticks(result.plot(Figure()).axes[2])
    assert (shown[0], shown[5]) == ("20:00", "01:00")


def test_period_ticks_follow_a_clock_change_and_name_each_date():
    spring = [f"{hour:02}:00" for hour in range(24) if hour != 2]
    assert dict(zip(*period_ticks(spring, np.arange(24.0)), strict=True))[2] == "03:00"
    dated = [f"2025-03-{day} {hour:02}:00" for day in (14, 15) for hour in range(24)]
    shown = dict(zip(*period_ticks(dated, np.arange(49.0)), strict=True))
    assert (shown[6], shown[24]) == ("06:00", "00:00\n2025-03-15")
    assert period_ticks(["1", "2"], np.arange(3.0)) is None


def test_arrivals_that_were_clock_times_are_shown_as_such():
    result = evplan.solve(station(["23:30", "00:15"]), "ga", evaluations=50)
    assert ticks(result.plot(Figure()).axes[-1])[1440] == "00:00\nday 2"
    assert list(result.tables["orders"]["arrival_time"]) == ["23:30", "00:15 day 2"]
    day = evplan.simulate(station(["01:00", "01:30"]), "all-fast")
    assert ticks(day.plot(Figure()).axes[-1])[60] == "01:00"


@pytest.mark.parametrize(
    ("arrivals", "label"), [([5, 40], "minute"), ([480, 500], "time of day if minute 0 is midn")]
)
def test_plain_minutes_never_pass_for_clock_times_in_silence(arrivals, label):
    instance = evplan.load(station(["08:00", "09:00"]), orders=station(arrivals).orders)
    result = evplan.solve(instance, "ga", evaluations=50)
    assert result.plot(Figure()).axes[-1].get_xlabel().startswith(label)
    assert "arrival_time" not in result.tables["orders"]


def test_axes_separate_thousands_but_not_years_or_decimals():
    def draw(figure):
        money, small = figure.subplots(2)
        money.set(xlim=(2020, 2028), ylim=(-2e6, 2e6), xlabel="year")
        small.set(xlim=(0, 0.0004))

    money, small = styled(draw, Figure()).axes
    assert "2,000,000" in [each.get_text() for each in money.get_yticklabels()]
    assert ticks(money)[2020] == "2020"
    assert not any("," in text for text in ticks(small).values())


@pytest.mark.parametrize(
    ("name", "values", "texts"),
    [
        ("load_kw", [1250.0, 22.0], ["1,250", "22"]),
        ("drive_km", [2.34567, np.nan], ["2.35", ""]),
        ("share_turned_away", [0.0312, 0.0], ["3.1%", "0.0%"]),
        ("price", [0.1262, 0.1], ["0.1262", "0.1000"]),
        ("value", [4.0, 0.9008], ["4.0000", "0.9008"]),
        ("year", [2030.0], ["2030"]),
    ],
)
def test_a_plans_table_has_no_idle_decimals(name, values, texts):
    assert plain_cells(pd.Series(values, name=name), is_money=name == "price") == texts
