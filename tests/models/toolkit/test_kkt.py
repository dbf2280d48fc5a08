import inspect
import random
from contextlib import nullcontext

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import evplan
from evplan.models import reductions_of, row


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
    evplan.reduce_follower(m.follower)
    m.follower.kkt.linearised.deactivate()  # complementarity is lost, which would allow 3
    result = evplan.solve_bilevel(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.2))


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


def free_gain(f):
    f.free = pyo.Var()
    f.objective.expr += f.free


def one_of(f):
    f.either = pyo.Var([0, 1], bounds=(0, 1))
    return pyo.SOSConstraint(var=f.either, sos=1)


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda m: setattr(m.follower.y, "domain", pyo.Binary), {}, "follower.y: .* continuous"),
        (lambda m: m.follower.floor.set_value(m.follower.y * m.x >= 1), {}, "floor: .* linear"),
        (lambda m: m.follower.objective.set_value(m.follower.y**2), {}, "objective: .* linear"),
        (lambda m: m.follower.objective.deactivate(), {}, "one active objective"),
        (lambda m: free_gain(m.follower), {}, "follower.free: .* unbounded"),
        (lambda m: m.follower.add_component("sos", one_of(m.follower)), {}, "follower.sos: "),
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


def fleets(names="a"):
    """Each fleet takes the least y >= need - x. The leader gets x + 3y: 12 a fleet, at x = 0."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 10))
    m.need = pyo.Param(initialize=4, mutable=True)
    m.fleets = pyo.Block(list(names))
    for f in m.fleets.values():
        f.y = pyo.Var(bounds=(0, 10))
        f.wish = pyo.Objective(expr=f.y)
        f.duty = pyo.Constraint(expr=f.y >= m.need - m.x)
    m.goal = pyo.Objective(expr=m.x + 3 * sum(m.fleets[:].y), sense=pyo.maximize)
    return m, m.fleets["a"]


def optimum(m, reduction=None):
    result = evplan.solve_bilevel(m, reduction)
    assert result.status == "optimal"
    return pytest.approx(result.objective)


def test_every_follower_takes_part_whichever_is_passed():
    m, _ = fleets("ab")
    m.fleets["b"].wish.expr += 1
    first, second = map(evplan.reduce_follower, m.fleets.values())
    assert [optimum(m, passed) for passed in (first, [first, second], None)] == [24] * 3
    result = evplan.solve_bilevel(m, second)
    assert result.follower_objectives == {"fleets[a]": 4, "fleets[b]": 5}
    assert result.follower_objective == 5


def test_a_clone_is_solved_on_its_own_variables():
    m, f = fleets("ab")
    reduction, clone = evplan.reduce_follower(m.fleets), m.clone()
    assert all(each.followers[0].is_current() for each in reductions_of(clone))
    assert optimum(clone, reduction) == 24
    assert (clone.fleets["a"].y.value, f.y.value) == (4, None)


def test_what_is_missing_from_a_model_is_named():
    m, f = fleets("ab")
    with pytest.raises(evplan.InputError, match="no reduced follower"):
        evplan.solve_bilevel(m)
    evplan.reduce_follower(f)
    with pytest.raises(evplan.InputError, match=r"fleets\[b\].wish. Call reduce_follower"):
        evplan.solve_bilevel(m)
    with pytest.raises(evplan.InputError, match=r"follower is not .* of this model"):
        evplan.solve_bilevel(m, evplan.reduce_follower(huge_multiplier().follower))


@pytest.mark.parametrize("form", ["strong-duality", "complementarity"])
@pytest.mark.parametrize(
    ("edit", "best"),
    [
        (lambda m, f: m.need.set_value(6), 18),
        (lambda m, f: f.y.setlb(2), 16),
        (lambda m, f: f.y.fix(1), 13),
        (lambda m, f: m.x.setub(20), 20),
        (lambda m, f: m.x.setlb(-2), 16),
        (lambda m, f: f.duty.deactivate(), 10),
        (lambda m, f: f.add_component("more", pyo.Constraint(expr=f.y >= m.x / 2)), 25),
        (lambda m, f: f.wish.set_sense(pyo.maximize), 40),
        (lambda m, f: f.wish.set_value(5 * f.y), 12),  # the multiplier's bound no longer holds
    ],
)
def test_an_edit_after_the_reduction_takes_effect(form, edit, best):
    m, f = fleets()
    reduction = evplan.reduce_follower(f, form=form, multiplier_bounds={f.duty: 1})
    edit(m, f)
    assert "changed after reduce_follower" in reduction.fault()
    assert optimum(m, reduction) == best
    assert "changed" not in (evplan.reduce_follower(f).fault() or "")


def test_narrowing_the_leader_leaves_the_reduction_valid():
    m, f = fleets()
    reduction = evplan.reduce_follower(f, multiplier_bounds={f.duty: 1})
    m.x.setub(5)
    m.x.fix(1)
    assert (reduction.fault(), m.x.fixed, optimum(m)) == (None, True, 10)


@pytest.mark.parametrize(
    ("edit", "best"),
    [
        (lambda m, f: f.add_component("alias", pyo.Reference(m.x)), 12),
        (lambda m, f: f.duty.set_value(pyo.inequality(4 - m.x, f.y, 20 - m.x)), 12),
        (lambda m, f: f.wish.set_value(f.y + 1e12 + m.x**2), 12),
        (lambda m, f: setattr(m.x, "domain", pyo.Set(initialize=[-1, 2, 5, 12])), 8),
    ],
    ids=["alias", "ranged row", "constant", "discrete domain"],
)
def test_unusual_ways_to_write_a_model(edit, best):
    m, f = fleets()
    edit(m, f)
    assert optimum(m, evplan.reduce_follower(f)) == best


def test_coefficients_that_no_units_can_reconcile_withhold_the_proof():
    m, f = fleets()
    m.z = pyo.Var(within=pyo.Binary)
    m.lopsided = pyo.Constraint(expr=m.x <= 1e11 * m.z)
    result = evplan.solve_bilevel(m, evplan.reduce_follower(f))
    assert (result.status, result.bound) == ("feasible", None)
    assert result.note.startswith("lopsided has coefficients too far apart")


def test_a_generous_bound_is_tightened_or_else_named():
    m, f = fleets()
    assert evplan.reduce_follower(f, multiplier_bounds={f.duty: 1e9}).fault() is None
    assert 1 <= f.kkt.alpha[1].ub <= 2
    f.z = pyo.Var(range(9))  # too many for their vertices to be listed
    f.floors = pyo.Constraint(range(9), rule=lambda f, n: f.z[n] >= f.y)
    reduction = evplan.reduce_follower(f, multiplier_bounds={f.duty: 1e9})
    assert "bound of fleets[a].duty" in reduction.distrust_reason()
    assert optimum(m) == 12


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("", None),
        ("m.need = 6", "changed after"),
        ("m.fleets['b'].y.setlb(2)", r"fleets\[b\] was changed"),
        ("evplan.reduce_follower(m.fleets['b'])", "no bounds"),
    ],
)
def test_a_model_file_is_held_to_every_follower(tmp_path, edit, message):
    with pytest.raises(evplan.InputError, match=message) if message else nullcontext():
        result = evplan.solve(as_a_file(tmp_path, after=edit), "exact")
        assert (result.status, result.objective) == ("optimal", pytest.approx(24))


def as_a_file(folder, before="", after=""):
    """Two fleets as a model file, with an edit before or after their reduction."""
    (folder / "instance.toml").write_text('format = 1\nproblem = "fleets"\n')
    (folder / "model.py").write_text(
        f"import pyomo.environ as pyo\nimport evplan\n{inspect.getsource(fleets)}\n"
        f"def build(data):\n    m, f = fleets('ab')\n    {before}\n"
        "    bounds = dict.fromkeys(m.component_data_objects(pyo.Constraint), 1e9)\n"
        "    evplan.reduce_follower(m.fleets, form='complementarity', multiplier_bounds=bounds)\n"
        f"    {after}\n    return m.clone()\n"
    )
    return evplan.load(folder, model=folder / "model.py")


def test_a_model_files_followers_are_solved_alone(tmp_path):
    # As if a big-M leaked: the rows alone let the leader push the first fleet to y = 10.
    instance = as_a_file(tmp_path, after="f.kkt.linearised.deactivate()")
    assert evplan.check(instance, {"x": {}}).objective == pytest.approx(24)


def test_a_model_file_with_an_unsafe_big_m_gives_a_plan_and_no_bound(tmp_path):
    larger = "f.z = pyo.Var(range(9), bounds=(0, 20)); f.up = pyo.ConstraintList()"
    instance = as_a_file(tmp_path, f"{larger}; [f.up.add(z >= f.y) for z in f.z.values()]")
    result = evplan.solve(instance, "exact")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(24)
    assert any("bound of fleets[a].duty" in note for note in result.notes)


def test_a_prohibitive_cost_does_not_hide_the_followers_other_wishes():
    m, f = fleets()
    f.short = pyo.Var(bounds=(1, 1e12))
    f.wish.expr += 1e9 * f.short
    assert optimum(m, evplan.reduce_follower(f, multiplier_bounds={f.duty: 1e9})) == 12


def test_an_unbounded_leader_is_reported():
    m, f = fleets()
    m.x.setub(None)
    assert evplan.solve_bilevel(m, evplan.reduce_follower(f)).status == "unbounded"


def test_an_indexed_constraint_takes_one_bound_for_its_rows():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 10))
    m.follower = f = pyo.Block()
    f.y = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    f.wish = pyo.Objective(expr=f.y[1] + 2 * f.y[2])
    f.duty = pyo.Constraint([1, 2], rule=lambda f, i: f.y[i] >= 4 - m.x)
    m.goal = pyo.Objective(expr=m.x + 3 * (f.y[1] + f.y[2]), sense=pyo.maximize)
    reduction = evplan.reduce_follower(f, multiplier_bounds={f.duty[2]: 2, f.duty: 1})
    assert reduction.form == "strong-duality"
    assert evplan.solve_bilevel(m, reduction).objective == pytest.approx(24)
