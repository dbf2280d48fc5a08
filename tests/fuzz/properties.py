"""What must hold of every case. The oracle's enumeration is the truth."""

import itertools
import re

import pyomo.environ as pyo

import evplan
from evplan.models import PROBLEMS
from evplan.solvers import Milp
from tests.fuzz.cases import draw_case

PROVEN = 1.1e-6  # the gap of `optimal`, and a little for rounding


def no_better(case, value, limit, tolerance=PROVEN):
    return case.sign * (value - limit) >= -tolerance * abs(limit) - 1e-9


def some(rng, plans, count):
    return rng.sample(plans, min(count, len(plans)))


def check_scorer(rng, case):
    for each in case.ranked[:2] + some(rng, case.plans, 4):
        score = case.problem.scorer.score(each.plan)
        assert score.valid == each.valid, f"scorer: {score.violations} for {each}"
        if each.valid:
            error = abs(score.objective - each.objective)
            size = sum(map(abs, score.terms.values()))
            assert error <= 1e-8 * size + 1e-12, f"scorer: {score.objective} for {each}"
            if floor := score.measures.get("unavoidable_cost"):
                own = sum(cost for term, cost in score.terms.items() if term != "extra_cost")
                assert no_better(case, own, floor), f"unavoidable cost: {floor} for {each}"


def check_result(case, result):
    ranked = case.ranked
    for note in result.notes:
        assert not re.search("contradicted|discarded", note), f"safety net: {note}"
    if not ranked:
        assert result.plan is None, f"false plan: {result.plan}"
        return
    best = ranked[0].objective
    assert result.status != "infeasible", f"false infeasible: the optimum is {best}"
    for bound in [result.bound, *result.trace["bound"].dropna()]:
        assert bound is None or no_better(case, best, bound), f"invalid bound: {bound} for {best}"
    if result.plan is not None:
        assert no_better(case, result.objective, best), f"false plan: {result.plan} beats {best}"
    if result.status == "optimal":
        assert no_better(case, best, result.objective), f"false optimal: {result.objective}, {best}"


def check_cheap_bounds(rng, case):
    ranked, problem, proof = case.ranked, case.problem, case.problem.proof
    best, known = ranked[0].objective, rng.choice(ranked[: rng.choice([1, 3, len(ranked)])])
    assert not (reason := proof.infeasibility_reason()), f"false reason: {reason}"
    steps = 25
    if problem.data.problem == "day-ahead":  # whose bands are slow, and end with a MILP
        steps = 60 if rng.randrange(8) == 0 else 3
    for bound in [proof.quick_bound(), *itertools.islice(proof.bounds(known.objective), steps)]:
        assert bound is None or no_better(case, best, bound), f"cheap bound: {bound} for {best}"
    check_narrowed(case, proof.narrowed(problem.model, known.objective), known)
    if tree := proof.tree(0, run_to_end=True):
        for _ in range(rng.choice([1, 10, 300, 300])):  # a run may stop it at any time
            if not tree.is_done and (plan := tree.grow(known.objective)):
                problem.scorer.score(plan)
            assert no_better(case, best, tree.bound), f"tree's bound: {tree.bound} for {best}"
        check_narrowed(case, tree.narrowed(known.objective), known)


def check_narrowed(case, narrowed, known):
    if narrowed is not case.problem.model:
        model = narrowed.build()
        for each in case.ranked[: case.ranked.index(known) + 1]:
            for name, values in narrowed.to_values(each.plan).items():
                lost = set(values) - set(model.component(name))
                assert not lost, f"narrowing: to {known.objective} loses {lost} of {each}"
        solve_fixed(case, narrowed, model, known, "narrowing")


def solve_fixed(case, part, model, judged, step):
    """Check that the model holds a valid plan, at no worse than its true value, and load it."""
    milp, plan = Milp(model, judged.objective, scored=True), part.to_values(judged.plan)
    for presolve in (False, True):  # as in the exact loop, one setting alone proves nothing
        outcome = milp.solve(seconds=60, presolve=presolve, fixed=plan)
        if outcome.solution is None:
            continue
        rounding = milp.noise(outcome.solution) / 10  # as much as the exact loop allows for
        if no_better(case, judged.objective, outcome.bound - case.sign * rounding):
            milp.load(outcome.solution)
            return
    raise AssertionError(f"{step}: {outcome.status} at {outcome.bound} for {judged}")


def check_cuts(rng, case):
    """The model holds the plans, and so it does with the cuts of its optimum and of other plans."""
    problem = case.problem
    model = problem.model.build()
    model.fuzz_cuts = pyo.ConstraintList()

    def add_cuts():
        rows = list(problem.proof.cuts(model))
        for row in rows:
            model.fuzz_cuts.add(row)
        return rows

    for _ in range(2 if problem.proof.has_cuts else 0):
        milp = Milp(model, case.ranked[0].objective, scored=True)
        if (solution := milp.solve(seconds=60).solution) is None:
            break
        milp.load(solution)
        if not add_cuts():
            break
    chosen = [*some(rng, case.ranked[1:], rng.randint(0, 2)), case.ranked[0]]
    for each in chosen:
        solve_fixed(case, problem.model, model, each, "cuts" if model.fuzz_cuts else "model")
        add_cuts()
    for each in chosen if model.fuzz_cuts else ():
        solve_fixed(case, problem.model, model, each, "cuts")


def outcome_of(case, result):
    """The status, marked where a proof was asked for and none was given."""
    if case.options.get("method") == "memetic":
        return f"{result.status}, by a heuristic"
    if result.status == "feasible" and case.options["gap"] >= (result.gap or 1):
        return "feasible, within the gap asked for"
    return result.status + ", unproven" * (result.status in ("feasible", "no-plan"))


def check_case(rng, name, with_rules, show=lambda case: None):
    """Draw a case and check every property. Returns the outcome, or raises AssertionError."""
    try:
        show(case := draw_case(rng, name, with_rules))
        check_scorer(rng, case)
        result = evplan.solve(case.problem.data, time_limit=20, **case.options)
    except evplan.InputError as error:
        show(error)
        names = [*PROBLEMS[name].parts.model.schema.model_fields, "extra_cost", r"rule_\d"]
        named = re.search(rf"\b({'|'.join(names)})\b", str(error))
        assert named and "Error" not in str(error), f"nameless refusal: {error}"
        return f"refused, naming {named[0]}"
    show(result)
    check_result(case, result)
    if case.ranked:
        check_cheap_bounds(rng, case)
        if rng.randrange(2) == 0:  # which takes as long as all the rest
            check_cuts(rng, case)
    return outcome_of(case, result)
