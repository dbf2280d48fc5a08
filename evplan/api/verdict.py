"""A result in a manager's sentences, for the terminal and the page alike."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from evplan.core import NOISE, OPTIMAL_GAP, Score, Violation
from evplan.core.phrases import currency_of, listed, money, rough_money
from evplan.report import number, percent
from evplan.report.words import figure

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
_CUT_SHORT = ("time-limit", "interrupt", "solver-error")  # the stops that a manager should know of
_NEAR_ZERO = 0.1  # of the amounts that the objective nets or is compared with
_MOST_LIMITS = 3


def verdict(result: Result) -> list[str]:
    """What to do, what it costs, what it saves, and how sure that is."""
    return [" ".join(sentences) for sentences in answers(result).values()]


def answers(result: Result) -> dict[str, list[str]]:
    """The verdict's sentences, under the question that each answers."""
    if result.plan is None:
        headings = ("Answer", "What next" if result.status == "no-plan" else "How sure")
        return {h: [text] for h, text in zip(headings, _without_a_plan(result), strict=False)}
    view, score = result._view, Score(result.objective, result.terms, result.measures)
    worth = "What it costs" if result.sense == "min" else "What it earns"
    found = {
        "What to do": [*_loss(result, score), view.summary(result.plan, score)],
        worth if is_money(result) else "What it achieves": _worth(result, score),
        **{heading: [text] for heading, text in view.further_answers.items()},
        "What it saves": _saving(result),
        "How sure": _certainty(result),
    }
    return {heading: sentences for heading, sentences in found.items() if sentences}


def is_money(result: Result) -> bool:
    """Whether the objective is money."""
    view = result._view
    return view.objective_is_money or (view.uses_currency and bool(currency_of(result.instance)))


def amount(result: Result, value: float) -> str:
    """A value in the objective's unit."""
    if not is_money(result):
        return number(value, result.objective or 0)
    currency = currency_of(result.instance)
    if result._view.money_is_rough and max(abs(value), abs(result.objective or 0)) >= 10_000:
        return f"{value:z,.0f} {currency}".rstrip()
    return money(value, currency)


def _in_words(result: Result, value: float, *, up: bool = False) -> str:
    """The same for a sentence, which has no more digits than the inputs can bear."""
    if is_money(result) and result._view.money_is_rough:
        return rough_money(value, currency_of(result.instance), up=up)
    return amount(result, value)


def why_it_stopped(result: Result) -> str:
    """For the solver's details. Empty if the proof ended the run, or if the verdict says it."""
    is_told = result.status != "feasible" or result.stopped_by in _CUT_SHORT
    return "" if is_told else _STOPS.get(result.stopped_by, "")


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
    return f"On {result.instance._name}, {result.method} {found}, which its own gap cannot show."


def _without_a_plan(result: Result) -> list[str]:
    if result.status == "infeasible":
        return ["No valid plan exists.", "This is proven: the limits cannot all be kept."]
    if result.stopped_by == "stalled" and not result.evaluations:  # a note says why
        return ["No valid plan was found."]
    advice = "Allow more time." if result.stopped_by == "time-limit" else ""
    if result.heuristic_start is None and result.stopped_by != "solver-error":
        advice = "The method exact finds a plan, or proves that there is none."
        if result.method != "memetic":
            advice = f"The search memetic may do better. {advice}"
    stop = _STOPS.get(result.stopped_by, "")
    return ["No valid plan was found, though one may exist.", f"{stop} {advice}".strip()]


def _loss(result: Result, score: Score) -> list[str]:
    """A plan that loses money is not simply recommended."""
    view, profit = result._view, result.objective or 0
    if result.plan is None or not view.objective_is_profit or profit >= 0:
        return []
    which = "Even the best plan" if result.status == "optimal" else "This plan"
    loss = f"its {view.objective_name} is a loss of {_in_words(result, -profit)}"
    said = f"{which} does not pay: {loss}.", view.break_even(result.plan, score)
    return [*filter(None, said), "If it goes ahead anyway, this is the plan."]


def _worth(result: Result, score: Score) -> list[str]:
    assert result.objective is not None and result.plan is not None
    view = result._view
    sentences = [f"The {view.objective_name} is {_in_words(result, result.objective)}."]
    sentences += filter(None, [view.objective_meaning])
    if (avoidable := _avoidable(result)) is not None:
        sentences.append(
            f"Every plan pays {_in_words(result, result.objective - avoidable)} of that, so the "
            f"avoidable cost, which planning can change, is {_in_words(result, avoidable)}."
        )
    return [*sentences, *filter(None, [view.appraisal(result.plan, score)])]


def _avoidable(result: Result) -> float | None:
    """The objective less the part that every plan pays, if there is such a part."""
    unavoidable = result.measures.get("unavoidable_cost", 0.0)
    if result.sense == "min" and result.objective and 0 < unavoidable < result.objective:
        return result.objective - unavoidable
    return None


def _saving(result: Result) -> list[str]:
    other, saving, view = result.baseline, result.saving, result._view
    if other is None or result.plan is None:
        return []
    if other.plan is None:
        return [f"No saving can be given, as {other.name} could not be scored: {other.fault}"]
    opening = f"The plain alternative, {other.name}, is not a valid plan"
    broken = [] if other.valid else [f"{opening}: it breaks {_limits(other.violations)}."]
    if other.objective is None or saving is None:
        return [*broken, "So no saving can be given."]

    size = _in_words(result, abs(saving))
    if is_money(result) and 0 < abs(saving) < abs(other.objective):  # past 100%, a share misleads
        size += f" ({figure(float(f'{100 * abs(saving / other.objective):.3g}'))}%)"
    theirs = f"{view.objective_name} {'is' if other.valid else 'would be'}"
    theirs += f" {_in_words(result, other.objective)}"
    better = "saves" if result.sense == "min" else "gains"
    if not other.valid:
        outcome = f"{better} {size}" if saving > 0 else f"is worse by {size}"
        outcome = outcome if saving else f"{better} nothing"
        said = f"If that were allowed, its {theirs}; against that, this plan {outcome}."
    elif saving >= 0:
        said = f"It {better} {size if saving else 'nothing'} against {other.name}, whose {theirs}."
    else:
        said = (
            f"This plan is worse by {size} than {other.name}, whose {theirs} and which keeps "
            "every limit. Use that, or solve for longer."
        )
    return [*broken, said, *filter(None, [view.contrast(result.plan, other.plan)])]


def _limits(violations: list[Violation]) -> str:
    """Each broken limit once, at its worst."""
    worst: dict[str, Violation] = {}
    for each in violations:
        if each.excess >= worst.get(each.constraint, each).excess:
            worst[each.constraint] = each
    places = {name: f"{each.where}, " if each.where else "" for name, each in worst.items()}
    named = [f"{name} ({places[name]}by {figure(each.excess)})" for name, each in worst.items()]
    return listed(named, _MOST_LIMITS)


def _certainty(result: Result) -> list[str]:
    if result.status == "optimal":
        return ["It is proven that no plan is better."]
    stop = [_STOPS[result.stopped_by]] if result.stopped_by in _CUT_SHORT else []
    if result.bound is None or result.objective is None:
        return ["The plan keeps every limit. No bound is known, so a better one may exist.", *stop]
    distance = abs(result.objective - result.bound)
    has_cents = distance >= 1 if is_money(result) else max(distance, abs(result.objective)) >= 1000
    steps = 100 if has_cents else 10_000  # rounded up to the last digit shown, to stay a guarantee
    at_most = _in_words(result, math.ceil(distance * steps * (1 - NOISE)) / steps, up=True)
    further = "save" if result.sense == "min" else "gain"
    proof = f"The plan keeps every limit. It is proven that no plan could {further} more than "
    proof += f"a further {at_most}"
    if _is_near_zero(result):
        name = result._view.objective_name
        return [f"{proof}.", f"The {name} is too near zero to give that as a percentage.", *stop]
    sentences = [f"{proof}, so this one is within {percent(result.gap)} of the best."]
    if (avoidable := _avoidable(result)) is not None:
        sentences.append(f"On the avoidable cost, the gap is {percent(distance / avoidable)}.")
    return [*sentences, *stop]


def _is_near_zero(result: Result) -> bool:
    """Whether costs and income so nearly cancel that a share of the objective says nothing."""
    other = result.baseline and result.baseline.objective
    scale = max(sum(map(abs, result.terms.values())), abs(other or 0))
    return result.gap is None or abs(result.objective or 0) < _NEAR_ZERO * scale
