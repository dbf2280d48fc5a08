"""The bound and the annealing under market share."""

import itertools
import random

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.swap_siting import kernels, regions
from evplan.models.swap_siting.regions import CoverageRange, Envelopes, Prices
from tests.oracles import swap_siting as oracle


def small_case(seed):
    """A ragged region of 14 cells, with any outside option, lanes, coverage and cell size."""
    rng, base = random.Random(seed), oracle.random_case(seed)
    points = rng.sample(list(itertools.product(range(5), range(4))), 14)
    cells = pd.DataFrame(points, columns=["col", "row"]).assign(
        traffic=[rng.choice([0, 5, rng.uniform(1, 50)]) + (i == 0) for i in range(14)],
        land_price=[rng.uniform(1e3, 9e3) for _ in range(14)],
        buildable=[i < 11 for i in range(14)],
    )
    km = rng.choice([0.1, 0.7, 0.7, 12])
    return base | {
        "cells": cells,
        "demand_model": "market-share",
        "outside_option": [0, 1e-9, 0.05, 0.3, 2, 1e4][seed % 6],
        "stations": rng.choice([2, 3, 3]),
        "cell_km": km,
        "radius_km": km * rng.choice([0, 1, 1, 1.5, 2.3]),
        "min_spacing_km": 0,
        "min_coverage": rng.choice([0, 0, 0.14]),
    }


def enumerated(case):
    """Each valid plan's rows in the cells table, profit and coverage, by the oracle."""
    judge, cells = oracle.judge(case), case["cells"].to_dict("records")
    for rows in itertools.combinations(range(11), case["stations"]):
        profit, broken, quantities = judge({"stations": [cells[row] for row in rows]})
        if not broken:
            yield list(rows), profit, quantities["coverage", None]


@pytest.mark.slow(keep=r"\[[015]\]")
@pytest.mark.parametrize("seed", range(12))
def test_any_prices_bound_every_plan_in_their_range(seed):
    case, rng = small_case(seed), np.random.default_rng(seed)
    model, plans = problem_for(evplan.load(case)).model, list(enumerated(case))
    envelopes = Envelopes(model.raster, model.income, side=1 + seed % 3 % 2)
    for rows, profit, coverage in plans:
        # The tightest case: this plan is the best known, and each block takes its lowest envelope.
        pulls = [model.raster.pull_from(row) for row in rows]
        heights = [sum(envelopes.part(i, p) for p in pulls) for i in range(len(envelopes))]
        heights = np.array(
            [np.bincount(envelopes.block, h, np.prod(envelopes.shape)) for h in heights]
        )
        heights += envelopes.intercepts[:, None] * np.bincount(
            envelopes.block, None, len(heights.T)
        )
        lowest = np.vstack([each == each.min(axis=0) for each in (heights[:2], heights[2:])])
        counted = min(coverage, case["target_coverage"])
        low = counted * rng.choice([0, 1])
        high = rng.choice([counted, case["target_coverage"]])
        within = CoverageRange.of(model.raster, low, high, profit)
        slope = within.factor * model.income.slope_at(rng.uniform(0, 0.5))
        prices = Prices(
            slope * rng.choice([0, 1, 1, 2]), abs(profit) * rng.choice([0, 0.3, 9]), lowest
        )
        constant, values = envelopes.linear_bound(prices, within)
        assert constant + values[rows].sum() >= profit


@pytest.mark.slow(keep=r"\[6-([0-3]|11)\]")  # seed 11 makes a loss
@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("most_blocks", [6, 100])
def test_branching_never_passes_the_optimum(seed, most_blocks, monkeypatch):
    monkeypatch.setattr(regions, "_MOST_BLOCKS", most_blocks)
    case = small_case(seed)
    best = max(profit for _, profit, _ in enumerated(case))
    bounds = problem_for(evplan.load(case)).proof.bounds(best - 0.02 * abs(best))
    assert all(bound >= best for bound in itertools.islice(bounds, 60))


def test_the_two_sides_of_a_region_hold_every_plan_of_their_node():
    city = evplan.generate("swap-siting", size=30, seed=1)
    city = evplan.load(city, demand_model="market-share", outside_option=0.1, stations=3)
    model, rng = problem_for(city).model, np.random.default_rng(0)
    climber = regions.Ascent(model.raster, model.income)
    plans = climber.envelopes.block[np.array(list(itertools.combinations(range(30), 3)))]

    def held(groups):
        needed = [(groups[plans] == each).any(axis=1) for each in range(1, groups.max() + 1)]
        return np.all([(groups[plans] != regions.CLOSED).all(axis=1), *needed], axis=0)

    for _ in range(20):
        groups = np.zeros(np.prod(climber.envelopes.shape), int)
        for _ in range(6):
            drawn = rng.random(len(groups)) * (groups != regions.CLOSED)
            fractions = regions._fitted(drawn, groups.clip(0), 3)
            relaxed = regions.Relaxed(fractions, groups * 0 + 1, groups * 0)
            children = regions._by_region(climber, regions._Node(groups, None, relaxed))
            if not children:
                break
            one, other = (held(child.groups) for child in children)
            assert (one.astype(int) + other == held(groups)).all()
            groups, values = rng.choice([each.groups for each in children]), rng.random(len(groups))
            sited = climber.sited
            assert regions.best_total(values[sited], groups[sited], 3) == pytest.approx(
                values[plans[held(groups)]].sum(axis=1).max(initial=-np.inf)
            )


@pytest.mark.slow(keep="usual")
@pytest.mark.parametrize(
    ("keys", "gap"),
    [
        pytest.param({}, 0.03, id="usual"),
        pytest.param({"outside_option": 0}, 0.05, id="no outside option"),
        pytest.param({"target_coverage": 1, "stations": 6}, 0.03, id="coverage is short"),
        pytest.param({"lanes": 1, "swap_min": 12}, 0.1, id="lanes are full"),
    ],
)
def test_a_city_gets_a_close_plan_and_bound(keys, gap):
    market = {"demand_model": "market-share", "outside_option": 0.1}
    city = evplan.load(evplan.generate("swap-siting", size=1500), **market | keys)
    found = evplan.solve(city, "memetic", evaluations=15_000, bound_share=0).objective
    bounds = list(itertools.islice(problem_for(city).proof.bounds(0.99 * found), 30))
    assert found < bounds[-1] < min(bounds[5], (1 + gap) * found)


@pytest.mark.parametrize("outside", [0.0, 0.1])
def test_moves_of_one_station_are_scored_as_whole_plans_are(outside):
    raster = problem_for(evplan.generate("swap-siting", size=900)).model.raster
    rng = np.random.default_rng(0)
    cells = np.tile(rng.choice(900, 8), (50, 1))
    cells[:, -1] = rng.choice(900, 50)
    arrays = raster.points[cells], raster.pull(raster.distances), raster.as_map(raster.traffic)
    assert kernels.market_shares_of_moves(*arrays, outside) == pytest.approx(
        kernels.market_shares(*arrays, outside), rel=1e-9
    )


def test_annealing_follows_rules_unless_they_need_a_solver():
    def eastward(m, data):
        m.extra_cost = sum(1e9 * m.open[col, row] for col, row in m.cells if col < 20)

    def with_own_variables(m, data):
        m.grant, m.loan = pyo.Var(bounds=(0, 1e6)), pyo.Var(bounds=(0, 1e9))
        m.funded = pyo.Constraint(expr=m.investment <= m.grant + m.loan)
        m.extra_cost = 0.01 * m.grant + 0.1 * m.loan

    city, rng = evplan.generate("swap-siting", size=1200), np.random.default_rng(0)
    encoding = problem_for(evplan.load(city, model=eastward)).search.encoding()
    end = encoding.descend(rng, encoding.sample(rng, 1)[0], encoding.descent // 4)
    assert all(station["col"] >= 20 for station in encoding.decode(end)["stations"])
    assert not problem_for(evplan.load(city, model=with_own_variables)).search.encoding().descent
