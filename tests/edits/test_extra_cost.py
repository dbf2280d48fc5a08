"""A whole model's `extra_cost` counts once, wherever else it stands."""

import pyomo.environ as pyo
import pytest

import evplan

COSTS = {
    "a variable": lambda m: m.x[1],
    "a product": lambda m: 3 * m.x[1],
    "a sum": lambda m: 2 * m.x[0] + m.x[1] + 4,
    "a multiple of a named sum": lambda m: 0.5 * m.total,
    "an Expression": lambda m: pyo.Expression(expr=3 * m.x[1]),
    "a number": lambda m: 11,
}
VALUES = dict(zip(COSTS, (2, 6, 10, 2, 6, 11), strict=True))


def model(sense, cost, use):
    """Both variables are 2, at which the objective alone is 100 for the worse."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], within=pyo.Integers, bounds=(2, 2))
    m.total = pyo.Expression(expr=m.x[0] + m.x[1])
    m.extra_cost = COSTS[cost](m)
    plain = sense * (20 * m.x[0] + 30 * m.x[1])
    if use == "in a row":
        m.cap = pyo.Constraint(expr=m.x[0] + m.extra_cost <= 1000)
    if use in ("in the objective", "in a named part of it"):
        plain = plain + m.extra_cost if sense == 1 else plain - m.extra_cost
    if use == "in a named part of it":
        m.everything = pyo.Expression(expr=plain)
        plain = m.everything
    m.goal = pyo.Objective(expr=plain, sense=sense)
    return m


USES = ["nowhere", "in a row", "in the objective", "in a named part of it"]


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("use", USES)
def test_it_counts_once(sense, cost, use):
    plan = {"x": {"0": 2, "1": 2}}
    score = evplan.check({"problem": "yard"}, plan, model=lambda data: model(sense, cost, use))
    assert score.objective == sense * (100 + VALUES[cost])
    assert ["not added again" in note for note in score.notes] == [use in USES[2:]]


def add(m, data):
    m.extra_cost += 7 * m.x[0]


def leave(m, data):
    m.limit = pyo.Constraint(expr=m.x[0] <= 2)


@pytest.mark.parametrize(("rules", "more"), [(add, 14), (leave, 0)])
@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("use", ["nowhere", "in the objective"])
def test_rules_add_to_what_build_has_set(rules, more, cost, use):
    module = type(evplan)("mine")
    module.build, module.rules = (lambda data: model(-1, cost, use)), rules
    score = evplan.check({"problem": "yard"}, {"x": {"0": 2, "1": 2}}, model=module)
    assert score.objective == -(100 + VALUES[cost] + more)


def test_rules_on_a_whole_model_may_price_a_variable_at_one_and_use_builds_helpers():
    def build(data):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(within=pyo.Integers, bounds=(3, 9))
        m.cost = pyo.Objective(expr=10 * m.x)
        m.twice = lambda: 2 * m.x
        return m

    def rules(m, data):
        m.peak = pyo.Var()
        m.below = pyo.Constraint(expr=m.twice() <= m.peak)
        m.extra_cost = 1 * m.peak

    module = type(evplan)("mine")
    module.build, module.rules = build, rules
    assert evplan.solve({"problem": "yard"}, model=module).objective == pytest.approx(36)
