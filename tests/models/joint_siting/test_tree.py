"""The tree on the stations, the ejection chains, and the cost that no plan avoids."""

import numpy as np
import pytest

import evplan
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.models.joint_siting import City
from evplan.models.joint_siting.cuts import queue_floors
from evplan.models.joint_siting.kernels import reassign
from evplan.solvers.warm_start import WarmStarter
from tests.oracles import joint_siting as oracle


@pytest.mark.parametrize("seed", range(8))
def test_ejection_chains_fill_stations_that_have_no_room_to_spare(seed):
    rng = np.random.default_rng(seed)
    demand, cost = rng.integers(5, 15, 9) * 1.0, rng.uniform(0, 50, (9, 3))
    room = demand.reshape(3, 3).sum(axis=1)
    plans = np.indices([3] * 9).reshape(9, -1).T
    fits = ((plans[:, None] == np.arange(3)[:, None]) @ demand <= room).all(axis=1)
    chosen, pairs, load = cost.argmin(axis=1), np.argwhere(cost).copy(), np.tile(demand, (3, 1))
    stations = np.array([room, np.zeros(3), np.ones(3)])
    found = reassign(chosen, pairs, cost, load.T.copy(), stations, np.zeros((3, 2)), 2000, seed)
    assert found == pytest.approx(cost[range(9), plans[fits]].sum(axis=1).min())
    assert found == pytest.approx(cost[range(9), chosen].sum())


@pytest.mark.parametrize("seed", range(6))
def test_a_queue_s_floor_is_convex_and_under_its_cost(seed):
    city = City(evplan.load(oracle.random_case(seed)))
    shares = np.random.default_rng(seed).random(500)
    for level, floor in enumerate(queue_floors(city, city.capacity)):
        true = city.queue_cost(np.full(500, level), shares * city.capacity[level])
        assert (np.interp(shares, np.linspace(0, 1, len(floor)), floor) <= true + 1e-6).all()
        assert np.diff(floor, 2).min() > -1e-6
        assert floor[-1] >= 0.99 * true.max()


def test_the_tree_leaves_the_solver_a_good_plan_and_a_small_model():
    problem = problem_for(evplan.generate("joint-siting", size=30))
    runs, sizes = [], []
    for _ in range(2):  # a run's clock starts when it is made, and the first one may compile
        runs.append(Run(problem, Limits(evaluations=10**6), 0, None))
        sizes.append(WarmStarter(runs[-1]).narrowed.size())
    assert runs[0].gap < 1e-3
    assert sizes[0] == sizes[1] < problem.model.size() / 10
    assert (runs[0].plan, runs[0].evaluations) == (runs[1].plan, runs[1].evaluations)


def test_the_unavoidable_cost_is_energy_and_charging_time_at_no_distance():
    data = evplan.load("synthetic-15-zones")
    charging, swapping = data.zones[["charge_vehicles", "swap_vehicles"]].sum()
    energy = data.kwh_per_visit * (charging * data.charge_price + swapping * data.swap_price)
    floor = data.visits_per_year * (energy + charging * data.charge_min / 60 * data.time_value)
    result = evplan.solve(data, "iga", evaluations=200)
    assert result.measures["unavoidable_cost"] == pytest.approx(floor)
    gap = (result.objective - result.bound) / (result.objective - floor)
    assert result.to_dict()["avoidable_gap"] == result.avoidable_gap == pytest.approx(gap)
