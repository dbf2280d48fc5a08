"""A result in words, for the terminal and the page alike."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from evplan.models._score import Score

if TYPE_CHECKING:
    from evplan._result import Result

_UNITS = {"km": "km", "kw": "kW", "kwh": "kWh", "min": "min"}
_STOPS = {
    "gap": "The gap asked for was reached.",
    "time-limit": "The time limit was reached.",
    "evaluations": "The evaluations were used up.",
    "generations": "The last generation was reached.",
    "stalled": "No further cut helped.",
    "interrupt": "The solve was interrupted.",
}


def number(value: float | None, beside: float = 0.0) -> str:
    """Two decimals if it, or the total that it stands `beside`, is large; otherwise four."""
    if value is None or math.isnan(value):
        return "none"
    return f"{value:,.2f}" if max(abs(value), abs(beside)) >= 1000 else f"{value:.4f}"


def percent(gap: float | None) -> str:
    """A gap, rounded up so that it stays a guarantee."""
    if gap is None:
        return "unknown"
    if gap <= 1e-6:
        return "0%"
    decimals = max(0, 1 - math.floor(math.log10(100 * gap)))
    return f"{math.ceil(100 * gap * 10**decimals - 1e-9) / 10**decimals:,.{decimals}f}%"


def label(name: str) -> str:
    """A column's or term's name as a heading: energy_kwh is energy (kWh)."""
    words, _, last = name.rpartition("_")
    return (f"{words} ({_UNITS[last]})" if words and last in _UNITS else name).replace("_", " ")


def shortfall(result: Result, best: Result) -> str:
    """How far a result is from a proven optimum, where its own proven gap does not show it."""
    if best.status != "optimal" or result.objective is None or not best.objective:
        return ""
    behind = abs(result.objective - best.objective) / abs(best.objective)
    found = "found the optimum" if behind <= 1e-6 else f"ended {percent(behind)} from the optimum"
    return f"On {result.instance._name}, {result.method} {found}."


def verdict(result: Result) -> list[str]:
    """The answer, then how sure it is, then what the plan does."""
    problem, stop = result._problem(), _STOPS.get(result.stopped_by, "")
    if result.status == "infeasible":
        return ["No valid plan exists.", "This is proven: the limits cannot all be kept."]
    if result.status == "no-plan":
        advice = "Allow more time." if result.stopped_by == "time-limit" else ""
        if result.method not in ("auto", "exact"):
            advice = "The method exact finds a plan, or proves that there is none."
        return ["No valid plan was found, though one may exist.", f"{stop} {advice}".strip()]

    answer = f"the {problem.objective_name} is {number(result.objective)}."
    if result.status == "optimal":
        answer, proof = f"Optimal: {answer}", "It is proven that no plan is better."
    else:
        answer, side = f"A valid plan: {answer}", "below" if result.sense == "min" else "above"
        if result.bound is None:
            proof = f"No bound is known, so a better plan may exist. {stop}"
        else:
            within = f", so this one is within {percent(result.gap)} of the best" * bool(result.gap)
            proof = f"No plan can be {side} {number(result.bound)}{within}. {stop}"
    return [answer, proof, problem.summary(Score(result.objective, result.terms, result.measures))]
