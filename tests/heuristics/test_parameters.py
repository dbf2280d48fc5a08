"""Each parameter of each heuristic changes a seeded run, or the result says why it cannot."""

from functools import cache
from typing import Literal, get_args, get_origin
from unittest.mock import patch

import pytest

import evplan
from evplan.heuristics import HEURISTICS, Search, Solved
from evplan.models import PROBLEMS

PARAMETERS = [(m, name) for m, each in HEURISTICS.items() for name in each.parameters.model_fields]
SHORT = {"population": 16, "generations": 12}
FOR_ANOTHER_METHOD = {
    ("dde-rand", "scale_best"): "scale_rand",
    ("dde-rand", "crossover_best"): "crossover_rand",
    ("dde-best", "scale_rand"): "scale_best",
    ("dde-best", "crossover_rand"): "crossover_best",
}
CASES = {problem: each.case for problem, each in PROBLEMS.items()}


def other_values(problem, method, name):
    field = HEURISTICS[method].parameters.model_fields[name]
    if name == "encoding":
        return PROBLEMS[problem].parts.search.encodings
    if name in SHORT:
        return [SHORT[name] // 3]
    if get_origin(field.annotation) is Literal:
        return [each for each in get_args(field.annotation) if each != field.default]
    if isinstance(field.default, int):
        return [1]
    return [2 * field.default] if field.default > 1 else [0.95 if field.default < 0.6 else 0.2]


@cache
def course(problem, method, **params):
    """Every genome that the run scored and every solve that it asked for, and its notes."""
    scored, score = [], Search._score

    def asked(search, fixed=None, time_limit=None):
        scored.append((repr(fixed), time_limit))
        return Solved()

    def recorded(search, genomes):
        scored.append(genomes.tobytes())
        return score(search, genomes)

    with (
        patch.object(Search, "_score", recorded),
        patch.object(Search, "solve", asked),
        patch("evplan.core.Run.stop_reason", return_value=None),  # not even at a proven optimum
    ):
        result = evplan.solve(CASES[problem], method, params=SHORT | params, bound_share=0)
    return hash(tuple(scored)), " ".join(result.notes)


def acts(problem, method, name):
    """Whether it changes the run, with no note that says otherwise."""
    for value in other_values(problem, method, name):
        genomes, notes = course(problem, method, **{name: value})
        if genomes != course(problem, method)[0] and "no effect" not in notes:
            return True
    return False


@pytest.mark.slow(keep="dde-rand-scale|dde-best-crossover|vpde-rounding")
@pytest.mark.parametrize(("method", "name"), PARAMETERS)
def test_a_parameter_changes_a_seeded_run_or_is_noted(method, name):
    if (used := FOR_ANOTHER_METHOD.get((method, name))) is None:
        assert any(acts(problem, method, name) for problem in CASES)
    else:
        genomes, notes = course("charge-scheme", method, **{name: 0.2})
        assert genomes == course("charge-scheme", method)[0]
        assert f"no effect: {name}. {method} uses {used}." in notes


@pytest.mark.parametrize(
    ("problem", "method", "others", "idle", "value"),
    [
        ("charge-scheme", "idde", {"p_max": 1, "p_min": 1}, "scale_best", 0.2),
        ("charge-scheme", "idde", {"p_max": 0, "p_min": 0}, "crossover_rand", 0.2),
        ("charge-scheme", "iga", {"population": 4}, "transfer", 0.5),
        ("charge-scheme", "iga", {}, "elite_share", 0.9),
        ("charge-scheme", "idea-mcs", {}, "radius_start", 0.2),
        ("charge-scheme", "idea-mcs", {}, "radius_end", 0.2),
        ("swap-siting", "de", {}, "rounding", "nearest"),
    ],
)
def test_a_parameter_that_cannot_act_in_this_run_is_noted(problem, method, others, idle, value):
    genomes, notes = course(problem, method, **others, **{idle: value})
    assert genomes == course(problem, method, **others)[0]
    assert f"no effect: {idle}." in notes


def test_a_genome_of_one_point_cannot_be_crossed():
    one = evplan.load("synthetic-7x7", stations=1, min_coverage=0)
    result = evplan.solve(one, "idea", params=SHORT | {"crossover": 0.5})
    assert "no effect: crossover." in " ".join(result.notes)


def test_defaults_bring_no_note():
    assert "no effect" not in course("charge-scheme", "dde-rand")[1]


def test_a_study_passes_the_note_on(cli):
    options = ["--seeds", 2, "--evaluations", 60, "--jobs", 1, "--param", "scale_best=0.2"]
    ran = cli("compare", "wu-2017-table-3", "--methods", "dde-rand,dde-best", *options)
    assert ran.err.count("no effect") == ran.err.count("dde-rand uses scale_rand") == 1
