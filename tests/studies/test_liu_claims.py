from itertools import product

import numpy as np
import pytest

import evplan
from evplan.edits import problem_for
from evplan.studies.papers import bilevel_allocation, day_ahead


@pytest.mark.parametrize(
    ("found", "verdict"),
    [([-3, -3, -1], "held"), ([1, 3, 0.5], "failed"), ([1e7, 1e7, 1e7 + 100], "failed")],
)
def test_a_rise_must_be_half_the_papers(found, verdict):
    optima = np.array([found] * 8 + [[np.nan, 1, 2]])[..., None]
    claim = bilevel_allocation._rise("Table 3", "It rises", optima, "income", (522, 587, 631))
    assert claim.evidence.verdict == verdict


def test_the_most_satisfying_plan_above_an_income_is_that_of_enumeration():
    data = evplan.generate("bilevel-allocation", size=3, seed=1)
    sites = data.sites.set_index("site")["max_sets"]
    scorer = problem_for(data).scorer
    plans = (dict(zip(sites.index, n, strict=True)) for n in product(*map(range, sites + 1)))
    valid = [s for s in (scorer.score({"sets": plan}) for plan in plans) if s.valid]
    best = max(valid, key=lambda each: each.objective)
    floor = 0.89 * best.objective
    liked = max(each.measures["satisfaction"] for each in valid if each.objective >= floor)
    _, found = bilevel_allocation._City(data).solver.most_satisfying(floor)
    assert found["satisfaction"] == pytest.approx(liked)
    assert liked > best.measures["satisfaction"]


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
