"""What holds for every problem and every method, against enumeration."""

import itertools
import random
from importlib import import_module

import numpy as np
import pytest

import evplan
from evplan.edits import problem_for
from evplan.heuristics import HEURISTICS
from evplan.models import PROBLEMS
from evplan.solvers import Milp

every_problem = pytest.mark.parametrize("name", PROBLEMS)


def oracle_of(name):
    return import_module(f"tests.oracles.{name.replace('-', '_')}")


def some_plans(oracle, case, count):
    plans = list(oracle.plans(case))
    return random.Random(0).sample(plans, min(count, len(plans)))


def no_better(sense, value, limit):
    return (value - limit) * (1 if sense == "min" else -1) >= -1e-9 * max(abs(limit), 1)


@every_problem
@pytest.mark.parametrize("seed", range(8))
def test_the_scorer_follows_the_definition(name, seed):
    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    problem, expected = problem_for(evplan.load(case)), oracle.scorer(case)
    for plan in some_plans(oracle, case, 25):
        score, (objective, broken) = problem.scorer.score(plan), expected(plan)
        assert score.objective == (objective and pytest.approx(objective, rel=1e-9))
        assert sum(score.terms.values()) == pytest.approx(objective or 0, rel=1e-9)
        assert {each.constraint for each in score.violations} == broken


@every_problem
@pytest.mark.parametrize("seed", range(12))
def test_exact_agrees_with_enumeration(name, seed):
    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    best, result = oracle.optimum(case), evplan.solve(case, "exact")
    if best is None:
        assert (result.status, result.objective, result.plan) == ("infeasible", None, None)
        return
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert all(no_better(result.sense, best, bound) for bound in result.trace["bound"].dropna())
    assert not any("discarded" in note for note in result.notes)


@pytest.mark.slow(keep="1195")
@pytest.mark.parametrize("name", [name for name in PROBLEMS if oracle_of(name).MONEY])
@pytest.mark.parametrize("factor", [1e-6, 1e3, 4e4])
@pytest.mark.parametrize("seed", [0, 1195, 1344, 1398, 1445])
def test_the_currency_does_not_change_the_answer(name, seed, factor):
    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    scaled = {key: value.copy() if hasattr(value, "copy") else value for key, value in case.items()}
    for *table, key in (each.split(".") for each in oracle.MONEY):
        holder = scaled[table[0]] if table else scaled
        if holder.get(key) is not None:
            holder[key] = holder[key] * factor
    best, result = oracle.optimum(case), evplan.solve(scaled, "exact")
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (best and pytest.approx(best * factor, rel=1e-6))


@every_problem
@pytest.mark.parametrize("seed", range(3))
def test_a_poor_start_does_not_mislead_exact(name, seed):
    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    best = oracle.optimum(case)
    for start in some_plans(oracle, case, 2):
        result = evplan.solve(case, "exact", start=start)
        assert result.objective == (best and pytest.approx(best, rel=1e-6))


@pytest.mark.slow(keep="0-")
@every_problem
@pytest.mark.parametrize("seed", range(3))
def test_no_method_beats_the_optimum_or_misreports_its_plan(name, seed):
    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    instance, best = evplan.load(case), oracle.optimum(case)
    for method in [*HEURISTICS, "auto"]:
        result = evplan.solve(instance, method, evaluations=400, seed=seed)
        if best is None:
            assert result.status == ("infeasible" if method == "auto" else "no-plan")
            continue
        assert result.plan is not None, method
        assert oracle.scorer(case)(result.plan) == (pytest.approx(result.objective), set())
        assert no_better(result.sense, result.objective, best)
        assert no_better(result.sense, best, result.bound)


@every_problem
@pytest.mark.parametrize("seed", range(10))
def test_an_encoding_scores_the_plan_that_it_decodes(name, seed):
    problem = problem_for(evplan.load(oracle_of(name).random_case(seed)))
    encoding, rng = problem.search.encoding(), np.random.default_rng(seed)
    positions = np.tile(np.arange(len(encoding.low)), (8, 1))
    genomes = np.vstack([encoding.sample(rng, 8), encoding.random_genes(rng, positions)])
    assert ((encoding.low <= genomes) & (genomes <= encoding.high)).all()
    for genome, objective, violation in zip(genomes, *encoding.evaluate(genomes), strict=True):
        score = problem.scorer.score(encoding.decode(genome))
        assert score.valid == (violation == 0)
        if score.valid:
            assert score.objective == pytest.approx(
                objective, rel=1e-12 if encoding.exact else 1e-2
            )


@every_problem
@pytest.mark.parametrize("seed", range(5))
def test_with_the_plan_fixed_cuts_close_the_gap_and_spare_other_plans(name, seed):
    import pyomo.environ as pyo

    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    problem = problem_for(evplan.load(case))
    model = problem.model.build()
    model.cut = pyo.ConstraintList()  # shared by all the plans, so an invalid cut shows
    for plan in some_plans(oracle, case, 6):
        objective, broken = oracle.scorer(case)(plan)
        for variable, values in problem.model.to_values(plan).items():
            for index, var in model.component(variable).items():
                var.bounds = (values.get(index, 0),) * 2
        for _ in range(10):
            milp = Milp(model)
            outcome = milp.solve(seconds=60, strict=True)
            if outcome.solution is None:
                break
            assert no_better(problem.sense, objective, outcome.bound)
            milp.load(outcome.solution)
            rows = list(problem.proof.cuts(model))
            if not rows:
                break
            for row in rows:
                model.cut.add(row)
        assert outcome.status == ("infeasible" if broken else "optimal")
        if not broken:
            assert outcome.bound == pytest.approx(objective, rel=1e-6)


@every_problem
def test_generators_are_seeded_and_labelled(name):
    first = evplan.generate(name, size=8, seed=1)
    assert first == evplan.generate(name, size=8, seed=1)
    assert first != evplan.generate(name, size=8, seed=2)
    assert first._about.startswith("Synthetic")
    assert evplan.solve(first).status == "optimal"


@pytest.mark.parametrize("name", ["joint-siting", "bilevel-allocation", "swap-siting"])
@pytest.mark.parametrize("seed", range(6))
def test_a_cheap_relaxation_never_passes_the_optimum(name, seed):
    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    problem, best = problem_for(evplan.load(case)), oracle.optimum(case)
    if best is not None:
        worse = best + 0.2 * abs(best) * (1 if problem.sense == "min" else -1)
        bounds = list(itertools.islice(problem.proof.bounds(worse), 60))
        assert bounds
        assert all(no_better(problem.sense, best, bound) for bound in bounds)
