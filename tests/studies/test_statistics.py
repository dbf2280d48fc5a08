"""A comparison's statistics, against values worked by hand."""

import html
import json
from itertools import combinations_with_replacement
from math import erfc, exp, sqrt

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import evplan
from evplan.studies import statistics
from evplan.studies.comparison_figures import line_labels, line_styles
from evplan.studies.comparison_summary import comparison_of

SETTINGS = {"time_limit": 10.0, "evaluations": None, "target": 0.01, "sizes": None}


def compared(objectives, sense="min", starts=None, steps=None, **settings):
    """A comparison of {instance: {method: each seed's objective}}. A plan comes after 1 s."""
    rows = [
        {"instance": instance, "method": method, "seed": seed, "objective": objective}
        for instance, methods in objectives.items()
        for method, values in methods.items()
        for seed, objective in enumerate(values)
    ]
    runs = pd.DataFrame(rows).astype({"objective": float})
    runs = runs.assign(seconds=1.0, evaluations=100, bound=np.nan)
    traces = runs.dropna(subset="objective")
    if steps:  # the (seconds, objective) of the first run's earlier plans
        earlier = [traces.iloc[:1].assign(seconds=t, objective=value) for t, value in steps]
        traces = pd.concat([*earlier, traces.iloc[1:]])
    runs = runs.assign(sense=sense, gap=np.nan, status="feasible", error=None)
    if starts is not None:
        runs["heuristic_start"] = runs["method"].map(starts).astype("boolean")
    return comparison_of(runs, traces, SETTINGS | settings)


def said(found):
    return " ".join(found.findings)


def apart(methods, seeds, step=1):
    """Methods of which each beats the next in every run."""
    return {f"m{k}": [100 * k + step * seed for seed in range(seeds)] for k in range(methods)}


@pytest.mark.parametrize(("sense", "a"), [("min", 6 / 9), ("max", 3 / 9)])
def test_the_effect_size_counts_wins_and_half_of_the_ties(sense, a):
    # Against 2, 3 and 4: the 1 wins three times, the 2 wins twice and ties, and the 4 ties.
    tests = compared({"i": {"a": [1, 2, 4], "b": [2, 3, 4 + 1e-12]}}, sense).tests
    assert (tests["chance_first_wins"][0], tests["effect"][0]) == (pytest.approx(a), "medium")


def test_the_words_for_an_effect_change_at_vargha_and_delaneys_thresholds():
    words = ["negligible", "small", "small", "medium", "medium", "large"]
    sizes = [0.559, 0.56, 0.639, 0.64, 0.709, 0.71]
    assert [statistics.magnitude(a) for a in sizes] == words
    assert [statistics.magnitude(1 - a) for a in sizes] == words


def test_holm_corrects_within_each_instance():
    tests = compared({name: apart(3, 5) for name in "ijk"}).tests
    assert list(tests["p_holm"]) == pytest.approx([3 * 2 / 252] * 9)
    assert list(tests["p_holm_all"]) == pytest.approx([9 * 2 / 252] * 9)
    assert list(tests["better"]) == ["m0", "m0", "m1"] * 3


def test_the_smallest_p_by_hand_and_by_enumeration():
    assert statistics.smallest_p(5, ties=False) == pytest.approx(2 / 252)
    # Two groups of five ties: U is 12.5 from its mean, less 0.5, and its deviation is 25 / 6.
    assert statistics.smallest_p(5, ties=True) == pytest.approx(erfc(2.88 / sqrt(2)))
    from scipy.stats import mannwhitneyu

    samples = np.array(list(combinations_with_replacement(range(6), 3)))
    every_p = mannwhitneyu(samples[:, None], samples, axis=-1, method="asymptotic").pvalue
    assert statistics.smallest_p(3, ties=True) == pytest.approx(np.nanmin(every_p))


@pytest.mark.parametrize(
    ("methods", "seeds", "advice", "decided_with_ties", "decided_without"),
    [
        (7, 5, "At least 6 are needed.", False, False),
        (7, 6, None, True, True),
        (5, 5, "unless runs tie. Without ties, at least 6 are needed.", True, False),
        (2, 1, "At least 3 are needed, or 4 if no runs tie.", False, False),
        (2, 4, None, True, True),
    ],
)
def test_too_few_seeds_are_reported(methods, seeds, advice, decided_with_ties, decided_without):
    for step, decided in ((0, decided_with_ties), (1, decided_without)):
        found = compared({"i": apart(methods, seeds, step) | {"exact": [0]}})
        assert (found.tests["better"] != "undecided").any() == decided
        assert advice in said(found) if advice else "too few" not in said(found)


def by_instance(rows):
    return {
        f"i{n}": {m: [v] for m, v in zip("abc", row, strict=False)} for n, row in enumerate(rows)
    }


def test_friedmans_test_by_hand():
    # The ranks are 1 2 3, 1 3 2, 1 2 3 and 1.5 1.5 3, which sum to 4.5, 8.5 and 11. So the
    # statistic is (213.5 / 4 - 48) / (1 - 6 / 96), and on two degrees of freedom p = exp(-x / 2).
    found = compared(by_instance([(9, 8, 7), (0, None, -5), (3, 2, 1), (5, 5, 4)]), "max")
    assert found.ranks.to_numpy().tolist() == [[4.5 / 4, "a"], [8.5 / 4, "b"], [11 / 4, "c"]]
    assert list(found.friedman.iloc[0]) == pytest.approx([4, 3, 86 / 15, exp(-43 / 15)])
    assert "is 1.12, for a. Friedman's test finds no difference (p = 0.0569)" in said(found)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(1, 2, 3)], "this comparison has 1 and 3"),
        ([(1, 2)] * 4, "this comparison has 4 and 2"),
        ([(1, 2, 3)] * 2, "cannot find one on 2 instances: at least 3 are needed"),
        ([(1, 2, 3)] * 3, "the methods differ (p = 0.0498). With 10 instances or fewer"),
        ([(1, 1, 1), (None, None, None), (0, 0, 0)], "no difference (p = 1)"),
    ],
)
def test_friedmans_test_says_what_it_can_show(rows, words):
    assert words in said(compared(by_instance(rows)))


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_the_performance_profile_by_hand(sense, sign):
    rows = [(10, 15, None), (-6, -8, None), (0, 3, None), (None, None, None), (0, 0, None)]
    signed = [[value and sign * value for value in row] for row in rows]
    assert compared(by_instance(signed), sense).profile.to_numpy().tolist() == [
        *(["a", 1, 60], ["a", 1.25, 80]),
        *(["b", 1, 40], ["b", 1.5, 60], ["b", 2, 80]),
        ["c", 1, 0],
    ]


@pytest.mark.parametrize(
    ("sense", "steps", "best", "integral"),
    [
        ("min", [(1, None), (2, 200), (6, 125)], 100, 2 + 4 * 0.5 + 4 * 0.2),
        ("max", [(1, -5), (3, 50), (5, 100)], 100, 3 + 2 * 0.5),  # of another sign, the gap is 1
        ("min", [(2, -50), (12, -100)], -100, 2 + 8 * 0.5),  # the last plan comes too late
        ("min", [(1, 7), (4, 1e-13)], 0, 4),
    ],
)
def test_the_primal_integral_by_hand(sense, steps, best, integral):
    found = compared({"i": {"a": [steps[-1][1]], "b": [best, None, best]}}, sense, steps=steps)
    assert list(found.runs["primal_integral"]) == pytest.approx([integral, 1, 10, 1])
    assert list(found.table["median_primal_integral"]) == pytest.approx([integral, 1])


def test_a_solver_has_no_primal_integral_over_evaluations():
    methods = {"i": {"auto": [4], "milp": [2]}}
    for starts, integrals in (({"milp": False}, [100 + 300 / 2, np.nan]), (None, [np.nan, 100])):
        found = compared(methods, starts=starts, evaluations=400)
        assert list(found.runs["primal_integral"]) == pytest.approx(integrals, nan_ok=True)


def test_a_heuristics_start_is_reported():
    methods = {"ga": [3], "exact": [1]}
    helped = compared({"i": methods}, starts={"exact": True})
    assert [row["heuristic_start"] for row in helped.to_dict()["rows"]] == [None, True]
    assert "to exact (1 of 1 runs)" in said(helped)
    assert "add exact[search=false]" in said(helped)
    both = compared({"i": methods | {"bare": [2]}}, starts={"exact": True, "bare": False})
    assert "For the solver alone, see bare." in said(both)
    assert str(both).split("heuristic start")[1].split()[:2] == ["yes", "no"]
    for starts in ({"exact": False}, None):
        assert "gave a start" not in said(compared({"i": methods}, starts=starts))


def test_the_change_of_lead_knows_an_exact_method_by_its_runs():
    objectives = {
        "small": {"ga": [3], "scip": [2], "helped": [1]},
        "large": {"ga": [3], "scip": [None], "helped": [1]},
    }
    starts, sizes = {"scip": False, "helped": True}, {"small": 5, "large": 50}
    found = compared(objectives, starts=starts, sizes=sizes)
    assert found.findings[0] == "The lead has changed by size 50, where ga beats scip."


def test_any_labels_survive_the_files_the_figure_and_a_redraw(tmp_path):
    long = "ga[population=20,generations=50,crossover=0.75,mutation=0.0"
    labels = [f"{long}1]", f"{long}2]", "_mine.py:my_ga", '<b>"R&D" 5% $x$', "=1+1", "007", "NA"]
    labels += ["[ours]", "exact[solver=scip]", "auto"]
    objectives = {i: {label: [k + 1, k + 2] for k, label in enumerate(labels)} for i in "ij"}
    found = compared(objectives, starts={"exact[solver=scip]": False, "auto": True})
    found.save(tmp_path)
    again = evplan.redraw(tmp_path)
    assert again.to_dict() == found.to_dict() == json.loads((tmp_path / "study.json").read_text())
    for name in ("runs", "tests", "ranks", "friedman", "profile"):
        saved = pd.read_csv(tmp_path / f"{name}.csv")
        assert (
            saved.shape
            == getattr(found, name).shape
            == np.shape(pd.DataFrame(found.to_dict()[name]))
        )
    page, latex = ((tmp_path / name).read_text("utf-8") for name in ("report.html", "study.tex"))
    assert "<b>" not in page
    for text in (*labels, "Performance profile", "Mean ranks", "median primal integral"):
        assert text in html.unescape(page)
    assert all(text in latex for text in (*labels[:2], r"\_mine.py:my\_ga", r"R\&D", r"5\% \$x\$"))
    assert "\n[" not in latex  # which LaTeX would read as the height of the row above
    profile = found.plot(Figure()).axes[0]
    assert [text.get_text().replace("\n", "") for text in profile.get_legend().texts] == labels
    assert profile.lines[0].get_xydata()[:2].tolist() == [[0, 50], [1, 100]]


def test_no_two_lines_look_alike():
    names = [f"{'x' * 200}{k}{'x' * 200}" for k in range(40)]
    assert len({str(style) for style in line_styles(names).values()}) == 40
    labels = set(line_labels(names).values())
    assert (len(labels), max(map(len, labels)) < 120) == (40, True)
