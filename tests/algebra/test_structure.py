"""The derived search: what it computes, and that the scorer agrees with it."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from evplan.heuristics import HEURISTICS
from tests.algebra.models import of_xy, queues, queues_optimum
from tests.fuzz import nonlinear


def sampled(m, count=60, name=None):
    """The encoding, and the scorer's verdict on random genomes, which must be the encoding's."""
    problem = problem_for(evplan.load(m))
    encoding = problem.search.encoding(name)
    genomes = encoding.sample(np.random.default_rng(0), count)
    plans = [encoding.decode(genome) for genome in genomes]
    scores = [problem.scorer.score(plan) for plan in plans]
    for score, plan, objective, broken in zip(
        scores, plans, *encoding.evaluate(genomes), strict=True
    ):
        assert score.valid == (broken == 0) or broken < 1e-7  # the search has no allowance
        assert score.valid or broken
        if not broken:
            assert objective == pytest.approx(score.objective, rel=1e-7, abs=1e-7)
            again = encoding.evaluate(encoding.encode(plan)[None])
            assert again[0][0] == pytest.approx(objective, rel=1e-7, abs=1e-7)
    return encoding, scores


def test_one_of_many_is_a_gene_and_what_is_open_follows():
    encoding, scores = sampled(queues(), name="variables")
    assert len(encoding.low) == 5
    assert {each.constraint for score in scores for each in score.violations} == {"stable"}


@pytest.mark.parametrize(("relation", "genes"), [(lambda n: n == 4, 4), (lambda n: n <= 1, 1)])
def test_a_count_of_binaries_is_kept_by_construction(relation, genes):
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(7), within=pyo.Binary)
    m.count = pyo.Constraint(expr=relation(sum(m.open.values())))
    m.cost = pyo.Objective(expr=pyo.sqrt(sum(2**k * m.open[k] for k in m.open)))
    encoding, scores = sampled(m, 600)
    assert len(encoding.low) == genes and all(score.valid for score in scores)
    assert len({score.objective for score in scores}) == (35 if genes == 4 else 8)


def test_a_chain_of_equalities_is_computed():
    m = pyo.ConcreteModel()
    m.kw, m.stock = pyo.Var(range(4), bounds=(0, 3)), pyo.Var(range(-1, 4))
    m.stock[-1].fix(1)
    m.balance = pyo.Constraint(
        range(4), rule=lambda m, t: m.stock[t] == m.stock[t - 1] + pyo.sqrt(m.kw[t])
    )
    m.cost = pyo.Objective(expr=(m.stock[3] - 4) ** 2)
    encoding, scores = sampled(m)
    assert len(encoding.low) == 4 and all(score.valid for score in scores)


def test_the_linear_rest_is_the_answer_of_an_lp():
    """With n chargers, 3 n kW may come from the two supplies, of which the cheap one has 4."""
    m = pyo.ConcreteModel()
    m.n, m.kw = (
        pyo.Var(within=pyo.Integers, bounds=(0, 5)),
        pyo.Var([1, 2], within=pyo.NonNegativeReals),
    )
    m.need, m.most = (
        pyo.Constraint(expr=sum(m.kw.values()) >= 3 * m.n),
        pyo.Constraint(expr=m.kw[1] <= 4),
    )
    m.cost = pyo.Objective(expr=m.kw[1] + 2 * m.kw[2] + m.n**2)
    encoding, scores = sampled(m)
    assert len(encoding.low) == 1
    assert {round(s.objective, 6) for s in scores} == {
        n * n + 3 * n + max(3 * n - 4, 0) for n in range(6)
    }


@pytest.mark.parametrize("seed", range(40))
def test_the_scorer_agrees_on_any_model(seed):
    encoding, _ = sampled(nonlinear.model_of(*nonlinear.random_case(random.Random(seed))), 12)
    assert np.isfinite(encoding.high - encoding.low).all()


@pytest.mark.slow(keep="memetic|idde|pso-co")
@pytest.mark.parametrize("method", HEURISTICS)
def test_every_heuristic_runs_on_whole_and_on_mixed_genes(method):
    options = {"evaluations": 2000, "bound_share": 0}
    assert evplan.solve(queues(), method, **options).objective <= 1.1 * queues_optimum()
    mixed = of_xy(lambda x, y, b: (x - 3 * b) ** 2 + y**2 - 4 * b, lambda x, y, b: x + y == 4)
    assert evplan.solve(mixed, method, **options).objective == pytest.approx(-3.5, abs=0.1)


def test_a_variable_without_a_bound_gets_a_range_and_a_note():
    found = evplan.solve(of_xy(lambda x, y, b: (x - 3) ** 2, x=(0, None)), "de", evaluations=3000)
    assert found.objective < 1e-3 and "m.x lacks a bound" in " ".join(found.notes)
