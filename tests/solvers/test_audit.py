"""The audit, against proofs that are wrong on purpose."""

import subprocess
import sys

import pytest
from pytest import approx

import evplan
from evplan.models import PROBLEMS
from evplan.models.charge_scheme import formulation
from evplan.solvers import audit

WU, BEST = "wu-2017-table-3", 88 / 9
PROOF = PROBLEMS["charge-scheme"].parts.proof


@pytest.fixture(autouse=True)
def every_neighbour(monkeypatch):
    monkeypatch.setattr(audit, "_SHARE", 1e6)


def was_contradicted(result):
    return any("contradicted" in note for note in result.notes)


def with_a_wrong_row(monkeypatch, row):
    build = formulation.build

    def wrong(*given, **named):
        m = build(*given, **named)
        m.wrong = formulation.pyo.Constraint(expr=row(m))
        return m

    monkeypatch.setattr(formulation, "build", wrong)


@pytest.mark.parametrize("method", ["exact", "auto"])
def test_a_wrong_cheap_bound_is_replaced_by_a_proof(monkeypatch, method):
    monkeypatch.setattr(PROOF, "quick_bound", lambda _: BEST - 0.01)
    result = evplan.solve(WU, method)
    assert (result.status, result.objective) == ("optimal", approx(BEST))
    assert was_contradicted(result)
    assert result.trace["bound"].min() >= BEST - 1e-9


def test_a_neighbour_exposes_a_row_that_excludes_the_optimum(monkeypatch):
    with_a_wrong_row(monkeypatch, lambda m: sum(m.use[o, "slow"] for o in m.orders) == 0)
    result = evplan.solve(WU, "exact")
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    assert "contradicted too" in result.notes[-1]


def test_a_valid_start_exposes_a_model_with_no_plan(monkeypatch):
    start = evplan.solve(WU)
    with_a_wrong_row(monkeypatch, lambda m: m.use["1", "slow"] >= 2)
    result = evplan.solve(WU, "exact", start=start)
    assert (result.status, result.stopped_by, result.bound) == ("feasible", "stalled", None)
    assert was_contradicted(result)


def test_the_diagnosis_exposes_a_wrong_reason_for_infeasibility(monkeypatch):
    monkeypatch.setattr(PROOF, "infeasibility_reason", lambda _: "A wrong reason.")
    result = evplan.solve(WU, "exact")
    assert (result.status, result.objective, result.repairs) == ("optimal", approx(BEST), [])
    assert was_contradicted(result)


def test_the_audit_leaves_a_sound_result_as_it_is(monkeypatch):
    def solved():
        result = evplan.solve("synthetic-8-periods", "exact", gap=0.2)
        return result.plan, result.bound, result.evaluations, result.notes

    audited = solved()
    monkeypatch.setattr(audit, "_MOST_NEIGHBOURS", 0)
    assert solved() == audited


@pytest.mark.slow
def test_a_tiny_exact_solve_does_not_import_numba():
    code = f"import evplan, sys; evplan.solve({WU!r}); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
