"""`reproduce`, and the tests by which a claim earns its verdict."""

import time
from importlib import import_module
from itertools import product
from math import inf
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import evplan
from evplan.studies.papers import PAPERS, Claim, evidence
from evplan.studies.papers.claims import solve_without_time_limit

PAGE = (Path(__file__).parents[2] / "docs/papers.md").read_text(encoding="utf-8")
HELD, FAILED = evidence.decided(True, "Yes."), evidence.decided(False, "No.")


def full_verdicts(paper):
    table = PAGE.split(f"<!-- {paper} -->")[1].split("<!-- end -->")[0]
    rows = [line.split("|") for line in table.splitlines() if line.startswith("| ")][1:]
    return {row[1].split(": ", 1)[1].strip(): row[5].split("**")[1] for row in rows}


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_a_quick_run_on_a_slow_machine_gives_no_verdict_that_the_full_one_does_not(
    cli, paper, monkeypatch
):
    slow = SimpleNamespace(
        perf_counter=lambda: 1000 * time.perf_counter(), process_time=time.process_time
    )
    monkeypatch.setattr("evplan.core.run.time", slow)
    rows, full = (
        cli("reproduce", paper, "--out", "out", "--json").json["rows"],
        full_verdicts(paper),
    )
    assert [row["claim"] for row in rows] == list(full)
    for row in rows:
        assert row["verdict"] in (full[row["claim"]], "inconclusive"), row
        assert row["paper"] and row["reason"] and (row["ours"] or row["exact"])
    assert Path("out/report.html").read_text(encoding="utf-8").count("<svg") >= 2


def test_the_quick_run_judges_only_what_it_tests_in_full(monkeypatch):
    claims = [Claim("Table 1", "A", HELD, "yes"), Claim("Table 1", "B", FAILED, "yes", quick=True)]
    monkeypatch.setattr("evplan.studies.papers.day_ahead.claims", lambda _: claims)
    assert list(evplan.reproduce("liu-2019").table["verdict"]) == ["inconclusive", "failed"]
    assert list(evplan.reproduce("liu-2019", full=True).table["verdict"]) == ["held", "failed"]


def test_a_heuristic_without_a_clock_needs_another_budget():
    with pytest.raises(ValueError, match="evaluations"):
        solve_without_time_limit("wu-2017-table-3", "ga")


@pytest.mark.parametrize(
    ("wins", "losses", "verdict"),
    [(5, 3, "inconclusive"), (5, 0, "inconclusive"), (6, 0, "held"), (1, 9, "failed")],
)
def test_the_sign_test(wins, losses, verdict):
    # Five of five has p = 2 / 32, six of six 2 / 64, and nine of ten 22 / 1024.
    assert evidence.sign_test([True] * wins + [False] * losses + [None] * 9).verdict == verdict


def test_seeds_must_be_enough_to_tell_two_methods_apart():
    # Three wins in three have p = 2 / 20, and four in four 2 / 70.
    assert evidence.beats([1, 2, 3], [5, 6, 7], "min").verdict == "inconclusive"
    assert evidence.beats([1, 2, 3, 4], [5, 6, 7, inf], "min").verdict == "held"
    assert evidence.beats([1, 2, 3, 4], [5, 6, 7, 8], "max").verdict == "failed"
    assert evidence.more_often(3, 0, 3).verdict == "inconclusive"
    assert evidence.more_often(4, 0, 4).verdict == "held"
    assert evidence.more_often(0, 4, 4).verdict == "failed"


@pytest.mark.parametrize(
    ("ranges", "verdict"),
    [
        ([(1, 2), (3, 4)], "held"),
        ([(1, 3), (2, 4)], "inconclusive"),
        ([(1, 2), (None, 4)], "inconclusive"),
        ([(2, 2), (2, 2)], "failed"),
        ([(1, 2), (5, 6), (3, 4)], "failed"),
    ],
)
def test_optima_rise_only_as_far_as_bounds_prove(ranges, verdict):
    results = [SimpleNamespace(sense="min", bound=low, objective=high) for low, high in ranges]
    assert evidence.optima_rise(results).verdict == verdict


def test_a_verdict_that_flips_with_an_assumed_value_says_so():
    flips = evidence.under_every_assumption("the rate", {"0.1": HELD, "0.9": FAILED})
    assert flips.verdict == "inconclusive"
    assert "the rate (0.1: held; 0.9: failed)" in flips.reason
    assert evidence.under_every_assumption("the rate", {"0.1": FAILED, "0.9": FAILED}) == FAILED
    assert evidence.every({"one": HELD, "two": FAILED}) == ("failed", "two: No.")


@pytest.mark.parametrize("position", range(3))
def test_of_several_assumed_values_only_the_one_that_matters_is_named(position):
    names = ["the first", "the second", "the third"]
    tested = {key: evidence.decided(key[position] == "a", "") for key in product("ab", repeat=3)}
    verdict, reason = evidence.under_every_assumption(names, tested)
    assert verdict == "inconclusive"
    assert [name for name in names if name in reason] == [names[position]]


@pytest.mark.parametrize(
    ("effect", "verdict"), [(0.2, "held"), (1e-5, "failed"), (0, "failed"), (-0.2, "failed")]
)
def test_an_effect_must_be_large_enough(effect, verdict):
    effects = effect * np.linspace(0.9, 1.1, 20)
    assert evidence.at_least(effects, evidence.half_of(0.19), "cities").verdict == verdict
    assert evidence.at_most(effects, 0.01, "cities").verdict != verdict


def test_the_interval_is_the_medians_and_leaves_out_what_the_claim_is_not_about():
    # Published tables give the 6th and the 15th of 20 values as the median's 95% interval.
    effects = [*range(1, 21), np.nan]
    verdicts = [evidence.at_least(effects, n, "days", "g") for n in (5.5, 6.5, 14.5, 15.5)]
    assert [each.verdict for each in verdicts] == ["held", "inconclusive", "inconclusive", "failed"]
    assert verdicts[0].reason == "Median 10.5 (6 to 15, 20 days); needs 5.5."
    assert evidence.at_least([9] * 5, 1, "days").verdict == "inconclusive"


def test_an_effect_on_the_line_is_decided_no_more_often_than_the_level_allows():
    skewed = np.random.default_rng(0).exponential(size=(400, 20)) - np.log(2)
    decided = [evidence.at_least(each, 0, "cases").verdict != "inconclusive" for each in skewed]
    assert 0 < np.mean(decided) <= 0.05


def test_a_gain_keeps_its_sign_below_zero_and_without_a_plan():
    gains = evidence.gain([3, -1, 0, 5, inf, inf], [2, -2, 0, inf, 5, inf])
    assert list(gains) == [0.5, 0.5, 0, -1, inf, 0]


@pytest.mark.slow
@pytest.mark.parametrize("forced", [HELD, FAILED])
@pytest.mark.parametrize("problem", PAPERS.values())
def test_no_paper_rewrites_what_a_test_has_found(problem, forced, monkeypatch):
    module = import_module(f"evplan.studies.papers.{problem.replace('-', '_')}")
    for test in {"decided", "at_least", "at_most"} & set(vars(module)):
        monkeypatch.setattr(module, test, lambda *_: forced)
    if problem == "joint-siting":  # whose quick run would otherwise stop short of the proofs
        monkeypatch.setattr(module, "_UNPROVEN", forced)
    found = {each.evidence.verdict for each in module.claims(False) if isinstance(each, Claim)}
    assert found == {forced.verdict, "cannot be tested"}
