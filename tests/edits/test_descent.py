"""The operators of the derived search, and how they share the work."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.edits.search.annealer import Annealer
from evplan.edits.search.descent import Descent
from evplan.edits.search.sites import SiteProposals, siting_in
from evplan.heuristics import Search
from tests.algebra.models import queues
from tests.edits.test_derived_search import assignment, capacities, medians, patterns_of


def tight_sites():
    """Synthetic, after Cornuéjols, Sridharan and Thizy: rent grows with the root of the room."""
    rng, zones, sites, m = np.random.default_rng(5), range(120), range(50), pyo.ConcreteModel()
    demand, room = rng.integers(5, 36, 120), rng.integers(10, 161, 50)
    rent = (rng.uniform(100, 110, 50) * room**0.5 + rng.uniform(0, 90, 50)).tolist()
    km = np.linalg.norm(rng.random((120, 1, 2)) - rng.random((50, 2)), axis=2).tolist()
    demand, room = demand.tolist(), (room * 3 * demand.sum() // room.sum()).tolist()
    m.open, m.serve = pyo.Var(sites, within=pyo.Binary), pyo.Var(zones, sites, within=pyo.Binary)
    m.served = pyo.Constraint(zones, rule=lambda m, z: sum(m.serve[z, :]) == 1)
    m.room = pyo.Constraint(
        sites,
        rule=lambda m, s: sum(demand[z] * m.serve[z, s] for z in zones) <= room[s] * m.open[s],
    )
    drives = sum(10 * km[z][s] * demand[z] * m.serve[z, s] for z, s in m.serve)
    m.cost = pyo.Objective(expr=drives + sum(rent[s] * m.open[s] for s in sites))
    return m


def even_loads():
    """Each of six hours can take exactly a sixth of the energy."""
    sizes = np.random.default_rng(6).integers(5, 40, (6, 2))
    sizes = np.column_stack([sizes, 100 - sizes.sum(axis=1)]).ravel().tolist()
    jobs, hours, m = range(18), range(6), pyo.ConcreteModel()
    m.at, m.peak = pyo.Var(jobs, hours, within=pyo.Binary), pyo.Var(within=pyo.NonNegativeReals)
    m.once = pyo.Constraint(jobs, rule=lambda m, j: sum(m.at[j, :]) == 1)
    m.top = pyo.Constraint(
        hours, rule=lambda m, t: sum(sizes[j] * m.at[j, t] for j in jobs) <= m.peak
    )
    m.cost = pyo.Objective(expr=m.peak)
    return m, 100


def encoding_of(m):
    return problem_for(evplan.load(m)).search.local_search_encoding()


def test_a_facility_location_is_read_from_either_statement_of_its_capacities():
    m = capacities()[0]
    rng = np.random.default_rng(3)
    demand, km = rng.integers(3, 9, 8), rng.integers(1, 30, (8, 4))
    apart = m.clone()
    apart.room.deactivate()
    apart.only_open = pyo.Constraint(
        range(8), range(4), rule=lambda m, z, s: m.serve[z, s] <= m.open[s]
    )
    apart.held = pyo.Constraint(
        range(4), rule=lambda m, s: sum(int(demand[z]) * m.serve[z, s] for z in range(8)) <= 16
    )
    for each in (m, apart):
        location = siting_in(patterns_of(each)[0]).location
        assert location.capacity == pytest.approx([16] * 4)
        assert location.fixed_cost.tolist() == [40, 55, 30, 70]
        assert (location.cost[0] == km.T).all() and np.allclose(location.load[0], demand)


@pytest.mark.parametrize("m", [queues(), medians()[0], assignment()[0], even_loads()[0]])
def test_other_models_hold_no_facility_location(m):
    assert siting_in(patterns_of(m)[0]) is None


def test_proposed_sites_hold_the_demand_and_never_come_twice():
    patterns, column = patterns_of(tight_sites())
    siting, poor = siting_in(patterns), np.zeros(len(column))
    poor[siting.sites] = 1
    proposals = SiteProposals(siting)
    opened = [tuple(proposals.proposed(poor, 10**9)[siting.sites]) for _ in range(5)]
    assert len(set(opened)) == 5
    assert (opened @ siting.location.capacity >= siting.location.load[0, 0].sum() - 1e-6).all()


def test_a_first_descent_fits_the_customers_into_proposed_sites(monkeypatch):
    proposed, seen = SiteProposals.proposed, []
    monkeypatch.setattr(SiteProposals, "proposed", lambda *a: seen.append(proposed(*a)) or seen[-1])
    encoding, rng = encoding_of(m := tight_sites()), np.random.default_rng(0)
    end = encoding.descend(rng, encoding.sample(rng, 1)[0], encoding.descent)
    assert encoding.decode(end)["open"] in [encoding.decode(each)["open"] for each in seen]
    cost = evplan.check(m, encoding.decode(end)).objective
    assert cost < 1.05 * max(siting_in(patterns_of(m)[0]).location.bounds(cost))


@pytest.mark.parametrize("seed", range(10))
def test_sites_of_any_shape_end_at_the_optimum(seed):
    """With profits, subsidies, missing options and rows that the relaxation knows nothing of."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    pairs = [(z, s) for z in range(7) for s in range(4) if rng.random() < 0.8 or s == z % 4]
    m.open, m.serve = pyo.Var(range(4), within=pyo.Binary), pyo.Var(pairs, within=pyo.Binary)
    m.rows, m.extra = pyo.ConstraintList(), pyo.Var(bounds=(0, 3 * (seed % 2)))
    for z in range(7):
        m.rows.add(sum(m.serve[z, :]) == 1)
    for s in range(4):
        load = sum(int(rng.integers(1, 6)) * each for each in m.serve[:, s])
        m.rows.add(load <= int(rng.integers(10, 16)) * m.open[s])
    m.rows.add(m.open[0] + m.open[1] + m.open[2] <= 2 + m.extra / 3)
    costs = sum(int(rng.integers(-20, 30)) * var for var in [*m.open.values(), *m.serve.values()])
    m.cost = pyo.Objective(expr=costs + m.extra, sense=pyo.maximize if seed % 3 else pyo.minimize)
    found = evplan.solve(m, "memetic", evaluations=400, bound_share=0)
    assert found.objective == pytest.approx(evplan.solve(m, "exact[search=false]").objective)


def test_a_run_that_holds_the_sites_leaves_a_needless_one_open():
    patterns, column = patterns_of(tight_sites())
    sites = siting_in(patterns).sites
    annealer, rng = Annealer(patterns, lambda: 9), np.random.default_rng(0)
    start = np.isin(np.arange(len(column)), sites) * 1.0
    assert annealer.annealed(rng, start, 10**6, 0, moves_sites=False)[1][sites].all()
    assert not annealer.annealed(rng, start, 10**6, 0)[1][sites].all()


def test_a_run_with_a_burn_in_may_end_worse():
    m, optimum = assignment(7)
    annealer, rng = Annealer(patterns_of(m)[0], lambda: 9), np.random.default_rng(0)
    cost, best = annealer.annealed(rng, np.zeros(49), 10**6, 0)
    cost, best = annealer.annealed(rng, best, 10**7, 0.2)
    assert cost == optimum == annealer.annealed(rng, best, 50_000, 0.9)[0]
    assert annealer.annealed(rng, best, 50_000, 0.9, burn_in=True)[0] > optimum


def test_a_chain_of_balances_is_started_with_work_in_step_with_its_length():
    def work(length):
        hours, m = range(length), pyo.ConcreteModel()
        m.mode, m.stock = pyo.Var(hours, [1, 2], within=pyo.Binary), pyo.Var(hours)
        m.one = pyo.Constraint(hours, rule=lambda m, t: sum(m.mode[t, :]) == 1)
        made = [m.mode[t, 1] + 2 * m.mode[t, 2] + (m.stock[t - 1] if t else 0) for t in hours]
        m.balance = pyo.Constraint(hours, rule=lambda m, t: m.stock[t] == made[t])
        m.cost = pyo.Objective(expr=m.stock[length - 1])
        patterns = patterns_of(m)[0]
        annealer = Annealer(patterns, lambda: 9)
        point = annealer.kicked(np.random.default_rng(0), np.zeros(3 * length), 0)
        assert not patterns.program.violations(patterns.program.evaluate(point[:, None]))
        return annealer.work

    assert work(1600) < 5 * work(400)


def test_only_a_wide_maximum_is_softened():
    patterns, column = patterns_of(even_loads()[0])
    softer = patterns.with_maxima_searched()
    assert softer.is_searched[column["peak"]] and not patterns.is_searched[column["peak"]]
    assert patterns_of(capacities()[0])[0].with_maxima_searched() is None


def test_a_softened_run_ends_with_the_true_peak(monkeypatch):
    all_operators = Descent._all_operators
    monkeypatch.setattr(Descent, "_all_operators", lambda self: all_operators(self)[-1:])
    m, optimum = even_loads()
    encoding, rng = encoding_of(m), np.random.default_rng(0)
    end = encoding.descend(rng, encoding.sample(rng, 1)[0], encoding.descent)
    assert encoding._descent._soft_annealer.work > 10**6
    (peak,), (violation,) = encoding.evaluate(end[None])
    assert not violation and peak == pytest.approx(optimum, rel=0.02)
    assert peak == pytest.approx(evplan.check(m, encoding.decode(end)).objective)


def test_descents_grow_as_a_search_goes_on():
    encoding, rng = encoding_of(assignment(4)[0]), np.random.default_rng(0)
    genome, efforts = encoding.sample(rng, 1)[0], []
    for _ in range(25):
        efforts.append(encoding.descent)
        genome = encoding.descend(rng, genome, encoding.descent)
    assert max(efforts) > 2 * efforts[0] == 2 * min(efforts)
    assert sum(one < other for one, other in itertools.pairwise(efforts)) < 12


def test_a_descent_is_told_of_its_searchs_deadline_and_not_the_runs():
    problem, told = problem_for(evplan.load(assignment(4)[0])), []
    encoding, run = problem.search.local_search_encoding(), Run(problem, Limits(1000), 0, None)
    encoding.descend = lambda rng, genome, effort: told.append(problem.scorer.remaining()) or genome
    Search(run, encoding, evaluations=None, seconds=100, spend=True).descend(encoding.low)
    assert told[0] <= 100 < problem.scorer.remaining()
