"""The judge of day-ahead plans, and the paper's risk assessment (section V)."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from evplan.core import Plan, Score, Violation
from evplan.core.phrases import counted
from evplan.models import ProbabilisticSequence, Scorer
from evplan.models.day_ahead.arrays import Quantities, unrounded_cost
from evplan.models.day_ahead.instance import DayAheadInstance
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.supply import unmet_swaps

_MOST_WORK = 350_000_000  # lattice steps times distinct prices: about a second for each plan
_NEARLY_WHOLE = 1.15  # a little rounding up is part of the paper's definition


class DayAheadScorer(Scorer):
    """Convolves the periods' costs, and takes the beta quantile of their sum."""

    model: DayAheadModel

    def score(self, plan: Plan) -> Score:
        day = self.model.day
        starts, supply = day.starts(plan), day.supply
        violations = [
            Violation(name, f"period {day.periods[t]}", float(over[t]))
            for name, over in supply.excesses(starts).items()
            for t in np.flatnonzero(over)
        ]
        if starts.sum() > 1e9:  # its cost would overflow the lattice
            return Score(violations=violations)
        on_charge = supply.on_charge(starts)
        cost = day.cost(day.load(on_charge))
        promised = cost.quantile(self.data.beta)
        terms = {"expected_cost": cost.mean(), "safety_margin": promised - cost.mean()}
        measures = {
            "batteries_charged": int(starts.sum()),
            "batteries_handed_out": int(supply.handouts.sum()),
            "expected_swaps": float(self.data.periods["swaps"].sum()),
            **risk(self.data, cost, promised, self._unmet),
            "pv_step_kw": day.step,
            "price_step": day.price_step,
        }
        if self.data.demand_charge is not None:
            terms["demand_charge"] = float(day.meter.demand_cost(on_charge))
            promised += terms["demand_charge"]
        if self.data.demand_charge is not None or self.data.grid_limit_kw is not None:
            measures["peak_draw_kw"] = float(day.meter.draw_kw(on_charge).max())
        return Score(promised, terms, measures=measures, violations=violations)

    def quantities(self, plans: Sequence[Plan]) -> Quantities:
        return Quantities(self.model.day, np.array([self.model.day.starts(p) for p in plans]))

    def assessment(self, plan: Plan) -> dict[str, float]:
        replayed = self.model.replayed(plan)
        return {
            "replayed_service": float(replayed.service.min()),
            "replayed_unmet_swaps": replayed.mean_unmet,
        }

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        day, data, notes = self.model.day, self.data, []
        planned, expected = day.supply.handouts.sum(), data.periods["swaps"].sum()
        if planned < expected - 1e-9:
            cure = 'For a small station, set service = "cumulative" with poisson demand.'
            notes.append(
                f"The hand-outs sum to {planned:,}, less than the {expected:,.1f} swaps expected. "
                + (cure if data.service == "period" else "Raise alpha.")
            )
        if data.peak_so_far_kw and data.demand_charge is None:
            notes.append("peak_so_far_kw has no effect without a demand_charge.")
        notes += whole_period_notes(data)
        if day.span * len(np.unique(day.ticks[day.uncertain])) > _MOST_WORK:
            notes.append(
                f"With so many prices on so fine a lattice (pv_step_kw = {day.step:g}, price_step "
                f"= {day.price_step:g}), a plan takes seconds to score, and a solve may overrun "
                "its time limit. Coarser steps are quicker."
            )
        if plan is not None:
            notes += [*self._lattice_notes(plan), *self._service_notes(plan)]
        return notes

    def _lattice_notes(self, plan: Plan) -> Iterator[str]:
        day = self.model.day
        on_charge = day.supply.on_charge(day.starts(plan))
        charge = float(day.meter.demand_cost(on_charge))
        rounded, true = day.quantile(day.load(on_charge)), unrounded_cost(day, on_charge)
        if abs(rounded - true) > 1e-3 * abs(true + charge) + 1e-9:
            apart = ", before any extra_cost, which is never rounded" if self.data._model else ""
            yield (
                f"The lattice (pv_step_kw = {day.step:g}, price_step = {day.price_step:g}) moves "
                f"the cost by more than 0.1%: without it, this plan's is {true + charge:,.6g}"
                f"{apart}. Finer steps come closer."
            )

    def _service_notes(self, plan: Plan) -> Iterator[str]:
        service = self.model.replayed(plan).service
        if (worst := service.min()) < self.data.alpha:
            yield (
                f"Replayed on sampled days, the swaps of period "
                f"{self.model.day.periods[service.argmin()]} are all met on only {worst:.1%} of "
                f"them, less than alpha = {self.data.alpha:g}. The plan counts on batteries that "
                "do not come back on a quiet day. Raise alpha, or add batteries."
            )

    @cached_property
    def _unmet(self) -> float:
        return float(unmet_swaps(self.data, self.model.day.supply.handouts).sum())


def whole_period_notes(data: DayAheadInstance) -> Iterator[str]:
    """A warning if a charge ends well before its last period does."""
    periods = data._charge_periods()
    costed, taken = periods * data.period_hours * data.charger_kw, data._charge_kwh()
    if costed > _NEARLY_WHOLE * taken:
        yield (
            f"A charge is costed as {counted(periods, 'whole period')} at full power, which is "
            f"{costed:,.4g} kWh, but a battery takes only {taken:,.4g} kWh. Shorter periods come "
            "closer, and a backtest bills only what the batteries take."
        )


def risk(
    data: DayAheadInstance, cost: ProbabilisticSequence, promised: float, unmet_swaps: float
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
