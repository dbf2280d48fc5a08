"""The judge of day-ahead plans, and the paper's risk assessment (section V)."""

from functools import cached_property

import numpy as np

from evplan.core import Floats, Plan, Score, Violation
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models import Scorer
from evplan.models.day_ahead.arrays.day import Day, unrounded_cost
from evplan.models.day_ahead.arrays.swaps import unmet_swaps
from evplan.models.day_ahead.instance import DayAheadInstance
from evplan.models.day_ahead.model import DayAheadModel, read_starts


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


class DayAheadScorer(Scorer):
    model: DayAheadModel

    def score(self, plan: Plan) -> Score:
        return score(self.model.day, plan, float(self._unmet.sum()))

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        day, data, notes = self.model.day, self.data, []
        planned, expected = day.supply.handouts.sum(), data.periods["swaps"].sum()
        if planned < expected - 1e-9:
            cure = 'For a small station, set service = "cumulative" with poisson demand.'
            notes.append(
                f"The hand-outs sum to {planned:,}, less than the {expected:,.1f} swaps expected. "
                + (cure if data.service == "period" else "Raise alpha.")
            )
        if plan is not None and objective is not None:
            true = unrounded_cost(day, day.supply.on_charge(read_starts(day, plan)))
            if abs(objective - true) > 1e-3 * abs(true) + 1e-9:
                notes.append(
                    f"The lattice (pv_step_kw = {day.step:g}, price_step = {day.price_step:g}) "
                    f"moves the cost by more than 0.1%: without it, this plan's is {true:,.6g}. "
                    "Finer steps come closer."
                )
        return notes

    @cached_property
    def _unmet(self) -> Floats:
        return unmet_swaps(self.data, self.model.day.supply.handouts)
