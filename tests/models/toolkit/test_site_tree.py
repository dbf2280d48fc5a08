"""The Lagrangian relaxation, its knapsack and its tree, against enumeration."""

import itertools

import numpy as np
import pytest

from evplan.models import FacilityLocation
from evplan.models.toolkit.site_kernels import BARRED, cover


@pytest.mark.parametrize("seed", range(30))
def test_the_knapsack_finds_the_cheapest_stations_that_hold_the_demand(seed):
    rng, first = np.random.default_rng(seed), np.array([0, 1, 3, 4, 7, 8, 10])
    room = rng.integers(1, 20, 10) * 1.0
    value = np.where(rng.random(10) < 0.15, BARRED, room * rng.uniform(-0.3, 2, 10))
    empty, need = BARRED * (rng.random(6) < 0.15), rng.uniform(10, 60)
    chosen, regret, empty_regret = np.zeros(6, np.int64), np.zeros(10), np.zeros(6)
    least, linear = cover(first, value, room, empty, need, chosen, regret, empty_regret)

    def total(choice, by_station, by_group):
        return sum(by_group[g] if n < 0 else by_station[n] for g, n in enumerate(choice))

    choices = itertools.product(*([-1, *range(a, b)] for a, b in itertools.pairwise(first)))
    costs = {c: total(c, value, empty) for c in choices if total(c, room, [0] * 6) >= need}
    costs = {choice: cost for choice, cost in costs.items() if cost < BARRED}
    assert least == pytest.approx(min(costs.values(), default=BARRED))
    assert not costs or costs[tuple(chosen)] == pytest.approx(least)
    for choice, cost in costs.items():
        assert linear + total(choice, regret, empty_regret) <= cost + 1e-9


def tight_case(seed, sites=5, zones=6):
    """Two levels at each site, with queues. Also each assignment, its stations and its cost."""
    rng = np.random.default_rng(seed)
    demand, cost = rng.integers(5, 36, zones) * 1.0, rng.uniform(0, 60, (sites, zones))
    capacity = rng.uniform(0.2, 0.6, 2 * sites) * demand.sum()
    fixed, curve = 20 * np.sqrt(capacity), 60 * (seed % 2) * np.linspace(0, 1, 9) ** 3
    site, none = np.arange(sites).repeat(2), np.zeros(2 * sites, int)
    load = np.tile(demand, (1, sites, 1))
    siting = FacilityLocation(cost[None], load, none, site, capacity, fixed, none, curve[None])
    plans = np.indices([sites] * zones).reshape(zones, -1).T
    held = (plans[:, None] == site[:, None]) @ demand
    queue = np.interp(held / capacity, np.linspace(0, 1, 9), curve)
    each = np.where(held > capacity, np.inf, (fixed + queue) * (held > 0)).reshape(-1, sites, 2)
    stations = 2 * plans + np.take_along_axis(each.argmin(axis=2), plans, axis=1)
    return siting, plans, stations, each.min(axis=2).sum(axis=1) + cost[plans, range(zones)].sum(1)


@pytest.mark.parametrize("seed", range(16))
def test_the_tree_keeps_every_plan_as_good_as_the_best_known(seed):
    siting, plans, stations, costs = tight_case(seed)
    known, tree = np.sort(costs)[seed % 4 * 3], siting.tree()
    while not tree.is_done:
        tree.grow(known)
        assert tree.bound <= costs.min() + 1e-9
    kept, pairs = tree.worth_having(known)
    assert kept[stations[costs <= known]].all()
    assert pairs[0, plans[costs <= known], range(6)].all()
    assert tree.bound >= max(siting.bounds(known))


def test_whole_stations_and_queues_are_in_the_bound():
    """Twelve vehicles need both stations of ten, and then each queue of six costs 6."""
    two, none, curve = np.ones(2), np.zeros(2, int), np.maximum(np.arange(11.0) * 3 - 12, 0)
    free, load = np.zeros((1, 2, 12)), np.ones((1, 2, 12))
    siting = FacilityLocation(
        free, load, none, np.arange(2), 10 * two, 100 * two, none, curve[None]
    )
    assert max(siting.bounds(220.0)) == pytest.approx(212, abs=0.1)
