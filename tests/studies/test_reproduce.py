"""`reproduce`, and the tests by which a claim earns its verdict."""

import re
import time
from math import inf
from pathlib import Path
from types import SimpleNamespace

import pytest

import evplan
from evplan.studies.papers import PAPERS, Claim, evidence
from evplan.studies.papers.claims import solve_without_time_limit

PAGE = (Path(__file__).parents[2] / "docs/papers.md").read_text(encoding="utf-8")
HELD, FAILED = evidence.decided(True, "Yes."), evidence.decided(False, "No.")


def full_verdicts(paper):
    table = PAGE.split(f"<!-- {paper} -->")[1].split("<!-- end -->")[0]
    return dict(re.findall(r"^\| .*? \| (.*?) \| (.*?) \| ", table, re.MULTILINE)[1:])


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
    assert "the rate, which we assume (0.1: held; 0.9: failed)" in flips.reason
    assert (
        evidence.under_every_assumption("the rate", {"0.1": FAILED, "0.9": FAILED}).verdict
        == "failed"
    )
    assert evidence.every({"one": HELD, "two": FAILED}).verdict == "failed"
