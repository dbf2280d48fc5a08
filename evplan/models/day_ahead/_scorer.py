"""The judge of day-ahead plans, and the paper's risk assessment (section V)."""

import numpy as np

from evplan._errors import InputError
from evplan.instances._validation import validated
from evplan.models._plan import Plan, field_of_plan
from evplan.models._score import Ints, Score, Violation
from evplan.models._sequence import ProbabilisticSequence as Sequence
from evplan.models.day_ahead._day import Day
from evplan.models.day_ahead._schema import DayAheadInstance, DayPlan


def read_starts(day: Day, plan: Plan) -> Ints:
    starts = validated(DayPlan, plan, field_of_plan).starts
    if len(starts) != len(day.periods):
        raise InputError(
            f"plan.starts: has {len(starts)} numbers. Give {len(day.periods)}, one a period."
        )
    return np.array(starts)


def score(day: Day, plan: Plan, unmet_swaps: float) -> Score:
    starts, supply = read_starts(day, plan), day.supply
    violations = [
        Violation(name, f"period {day.periods[t]}", float(over[t]))
        for name, over in supply.excesses(starts).items()
        for t in np.flatnonzero(over)
    ]
    if starts.sum() > 1e9:  # its cost would overflow the lattice
        return Score(violations=violations)
    cost = day.cost(day.load(supply.on_charge(starts)))
    promised = cost.quantile(day.data.beta)
    return Score(
        objective=promised,
        terms={"expected_cost": cost.mean(), "safety_margin": promised - cost.mean()},
        measures={
            "batteries_charged": int(starts.sum()),
            "batteries_handed_out": int(supply.handouts.sum()),
            "expected_swaps": float(day.data.periods["swaps"].sum()),
            **risk(day.data, cost, promised, unmet_swaps),
            "pv_step_kw": day.step,
            "price_step": day.price_step,
        },
        violations=violations,
    )


def risk(
    data: DayAheadInstance, cost: Sequence, promised: float, unmet_swaps: float
) -> dict[str, float]:
    """The risks of promising a cost and planning hand-outs (equations 33 and 38 to 41)."""
    beyond = cost.values - promised
    exceeded = beyond > cost.step * 1e-6
    underestimate = float(beyond[exceeded] @ cost.probabilities[exceeded])
    return {
        "expected_unmet_swaps": unmet_swaps,
        "chance_cost_exceeded": float(cost.probabilities[exceeded].sum()),
        "expected_underestimate": underestimate,
        "unmet_swaps_penalty": unmet_swaps * data.unmet_penalty,
        "underestimate_penalty": underestimate * data.underestimate_penalty,
    }
