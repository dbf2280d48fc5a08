"""A comparison finds no difference where there is none, and a user's method is taken as it is."""

import copy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom

import evplan
from evplan.report import thousands
from evplan.studies import statistics

WU = "wu-2017-table-3"
QUICK = {"evaluations": 200, "jobs": 1}


def searched(method, instance=WU, evaluations=100):
    return evplan.solve(instance, method, evaluations=evaluations, bound_share=0, time_limit=1e6)


@pytest.mark.slow
def test_one_method_under_several_labels_differs_no_more_often_than_the_level_allows():
    """Each of 200 trials deals real runs of `ga` to three labels, five seeds each."""
    cases = [evplan.generate("charge-scheme", size=20, seed=seed) for seed in range(6)]
    pool = evplan.compare(cases, ["ga"], seeds=40, **QUICK).runs.query("method == 'ga'")
    found = []
    for trial in range(200):
        runs = pool.groupby("instance").sample(15, random_state=trial)
        runs = runs.assign(method=np.tile(np.repeat(list("abc"), 5), len(cases)))
        pair = statistics.rank_tests(runs[runs["method"] != "c"])
        friedman = statistics.friedman_test(runs)["p"][0]
        found.append([pair["p_holm"][0], pair["p_holm_all"].min(), friedman])
    declared = (np.array(found) < statistics.LEVEL).sum(axis=0)
    assert (declared <= binom.ppf(0.95, 200, statistics.LEVEL)).all(), declared
    assert declared.any()


def test_exact_is_ranked_only_if_it_is_asked_for():
    cases = [evplan.generate("charge-scheme", size=12, seed=seed) for seed in range(2)]
    for methods in (["ga", "de"], ["ga", "de", "exact"]):
        found = evplan.compare(cases, methods, seeds=1, **QUICK)
        assert set(found.ranks["method"]) == set(methods)


def test_a_local_search_is_not_compared_by_evaluations_in_silence():
    for method, is_warned in (("memetic", True), ("de", False)):
        found = evplan.compare(WU, ["ga", method], seeds=1, **QUICK)
        assert ("by time" in " ".join(found.findings)) == is_warned


def test_a_trace_does_not_depend_on_the_batches():
    def same_genomes(search, width):
        genomes = search.encoding.sample(search.rng, 100)
        for first in range(0, 100, width):
            search.evaluate(genomes[first : first + width])

    one, many = (
        searched(partial(same_genomes, width=width), "synthetic-15-zones").trace
        for width in (1, 50)
    )
    columns = ["evaluations", "objective"]
    pd.testing.assert_frame_equal(one[columns], many[columns])
    assert (many["evaluations"] % 50).any()


def test_a_users_schedule_spends_the_budget():
    seen = []

    def annealing(search):
        for stage in search.schedule(10):
            seen.append(stage)
            search.evaluate(search.encoding.sample(search.rng, 1))

    assert searched(annealing).evaluations == 100
    assert seen[50] == 5


def test_a_copied_operator_shares_the_budget():
    def wrapped(search):
        operator = copy.deepcopy({"encoding": search.encoding, "search": search})
        operator["encoding"].evaluate(search.encoding.sample(search.rng, 10))
        operator["search"].evaluate(copy.copy(search.encoding).sample(search.rng, 5))

    assert searched(wrapped).evaluations == 15


def test_a_returned_plan_is_used_and_anything_else_is_mentioned():
    best, limited = evplan.solve(WU), evplan.load(WU, max_power_kw=200)
    assert searched(lambda search: best.plan).objective == best.objective
    assert "breaks" in " ".join(searched(lambda search: best.plan, limited).notes)
    for other in ([1, 2], {"generations": 3}):
        assert "returned is not used" in " ".join(searched(lambda search, x=other: x).notes)


@pytest.mark.parametrize("top", [22, 4e7])
def test_a_ticks_label_is_its_value(top):
    axes = (figure := Figure((4, 6))).subplots()
    axes.set_ylim(0, top)
    thousands(axes)
    figure.draw_without_rendering()
    labels = [float(each.get_text().replace(",", "")) for each in axes.get_yticklabels()]
    assert labels == list(axes.get_yticks())
