import numpy as np
import pytest

import evplan
from evplan.studies.papers import bilevel_allocation, day_ahead


@pytest.mark.parametrize(
    ("values", "outcome"),
    [
        ([-3, -3, -1], True),
        ([1, 3, 2], False),
        ([1e7, 1e7 + 0.01, 1e7], None),
        ([1e7, 1e7 - 0.01, 2e7], True),
        ([np.nan, 1, 2], None),
    ],
)
def test_solver_noise_and_missing_plans_are_ties(values, outcome):
    assert bilevel_allocation._rising(values) == outcome


@pytest.mark.slow
def test_the_single_level_floors_bind_and_can_be_met():
    city = bilevel_allocation._City(evplan.load("ieee-33-bus"))
    unbound = city.solver.directed("satisfaction", None)[1]["income"]
    low_floor, high_floor = bilevel_allocation._under_floors(city, "satisfaction", "income")
    assert unbound > low_floor >= high_floor


def test_the_periods_costs_add_up_to_the_days():
    result = evplan.solve("synthetic-8-periods", "exact")
    means = [each.mean() for each in day_ahead._period_costs(result)]
    table = result.tables["periods"]
    paid = table["price"] * table["expected_grid_kw"] * result.instance.period_hours
    assert means == pytest.approx(list(paid))
    assert sum(means) == pytest.approx(result.terms["expected_cost"])
