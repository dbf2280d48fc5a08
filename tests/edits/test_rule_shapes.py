"""Rules on quantities, with variables of their own, and with logic, against enumeration."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import evplan
from evplan.edits import problem_for
from evplan.models import PROBLEMS
from tests.models.test_contract import oracle_of, some_plans
from tests.models.test_formulations import QUANTITIES

WU, BEST, STEP = "wu-2017-table-3", 88 / 9, 1 / 45
EXAMPLES = Path(__file__).parents[2] / "examples/rules"


def valid_plans(name, seed, most=400):
    """A small case, and each valid plan with the oracle's objective."""
    oracle = oracle_of(name)
    for case in map(oracle.random_case, range(10 * seed, 10 * seed + 200)):
        if len(plans := list(oracle.plans(case))) <= most:
            scored = zip(plans, map(oracle.scorer(case), plans), strict=True)
            if len(valid := [(plan, value) for plan, (value, broken) in scored if not broken]) > 3:
                return case, valid
    raise AssertionError("no small case has several valid plans")


@pytest.mark.slow(keep="(power_kw|station_load|load_kw|used_kw|coverage)-1]")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("name", "key"), [(n, k) for n in PROBLEMS for k in sorted(QUANTITIES[n])])
def test_a_price_on_a_quantity_gives_the_enumerated_optimum(name, key, sign):
    """Its maximum is charged or its minimum is rewarded, so the model is pushed both ways."""
    case, valid = valid_plans(name, len(key))
    problem = problem_for(evplan.load(case))
    arrays = getattr(problem.scorer.quantities([plan for plan, _ in valid]), key)
    worst = (sign * np.reshape(arrays, (len(valid), -1))).max(axis=1)
    costs = np.array([value for _, value in valid]) * (
        to_cost := {"min": 1, "max": -1}[problem.sense]
    )
    price = float(3 * (np.ptp(costs) or 1) / (np.ptp(worst).round(6) or 1))

    def rules(m, data):
        m.worst, quantity = pyo.Var(), getattr(m, key)
        m.above = pyo.Constraint(pyo.Any)
        for index, each in quantity.items():
            m.above[str(index)] = m.worst >= sign * each
        m.extra_cost = price * m.worst

    result, best = evplan.solve(case, "exact", model=rules), (costs + price * worst).min()
    assert (result.status, result.objective) == ("optimal", pytest.approx(to_cost * best, rel=2e-6))
    assert result.terms["extra_cost"] == pytest.approx(to_cost * price * result.measures["worst"])
    assert not any("solve for each plan" in note for note in result.notes)
    search = evplan.solve(case, "ga", model=rules, evaluations=200)
    assert search.plan is not None
    assert to_cost * search.objective >= best - 2e-6 * abs(best)
    for plan in some_plans(oracle_of(name), case, 10):  # invalid ones too
        assert evplan.check(case, plan, model=rules).valid == evplan.check(case, plan).valid


@pytest.mark.parametrize("seed", range(3))
def test_the_peak_charge_gives_the_enumerated_optimum(seed):
    case, valid = valid_plans("day-ahead", seed)
    data = evplan.load(case, model=EXAMPLES / "peak_charge.py", **{"extra.peak_price": 0.7})
    view = problem_for(evplan.load(case)).view
    best = min(cost + 0.7 * view.tables(plan)["periods"]["load_kw"].max() for plan, cost in valid)
    result = evplan.solve(data, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))
    assert result.measures["peak_kw"] == result.tables["periods"]["load_kw"].max()
    assert f"peak_kw is {result.measures['peak_kw']:,.6g}" in str(result)
    assert list(result.tables["other-variables"]["variable"]) == ["peak_kw"]


@pytest.mark.parametrize("seed", range(3))
def test_the_fairness_rule_gives_the_enumerated_optimum(seed):
    case, valid = valid_plans("joint-siting", seed)
    view = problem_for(evplan.load(case)).view
    km = [view.tables(plan)["assignment"][["charge_km", "swap_km"]] for plan, _ in valid]
    best = min(v + 1e6 * d.fillna(0).max(axis=None) for (_, v), d in zip(valid, km, strict=True))
    result = evplan.solve(case, "exact", model=EXAMPLES / "fairness.py")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))


def normal(m, order):
    return m.use[order, "normal"]


def disjunction(m, data):
    m.either = Disjunction(expr=[[normal(m, "14") == 1], [normal(m, "15") == 1]])


def nested(m, data):
    m.first, m.second = Disjunct(), Disjunct()
    m.first.inner = Disjunction(expr=[[normal(m, "14") == 1], [normal(m, "15") == 1]])
    m.second.both = pyo.Constraint(expr=normal(m, "13") + normal(m, "14") == 2)
    m.either = Disjunction(expr=[m.first, m.second])


def logical(m, data):
    m.is_normal = pyo.BooleanVar(["13", "14", "15"])
    for order in m.is_normal:
        m.is_normal[order].associate_binary_var(normal(m, order))
    m.either = pyo.LogicalConstraint(expr=pyo.atleast(1, *m.is_normal.values()))


def sos_1(m, data):
    m.either = pyo.SOSConstraint(rule=lambda m: [m.use[o, "slow"] for o in ("14", "15")], sos=1)


def sos_2(m, data):
    slow = [m.use[o, "slow"] for o in ("13", "14", "15")]
    m.either = pyo.SOSConstraint(["x"], rule=lambda m, _: slow, sos=2)


def piecewise(m, data):
    m.count, m.fee = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 9))
    m.counted = pyo.Constraint(expr=m.count == sum(m.use[o, "slow"] for o in ("13", "14", "15")))
    points = {"pw_pts": [0, 1, 2, 3], "f_rule": [3, 5, 0, 4]}
    m.tariff = pyo.Piecewise(m.fee, m.count, pw_constr_type="EQ", **points)
    m.either = pyo.Constraint(expr=m.fee <= 1)


def under_build(rules):
    from evplan.models.charge_scheme import formulation

    def build(data):
        rules(m := formulation.build(data), data)
        return m

    return build


@pytest.mark.parametrize("whole", [False, True], ids=["rules", "build"])
@pytest.mark.parametrize("rules", [disjunction, nested, logical, sos_1, sos_2, piecewise])
def test_logic_binds_every_method_and_check(rules, whole, tmp_path):
    """Each moves one of the last three orders off `slow`, where the best plan has them all."""
    instance = evplan.load(WU, model=under_build(rules) if whole else rules)
    result, free = evplan.solve(instance, "exact"), evplan.solve(WU, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(BEST - STEP))
    broken = {each.constraint for each in evplan.check(instance, free).violations}
    assert broken == {"either"} or (broken and rules is piecewise)
    search = evplan.solve(instance, "ga", evaluations=10 if whole else 1000, start=result)
    assert search.objective == pytest.approx(result.objective)
    encoding = problem_for(instance).search.encoding()
    genomes = np.array([encoding.encode(each.plan) for each in (result, free)])
    assert list(encoding.evaluate(genomes)[1] > 0) == [False, True]


def test_a_shape_that_needs_a_solver_is_solved_and_noted():
    def rules(m, data):
        m.grid, m.diesel = pyo.Var(bounds=(0, 150)), pyo.Var(bounds=(0, None))
        m.supply = pyo.Constraint(expr=m.grid + m.diesel >= m.power_kw["15"])
        m.extra_cost = 1e-4 * m.grid + 3e-4 * m.diesel

    result = evplan.solve(WU, "exact", model=rules)
    kw = problem_for(evplan.load(WU)).scorer.quantities([result.plan]).power_kw[0, -1]
    assert result.status == "optimal"
    assert (result.measures["grid"], result.measures["diesel"]) == pytest.approx((150, kw - 150))
    assert any("(grid, diesel) take a small solve for each plan" in n for n in result.notes)


def test_a_rule_that_the_model_only_relaxes_is_still_proven():
    """The model may understate the lowest stock, and has no cut against that."""
    case, valid = valid_plans("charge-scheme", 1, most=90)
    limit = int(max(value for _, value in valid) - 1e-9) - 1
    allowed = [v for p, v in valid if evplan.check(case, p).terms["lowest_stock"] <= limit]

    def rules(m, data):
        m.low = pyo.Constraint(expr=m.lowest_stock <= limit)

    result = evplan.solve(case, "exact", model=rules)
    assert result.status == ("optimal" if allowed else "infeasible")
    assert result.objective == (pytest.approx(max(allowed)) if allowed else None)


def test_the_rules_own_name_wins_over_a_quantity():
    def rules(m, data):
        m.energy_kwh = pyo.Expression(expr=m.use["15", "slow"])
        m.chargers = pyo.Set(initialize=["slow"])
        m.none = pyo.Constraint(expr=m.energy_kwh <= 0)

    assert evplan.solve(WU, model=rules).objective == pytest.approx(BEST - STEP)
