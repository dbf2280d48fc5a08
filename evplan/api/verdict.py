"""A result in sentences, for the terminal and the page alike."""

from __future__ import annotations

from typing import TYPE_CHECKING

from evplan.core import OPTIMAL_GAP, Score
from evplan.report import number, percent

if TYPE_CHECKING:
    from evplan.api.result import Result

_STOPS = {
    "gap": "The gap asked for was reached.",
    "time-limit": "The time limit was reached.",
    "evaluations": "The evaluations were used up.",
    "generations": "The last generation was reached.",
    "stalled": "No further cut helped.",
    "interrupt": "The solve was interrupted.",
    "solver-error": "The solver failed.",
}


def shortfall(result: Result, best: Result) -> str:
    """How far a result is from a proven optimum, where its own proven gap does not show it."""
    if best.status != "optimal" or result.objective is None or not best.objective:
        return ""
    behind = abs(result.objective - best.objective) / abs(best.objective)
    found = (
        "found the optimum"
        if behind <= OPTIMAL_GAP
        else f"ended {percent(behind)} from the optimum"
    )
    return f"On {result.instance._name}, {result.method} {found}."


def verdict(result: Result) -> list[str]:
    """The answer, then how sure it is, then what the plan does."""
    problem, stop = result._problem(), _STOPS.get(result.stopped_by, "")
    if result.status == "infeasible":
        return ["No valid plan exists.", "This is proven: the limits cannot all be kept."]
    if result.status == "no-plan":
        if result.stopped_by == "stalled" and not result.evaluations:  # a note says why
            return ["No valid plan was found."]
        advice = "Allow more time." if result.stopped_by == "time-limit" else ""
        if result.heuristic_start is None and result.stopped_by != "solver-error":
            advice = "The method exact finds a plan, or proves that there is none."
        return ["No valid plan was found, though one may exist.", f"{stop} {advice}".strip()]

    answer = f"the {problem.view.objective_name} is {number(result.objective)}."
    if result.status == "optimal":
        answer, proof = f"Optimal: {answer}", "It is proven that no plan is better."
    else:
        answer, side = f"A valid plan: {answer}", "below" if result.sense == "min" else "above"
        if result.bound is None:
            proof = f"No bound is known, so a better plan may exist. {stop}"
        else:
            within = f", so this one is within {percent(result.gap)} of the best" * bool(result.gap)
            proof = f"No plan can be {side} {number(result.bound)}{within}. {stop}"
    return [
        answer,
        proof,
        problem.view.summary(
            result.plan or {}, Score(result.objective, result.terms, result.measures)
        ),
    ]
