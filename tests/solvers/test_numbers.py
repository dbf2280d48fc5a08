"""Models with extreme numbers, against enumeration. None may need the audit."""

import itertools
import random

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import evplan
from evplan.solvers import Milp, Outcome

OWN, WU, WU_BEST = {"problem": "own"}, "wu-2017-table-3", 88 / 9


def proven(instance, model=None, **options):
    result = evplan.solve(instance, "exact", model=model, **options)
    assert not any("contradicted" in note for note in result.notes)
    assert result.status == "optimal"
    return result.objective


def depots(seed):
    """Trucks and energy from depots that must be opened: a model, and its optimum."""
    draw, sites = random.Random(seed), range(4)
    unit, big = 10.0 ** draw.choice([-6, 0, 0, 6]), 10.0 ** draw.choice([1, 6, 9, 12])
    dear = 10.0 ** draw.choice([0, 9, 15])
    fee = [draw.randint(1, 50) * unit * draw.choice([1, dear, dear] if s else [1]) for s in sites]
    truck, price = ([draw.randint(1, 99) / 10 * unit for _ in sites] for _ in range(2))
    trucks, kwh, sign = draw.randint(1, 5), draw.randint(1, 70) / 10, draw.choice([1, -1])
    best = min(
        sum(fee[s] for s in used)
        + trucks * min(truck[s] for s in used)
        + kwh * min(price[s] for s in used)
        for count in range(1, 5)
        for used in itertools.combinations(sites, count)
    )
    grant = draw.choice([0, 0, best, best * (1 + 1e-5)])

    def build(data):
        m = pyo.ConcreteModel()
        m.open = pyo.Var(sites, within=pyo.Binary)
        m.trucks = pyo.Var(sites, within=pyo.NonNegativeIntegers)
        m.kwh = pyo.Var(sites, within=pyo.NonNegativeReals)
        m.parks = pyo.Constraint(sites, rule=lambda m, s: m.trucks[s] <= big * m.open[s])
        m.sells = pyo.Constraint(sites, rule=lambda m, s: m.kwh[s] <= big * m.open[s])
        m.fleet = pyo.Constraint(expr=sum(m.trucks.values()) >= trucks)
        m.energy = pyo.Constraint(expr=sum(m.kwh.values()) >= kwh)
        cost = sum(fee[s] * m.open[s] + truck[s] * m.trucks[s] + price[s] * m.kwh[s] for s in sites)
        m.cost = pyo.Objective(expr=sign * (cost - grant), sense=sign)
        return m

    return build, approx(sign * (best - grant), rel=1e-6, abs=1e-12 * best)


@pytest.mark.parametrize("seed", [*range(16), 257, 293])
def test_big_ms_prohibitive_costs_and_an_optimum_near_zero(seed):
    build, best = depots(seed)
    assert proven(OWN, build) == best


@pytest.mark.parametrize("cost", [1e9, 1e15])
def test_a_prohibitive_cost_on_most_choices_acts_as_a_ban(cost):
    def used(m):
        return sum(m.use[o, c] for o in m.orders for c in m.chargers if c not in ("slow", "normal"))

    def priced(m, data):
        m.extra_cost = cost * used(m)

    def banned(m, data):
        m.ban = pyo.Constraint(expr=used(m) == 0)

    priced.__name__ = banned.__name__ = "rules"
    case = evplan.load(WU, batteries=30)
    assert proven(case, priced) == approx(proven(case, banned))


@pytest.mark.parametrize("own_switch", [False, True])
def test_a_big_m_in_a_rule_forgives_no_whole_unit(own_switch):
    def rules(m, data):
        on = m.use["13", "slow"]
        if own_switch:
            m.on = pyo.Var(within=pyo.Binary)
            m.follows = pyo.Constraint(expr=m.on >= on)
            on = m.on
        m.apart = pyo.Constraint(expr=m.use["14", "slow"] <= 1e9 * (1 - on))

    assert not evplan.check(WU, evplan.solve(WU), model=rules).valid
    assert proven(WU, rules) == approx(WU_BEST - 1 / 45)


def one_station(**keys):
    zones = pd.DataFrame({"zone": ["a"], "charge_vehicles": 365_000, "swap_vehicles": 0})
    level = {"level": ["only"], "kind": "charge", "build_cost": 7e7 / 3, "visits_per_day": 1e5}
    return evplan.load(
        "synthetic-15-zones",
        zones=zones,
        sites=None,
        distances=pd.DataFrame({"zone": ["a"], "site": "a", "km": 0}),
        levels=pd.DataFrame(level),
        **{"visits_per_year": 100} | keys,
    )


@pytest.mark.parametrize(("over", "status"), [(9e-10, "optimal"), (3e-9, "infeasible")])
@pytest.mark.parametrize("key", ["budget", "visits_per_year"])
def test_solve_and_check_agree_at_the_edge_of_a_limit(key, over, status):
    edge = {"budget": 7e7 / 3 * (1 - over), "visits_per_year": 100 * (1 + over)}
    case, plan = one_station(**{key: edge[key]}), evplan.solve(one_station()).plan
    result = evplan.solve(case, "exact")
    assert evplan.check(case, plan).valid == (status == "optimal")
    assert result.status == status
    assert not any("contradicted" in note for note in result.notes)


def test_a_rule_in_large_units_has_its_whole_allowance_and_no_warning():
    def rules(m, data):
        m.cap = pyo.Constraint(expr=1e10 * m.use["13", "slow"] <= 1e10 - 5)

    result = evplan.solve(WU, "exact", model=rules)
    assert (result.objective, result.notes) == (approx(WU_BEST), [])


def test_a_tie_holds_when_minutes_count_from_1970():
    minutes = [29_000_000.8, 29_000_062.9]
    orders = pd.DataFrame({"order": ["1", "2"], "arrival_min": minutes, "soc": [0.31, 0.5]})
    charger = {"charger": ["only"], "power_kw": 90, "full_charge_min": 90, "damage": 0.5}
    case = {"problem": "charge-scheme", "batteries": 1, "orders": orders}
    assert proven(case | {"chargers": pd.DataFrame(charger)}) == 0.5


def counter(**bounds):
    m = pyo.ConcreteModel()
    m.n, m.idle = pyo.Var(within=pyo.Integers, bounds=(0.5, 9)), pyo.Var(**bounds)
    m.least = pyo.Objective(expr=m.n)
    return m


@pytest.mark.parametrize(("bounds", "value"), [((0.5, 3), 1), ((-3, -1.5), -2), ((0.2, 0.8), None)])
def test_an_idle_integer_with_fractional_bounds(bounds, value):
    milp = Milp(counter(within=pyo.Integers, bounds=bounds))
    solution = milp.solve(seconds=60).solution
    expected = value and {"n": {None: 1}, "idle": {None: value}}
    assert (None if solution is None else milp.read(solution, ["n", "idle"])) == expected


@pytest.mark.parametrize(("limit", "status"), [(0.3, "optimal"), (0.2999, "infeasible")])
def test_a_row_of_fixed_values_has_its_allowance(limit, status):
    (m := counter()).idle.fix(0.1)
    m.limit = pyo.Constraint(expr=m.idle + 0.2 <= limit)
    assert Milp(m).solve(seconds=60).status == status
    assert m.limit.active


def test_a_row_that_spans_too_much_is_named():
    def rules(m, data):
        m.lopsided = pyo.Constraint(expr=1e-3 * m.use["1", "slow"] <= 1e9 * m.use["2", "slow"])

    assert any("lopsided" in n and "1e+12" in n for n in evplan.solve(WU, model=rules).notes)


def test_a_presolved_bound_is_confirmed_before_it_ends_a_solve_at_a_gap(monkeypatch):
    solve = Milp.solve

    def with_a_faulty_presolve(milp, **options):
        if not options["presolve"]:
            return solve(milp, **options)
        options["on_bound"](WU_BEST - 0.01)
        return Outcome("optimal", None, WU_BEST - 0.01)

    start = evplan.solve(WU).plan
    start["chargers"]["13"] = "normal"
    monkeypatch.setattr(Milp, "solve", with_a_faulty_presolve)
    result = evplan.solve(WU, "exact", gap=0.002, start=start)
    assert (result.bound >= WU_BEST - 1e-9, result.notes) == (True, [])


def test_terms_that_cancel_only_in_the_model_do_not_close_the_gap():
    orders = {"order": ["a", "b", "c"], "arrival_min": [0, 0, 9000], "soc": [1, 1, 0], "soh": 1}
    chargers = {"charger": ["slow", "fast"], "power_kw": [30, 90], "full_charge_min": [100, 20]}
    data = {
        "problem": "charge-scheme",
        "orders": pd.DataFrame(orders),
        "chargers": pd.DataFrame(chargers).assign(damage=[0.46, 0.5]),
        "batteries": 10,
    }

    def rules(m, data):
        always_0 = m.power_kw["a"]  # in the model, the power at c's arrival less c's own
        m.extra_cost = 1e12 * always_0 + 0.1 * m.use["b", "slow"]

    result = evplan.solve(data, "exact", model=rules)
    assert (result.objective, result.bound) == approx([10 - (0.46 + 0.5 + 0.46) / 3] * 2)
    assert "loosened for rounding" in " ".join(result.notes)
