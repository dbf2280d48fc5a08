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


def under(build, rules=None, **others):
    module = type(evplan)("mine")
    vars(module).update({"build": build, "rules": rules, **others})
    return evplan.solve({"problem": "yard"}, "exact", model=module)


def yard(data, kind=pyo.ConcreteModel):
    """Its optimum is 8, with both variables at 4."""
    m = kind()
    m.x, m.y = (pyo.Var(within=pyo.Integers, bounds=(0, 4)) for _ in range(2))
    m.goal = pyo.Objective(expr=5 * m.y - 3 * m.x, sense=pyo.maximize)
    m.need = pyo.Constraint(expr=m.y <= m.x)
    m.later = lambda: m.cap
    return m


@pytest.mark.parametrize("is_added_by_hand", [False, True])
def test_a_cost_in_rules_counts_once_though_the_objective_has_a_like_term(is_added_by_hand):
    def rules(m, data):
        m.extra_cost = 3 * m.x
        m.some = pyo.Constraint(expr=m.x >= 1)
        if is_added_by_hand:
            m.goal.expr -= m.extra_cost

    assert under(yard, rules).objective == pytest.approx(-1)


def test_rules_see_a_models_own_methods_and_its_helpers_see_the_rules():
    class Yard(pyo.ConcreteModel):
        def total(self):
            return self.x + self.y

    def rules(m, data):
        m.cap = pyo.Param(initialize=4)
        m.room = pyo.Constraint(expr=m.total() <= m.later())

    assert under(lambda data: yard(data, Yard), rules).objective == pytest.approx(4)


def test_cuts_may_add_their_rows_to_the_model():
    def build(data):
        m = yard(data)
        m.more = pyo.ConstraintList()
        return m

    def cuts(m, data):
        if m.y.value > 1.5:
            m.more.add(m.y <= 1)

    assert under(build, cuts=cuts).objective == pytest.approx(2)


def test_a_blocks_cost_is_not_lost_in_silence():
    def priced(is_added):
        def rules(m, data):
            x = m.x if hasattr(m, "goal") else m.starts["3"]
            m.part = pyo.Block()
            m.part.extra_cost = 0.1 * x + 1
            m.extra_cost = 0.2 * x + (m.part.extra_cost if is_added else 0)

        return rules

    assert "part.extra_cost is not used" in " ".join(under(yard, priced(False)).notes)
    assert "not used" not in " ".join(under(yard, priced(True)).notes)
    assert evplan.build("synthetic-8-periods", priced(True))
    with pytest.raises(evplan.InputError, match=r"part\.extra_cost is not used"):
        evplan.build("synthetic-8-periods", priced(False))
