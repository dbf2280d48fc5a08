import random

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import evplan
from evplan.models import row


def linear_bilevel(problem, within=pyo.Reals):
    """Both levels minimise. Each row is `x-part + y-part <sense> rhs`."""
    m = pyo.ConcreteModel()
    m.follower = pyo.Block()
    for block, name, domain in ((m, "x", within), (m.follower, "y", pyo.Reals)):
        bounds = dict(enumerate(map(tuple, problem[f"{name}_bounds"])))
        block.add_component(
            name, pyo.Var(list(bounds), bounds=lambda _, i, b=bounds: b[i], within=domain)
        )

    def total(part):
        weights = zip(
            [*part["x"], *part["y"]], [*m.x.values(), *m.follower.y.values()], strict=True
        )
        return sum(weight * var for weight, var in weights)

    for block, who in ((m, "leader"), (m.follower, "follower")):
        block.objective = pyo.Objective(expr=total(problem[f"{who}_objective"]))
        block.rows = pyo.ConstraintList()
        for each in problem[f"{who}_constraints"]:
            left, rhs = total(each), each["rhs"]
            block.rows.add(
                row({"<=": left <= rhs, ">=": left >= rhs}.get(each["sense"], left == rhs))
            )
    return m


def random_problem(seed):
    """The last y relieves every row, which proves that no multiplier passes its cost."""
    rng = random.Random(seed)

    def part(last):
        return {"x": [rng.randint(-4, 4)], "y": [rng.randint(-4, 4), rng.randint(-4, 4), last]}

    return {
        "x_bounds": [(-2, rng.choice([3, 40]))],
        "y_bounds": [(0, 5), (-3, 3), (0, 1000)],
        "leader_objective": part(1),
        "leader_constraints": [],
        "follower_objective": part(7),
        "follower_constraints": [
            part(-1) | {"sense": "<=", "rhs": rng.randint(-3, 6)} for _ in "ab"
        ],
    }


def enumerated(problem):
    rows, best = problem["follower_constraints"], np.inf
    lead, follow = problem["leader_objective"], problem["follower_objective"]["y"]
    for x in range(problem["x_bounds"][0][0], problem["x_bounds"][0][1] + 1):
        a, b = [r["y"] for r in rows], [r["rhs"] - r["x"][0] * x for r in rows]
        least = linprog(follow, a, b, bounds=problem["y_bounds"]).fun
        tie = linprog(lead["y"], [*a, follow], [*b, least + 1e-9], bounds=problem["y_bounds"])
        best = min(best, lead["x"][0] * x + tie.fun)
    return best


@pytest.mark.parametrize("seed", range(15))
def test_both_forms_and_branching_agree_with_enumeration(seed):
    problem = random_problem(seed)
    best = enumerated(problem)
    for form, proven in (("strong-duality", True), ("complementarity", True), (None, False)):
        m = linear_bilevel(problem, pyo.Integers)
        bounds = dict.fromkeys(m.follower.rows.values(), 7) if proven else None
        reduction = evplan.reduce_follower(m.follower, form=form, multiplier_bounds=bounds)
        assert bool(reduction.open_pairs) == (not proven and reduction.form == "complementarity")
        result = evplan.solve_bilevel(m, reduction)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-6))
        assert pyo.value(m.objective) == pytest.approx(result.objective)


def huge_multiplier():
    """The follower takes y = x / 1e7, at a shadow price of 1e7. The leader wants both large."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.follower = f = pyo.Block()
    f.y = pyo.Var(bounds=(-1, 1))
    f.objective = pyo.Objective(expr=1e4 * f.y)
    f.floor = pyo.Constraint(expr=f.y / 1e3 >= m.x / 1e4)
    m.objective = pyo.Objective(expr=m.x + f.y, sense=pyo.maximize)
    return m


def test_without_bounds_no_big_m_is_guessed():
    m = huge_multiplier()
    result = evplan.solve_bilevel(m, evplan.reduce_follower(m.follower))
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.2))
    assert result.follower_objective == pytest.approx(2000)


def test_an_unfinished_search_withholds_optimal():
    m = huge_multiplier()
    assert (
        evplan.solve_bilevel(m, evplan.reduce_follower(m.follower), time_limit=0).status
        == "no-plan"
    )


def test_an_answer_that_the_follower_would_not_give_is_not_accepted():
    m = huge_multiplier()
    reduction = evplan.reduce_follower(m.follower)
    reduction.open_pairs.clear()  # as if complementarity had been lost
    assert evplan.solve_bilevel(m, reduction).status == "no-plan"


def test_a_leader_may_set_the_followers_price():
    m = pyo.ConcreteModel()
    m.price = pyo.Var(bounds=(0, 10))
    m.buyer = b = pyo.Block()
    b.ours, b.theirs = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    b.cost = pyo.Objective(expr=m.price * b.ours + 4 * b.theirs)
    b.need = pyo.Constraint(expr=b.ours + b.theirs == 5)
    m.objective = pyo.Objective(expr=m.price + 2 * b.ours, sense=pyo.maximize)
    assert evplan.solve_bilevel(m, evplan.reduce_follower(b)).objective == pytest.approx(14)
    assert m.price.value == pytest.approx(4)


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda m: setattr(m.follower.y, "domain", pyo.Binary), {}, "follower.y: .* continuous"),
        (lambda m: m.follower.floor.set_value(m.follower.y * m.x >= 1), {}, "floor: .* linear"),
        (lambda m: m.follower.objective.set_value(m.follower.y**2), {}, "objective: .* linear"),
        (lambda m: m.follower.objective.deactivate(), {}, "one active objective"),
        (lambda m: None, {"form": "strong-duality"}, "x reaches the follower"),
        (lambda m: setattr(m.x, "domain", pyo.Integers), {"form": "strong-duality"}, "no proven"),
    ],
)
def test_what_cannot_be_reduced_is_refused(edit, options, message):
    m = huge_multiplier()
    edit(m)
    with pytest.raises(evplan.InputError, match=message):
        evplan.reduce_follower(m.follower, **options)
    assert m.follower.component("kkt") is None
