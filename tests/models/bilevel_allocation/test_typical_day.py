import pandas as pd
import pytest

import evplan

FEEDER = "ieee-33-bus"


def test_two_typical_days_at_half_weight_earn_what_one_does():
    day, plan = evplan.load(FEEDER).hours, {"sets": {"A": 4, "B": 4, "E": 3}}
    half = day.assign(charging_share=day["charging_share"] / 2)
    ids = [f"{season} {hour:02}:00" for season in ("summer", "winter") for hour in range(24)]
    seasons = evplan.load(FEEDER, hours=pd.concat([half, half]).assign(hour=ids))
    assert evplan.check(seasons, plan).terms == pytest.approx(evplan.check(FEEDER, plan).terms)
    assert "weight charging_share" in " ".join(seasons._notes)


def test_a_few_long_rows_that_exceed_a_day_get_a_warning():
    few = evplan.load(FEEDER, hours=evplan.load(FEEDER).hours[:4], period_hours=12)
    assert "more than 24 hours" in " ".join(few._notes)
