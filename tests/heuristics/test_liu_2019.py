"""The load-margin encoding of Liu et al. (2019), equations 29 and 30, on a day of four periods.

A charge takes one period, and there are two chargers. Two of six batteries start full, three must
end full, and 0, 1, 2 and 1 are handed out. So the charges started by the end of each period are:

    at least  0, 1, 2, 5   for the swaps and the end of the day
    at least  0, 1, 3, 5   since the last period can start only two
    at most   4, 4, 5, 7   the empty batteries so far, and at most two more than the period before
"""

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.models.day_ahead.arrays import Day
from evplan.models.day_ahead.search import MarginGenes, PlainGenes


@pytest.fixture(scope="module")
def case():
    periods = {"period": [1, 2, 3, 4], "price": [1, 2, 3, 4], "pv_kw": 0, "swaps": [0, 1, 2, 1]}
    station = {"batteries": 6, "full_at_start": 2, "full_at_end": 3, "chargers": 2}
    charge = {"period_hours": 1, "charger_kw": 50, "battery_kwh": 50}
    return evplan.load(
        "synthetic-8-periods", periods=pd.DataFrame(periods), demand_error=0, **station, **charge
    )


@pytest.mark.parametrize(
    ("genes", "starts"),
    [
        ([0, 0, 0, 0], [0, 1, 2, 2]),
        ([1, 1, 1, 1], [2, 2, 1, 2]),
        ([0.5, 0.5, 0.8, 0], [1, 1, 2, 1]),  # the margins are 0 to 2, 0 to 2, 1 to 2 and 1 to 2
    ],
)
def test_a_gene_is_a_position_within_the_load_margin(case, genes, starts):
    assert MarginGenes(Day(case), None).decode(np.array(genes, dtype=float)) == {"starts": starts}


def test_a_plain_gene_is_a_share_of_the_chargers(case):
    plan = PlainGenes(Day(case), None).decode(np.array([0.5, 0.5, 0.8, 0]))
    assert plan == {"starts": [1, 1, 2, 0]}


def test_vpga_searches_within_the_margins_unless_told_otherwise(case):
    def first_plans_are_valid(**params):
        runs = (evplan.solve(case, "vpga", evaluations=1, seed=s, params=params) for s in range(8))
        return [each.plan is not None for each in runs]

    assert all(first_plans_are_valid())
    assert not all(first_plans_are_valid(encoding="plain"))
