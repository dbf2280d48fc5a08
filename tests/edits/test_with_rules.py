"""Under rules, every member of every part is stated, and what stays valid is kept."""

from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for, with_rules
from evplan.models import Model, Proof, Scorer, SearchSpace, Tree, View

CITY = "synthetic-15-zones"


@pytest.mark.parametrize(
    ("protocol", "wrapper"),
    [
        (Model, with_rules.RuledModel),
        (Scorer, with_rules.RuledScorer),
        (SearchSpace, with_rules.RuledSearch),
        (Proof, with_rules.RuledProof),
        (Tree, with_rules.RuledTree),
        (View, with_rules.RuledView),
    ],
)
def test_no_member_is_missed(protocol, wrapper):
    members = {name for name in [*vars(protocol), *protocol.__annotations__] if name[0] != "_"}
    assert members - {"data", "model", "hurried", "stand_ins"} - set(vars(wrapper)) == set()
    assert not hasattr(wrapper, "__getattr__")


def priced(price):
    def rules(m, data):
        m.few = pyo.Constraint(expr=sum(m.open.values()) <= 6)
        m.extra_cost = price * m.build_cost

    return rules


@pytest.mark.parametrize("price", [0, 0.02, -0.002])
def test_the_tree_and_the_narrowing_are_kept_and_lose_no_plan(price, monkeypatch):
    monkeypatch.setattr("evplan.solvers.strategy._SMALL", 0)
    city = evplan.load(CITY, model=priced(price))
    best = evplan.solve(city, "exact", params={"search": False})
    problem = problem_for(city)
    tree = problem.proof.tree(0, run_to_end=True)
    for _ in range(30):
        tree.grow(best.objective)
    assert problem.proof.quick_bound() < tree.bound <= best.objective * (1 + 1e-9)
    assert problem.proof.quick_bound() < max(problem.proof.bounds(best.objective)) <= best.objective
    for model in (
        tree.narrowed(best.objective),
        problem.proof.narrowed(problem.model, best.objective),
    ):
        m = model.build()
        assert model.size() < problem.model.size() and len(m.rules.rule_few) == 1
        assert all(
            set(used) <= set(m.component(name)) for name, used in model.to_values(best.plan).items()
        )
    found = evplan.solve(city, "exact")
    assert found.heuristic_start and found.objective == pytest.approx(best.objective, rel=1e-6)


def test_a_cost_with_no_least_value_turns_them_off():
    def rules(m, data):
        m.worst = pyo.Var()
        m.above = pyo.Constraint(expr=m.worst >= -m.build_cost)
        m.extra_cost = 0.01 * m.worst

    problem = problem_for(evplan.load(CITY, model=rules))
    assert problem.proof.tree(0, run_to_end=True) is None and list(problem.proof.bounds(1e9)) == []
    assert problem.proof.narrowed(problem.model, 0) is problem.model


def with_a_follower(bounds=True):
    """The follower buys as little as it may, which the station is charged for not selling."""

    def rules(m, data):
        m.buyer = f = pyo.Block()
        f.kw = pyo.Var(bounds=(0, 100))
        f.thrift = pyo.Objective(expr=f.kw)
        f.need = pyo.Constraint(
            expr=f.kw >= 10 * m.starts["1"] if bounds else f.kw >= m.load_kw["1"]
        )
        evplan.reduce_follower(f, multiplier_bounds={f.need: 1} if bounds else None)
        m.extra_cost = 100 - f.kw

    return rules


def test_a_follower_in_rules_is_solved_alone(monkeypatch):
    day = evplan.load("synthetic-8-periods", model=with_a_follower())
    result = evplan.solve(day, "exact")
    assert result.terms["extra_cost"] == pytest.approx(100 - 10 * result.plan["starts"][0])
    monkeypatch.setattr("evplan.solvers.bilevel.follower_agrees", lambda _: False)
    assert [each.constraint for each in evplan.check(day, result).violations] == ["buyer"]


def test_a_follower_in_rules_needs_bounds_on_its_multipliers():
    with pytest.raises(evplan.InputError, match="multipliers have no bounds"):
        evplan.solve("synthetic-8-periods", model=with_a_follower(bounds=False))


def test_a_follower_in_a_whole_model_is_solved_alone_for_every_plan(monkeypatch):
    from evplan.models.bilevel_allocation import formulation

    scorer = problem_for(evplan.load("ieee-33-bus", model=formulation)).scorer
    plans = [evplan.solve("ieee-33-bus", how, evaluations=300).plan for how in ("de", "exact")]
    assert scorer.score(plans[0]).objective < scorer.score(plans[1]).objective
    checked = []
    monkeypatch.setattr(
        "evplan.solvers.bilevel.follower_agrees", lambda each: not checked.append(each)
    )
    assert scorer.score(plans[0]).valid and checked


@pytest.mark.parametrize("run_to_end", [False, True])
def test_a_tree_hands_over_once_the_rules_have_spoilt_its_plans(run_to_end):
    free = evplan.solve(CITY, "exact")

    def rules(m, data):
        m.extra_cost = 10 * m.build_cost

    problem = problem_for(evplan.load(CITY, model=rules))
    plain = SimpleNamespace(is_done=False, grow=lambda cutoff: free.plan)
    tree = with_rules.RuledTree(problem.proof, plain, run_to_end=run_to_end)
    spoilt = problem.scorer.score(free.plan).objective
    for _ in range(5):
        tree.grow(2 * spoilt)  # which the plan beats, rules and all
    assert not tree.is_done
    for _ in range(3):
        tree.grow(spoilt)
    assert tree.is_done != run_to_end
