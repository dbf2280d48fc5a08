"""A problem of a user's own, made of the same five parts as ours."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import evplan
from evplan.edits import VariableGenes, problem_for
from evplan.edits.search.placed_genes import PlacedGenes
from tests.edits.test_build import DEPOT, depot_optimum

TEXT = (DEPOT / "parts.py").read_text(encoding="utf-8")
STEPS = [TEXT[: line.end()] for line in re.finditer(r"^PARTS = .*\n", TEXT, re.MULTILINE)]
FAR = "\ndef rules(m, data):\n    m.far = pyo.Constraint(expr=m.sleeps_at['1', 'south'] == 1)\n"


def depot(text, **keys):
    Path("parts.py").write_text(text, encoding="utf-8")
    return evplan.load(DEPOT, model="parts.py", **keys)


@pytest.mark.parametrize("step", range(1, 6))
def test_each_step_solves_and_its_new_part_takes_effect(cli, step):
    instance = depot(STEPS[step - 1])
    exact, search = (
        evplan.solve(instance),
        evplan.solve(instance, "ga", evaluations=1500, bound_share=0),
    )
    assert (exact.status, exact.objective) == ("optimal", depot_optimum())
    assert evplan.check(instance, search).objective == search.objective < 1.2 * exact.objective
    assert ("empty_runs" in exact.terms) == (step >= 2)
    encoding = problem_for(instance).search.encoding()
    assert isinstance(encoding, VariableGenes | PlacedGenes) == (step < 3)
    assert ("depots" in exact.tables) == (step >= 4)
    assert (search.bound is not None) == (step >= 5)
    assert len(exact.plot().axes) == (1 if step >= 4 else 2)


@pytest.mark.parametrize("step", [1, 2, 5])
def test_rules_bind_a_problem_of_ones_own(cli, step):
    instance = depot(STEPS[step - 1] + FAR)
    exact, search = evplan.solve(instance), evplan.solve(instance, "memetic", evaluations=2000)
    assert search.objective >= exact.objective > depot_optimum()
    assert exact.plan["sleeps_at"]["1,south"] == search.plan["sleeps_at"]["1,south"] == 1


def test_the_schema_checks_the_input(cli):
    with pytest.raises(evplan.InputError, match=r"night_hour.*Did you mean 'night_hours'"):
        depot(TEXT, night_hour=3)
    with pytest.raises(evplan.InputError, match="is for 'depot', not for 'charge-scheme'"):
        evplan.load("wu-2017-table-3", model="parts.py")


def test_an_error_in_a_part_points_to_its_line(cli):
    for method in ("exact", "ga"):
        with pytest.raises(evplan.InputError, match=r"parts\.py, line \d+: AttributeError"):
            evplan.solve(depot(TEXT.replace("float(model.price @", "float(model.prise @")), method)


def test_the_instance_reaches_another_process_with_its_schema(cli):
    sent = pickle.dumps(depot(TEXT))
    Path("parts.py").unlink()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).charger_kw)"
    assert subprocess.check_output([sys.executable, "-c", code], input=sent).strip() == b"60.0"
