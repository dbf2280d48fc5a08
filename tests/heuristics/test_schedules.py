"""A method whose settings change over the generations follows its budget."""

from types import SimpleNamespace

import numpy as np
import pytest

import evplan
from evplan.heuristics import (
    HEURISTICS,
    Parameters,
    attractive_de,
    dynamic_de,
    particle_swarm,
    run_search,
)
from evplan.heuristics.operators import VariedSize
from tests.heuristics.stand_ins import Sum


class StubRun(SimpleNamespace):
    """A run whose clock gains a second with each evaluation."""

    def __init__(self, encoding):
        space = SimpleNamespace(encoding=lambda name: encoding)
        problem = SimpleNamespace(sense="min", search=space)
        super().__init__(problem=problem, seed=0, evaluations=0, sign=1, scoring_seconds=0)
        self.start = self.plan = None
        self.limits = SimpleNamespace(evaluations=None)
        self.stop_reason = self.offer = lambda *_: None
        problem.scorer = SimpleNamespace(score=lambda plan: SimpleNamespace(violations=[]))

    @property
    def seconds(self):
        return float(self.evaluations)

    def now(self):
        return SimpleNamespace(seconds=self.seconds, evaluations=self.evaluations)


def stages(evaluations=None, seconds=1000, spend=True, step=-1, planned=4):
    """What each run counts of its generations, each of which scores one genome."""
    runs = []

    def algorithm(search, parameters):
        runs.append([])
        for stage in search.schedule(planned):
            search.evaluate(np.array([[step * search.evaluations]], dtype=float))
            runs[-1].append(stage)

    budget = {"evaluations": evaluations, "seconds": seconds, "spend": spend}
    run_search(StubRun(Sum(1)), algorithm, Parameters(), **budget)
    return runs


@pytest.mark.parametrize("budget", ["evaluations", "seconds"])
def test_a_schedule_shrinks_or_stretches_to_the_budget(budget):
    assert stages(**{budget: 2}) == [[0, 2]]
    assert stages(**{budget: 8}) == [[0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5]]


def test_a_run_that_stalls_finishes_its_schedule_and_the_next_has_the_rest_of_the_budget():
    first, second = stages(evaluations=10, step=0)
    assert first == pytest.approx([0, 0.4, 0.8, 1.2, 2.2, 3.2, 4])
    assert second == pytest.approx([0, 4 / 3, 8 / 3])


def test_given_generations_are_counted_unless_the_evaluations_end_first():
    assert stages(spend=False) == stages(evaluations=99, spend=False) == [[1, 2, 3, 4]]
    assert stages(seconds=2, spend=False) == [[1, 2]]
    assert stages(evaluations=4, spend=False, planned=40) == [[1, 10, 20, 30]]


def test_the_evaluations_set_the_pace_even_if_the_time_is_shorter():
    assert stages(evaluations=8, seconds=3) == [[0, 0.5, 1]]


@pytest.mark.parametrize(
    ("method", "owner", "step", "argument", "end"),
    [
        ("vpga", VariedSize, "update", 1, 100),
        ("vpde", VariedSize, "update", 1, 100),
        ("pso-in", particle_swarm, "inertia", 0, 100),
        ("idde", dynamic_de, "threshold", 0, 100),
        ("idea", attractive_de, "attractive_mutation", 2, 1),
        ("idea-mcs", attractive_de, "search_radius", 1, 1),
    ],
)
def test_a_long_budget_stretches_each_methods_schedule(
    monkeypatch, method, owner, step, argument, end
):
    seen, original = [], getattr(owner, step)

    def watched(*arguments):
        seen.append(arguments[argument] / end)
        return original(*arguments)

    monkeypatch.setattr(owner, step, watched)
    budget = {"evaluations": 30_000, "time_limit": 1e6, "params": {"population": 6}}
    evplan.solve("synthetic-100-orders", method, **budget)
    assert seen[1:100] == sorted(seen[1:100])
    assert seen[99] < 0.5
    assert 0.85 < max(seen) <= 1


@pytest.mark.parametrize("method", ["vpga", "vpde", "pso-in", "idde", "idea", "idea-mcs"])
def test_a_short_budget_gives_the_published_run_cut_short(method):
    """Hurried through its schedule, vpga ended 14% from this day's optimum instead of 2%."""
    options = {"evaluations": 2000, "time_limit": 1e6, "bound_share": 0}
    published = {"generations": HEURISTICS[method].parameters().generations}
    budgeted, cut = (
        evplan.solve("synthetic-24-hours", method, params=params, **options)
        for params in ({}, published)
    )
    assert budgeted.objective == cut.objective
