"""`evplan.backtest`: plan each day of a table, and set it beside charging on arrival."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evplan.api import load, provenance
from evplan.core import InputError, ModelSource, Plan, Score, StrPath, validated
from evplan.core.arguments import checking_types
from evplan.edits import problem_for
from evplan.instances import Source
from evplan.models import derived
from evplan.models.day_ahead import DayAheadInstance
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.arrays.replay import replay
from evplan.solvers import MethodSource
from evplan.studies.backtest_days import DaysSource, PastDay, read_days
from evplan.studies.backtest_report import Backtest, backtest_of
from evplan.studies.design import Design, one_method, spared_inputs
from evplan.studies.tasks import Chain, Record, Scheduler, Task, run_chains
from evplan.tables import Layout

_NO_BASELINE = (
    "your formulation forbids charging on arrival, so it has no cost for it. "
    "Write the constraint as a rule, which the baseline may break."
)


@checking_types
def backtest(
    instance: Source,
    days: DaysSource,
    method: MethodSource = "auto",
    *,
    solver: str | None = None,
    time_limit: float | None = 5.0,
    gap: float = 0.001,
    evaluations: int | None = None,
    seed: int = 0,
    params: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    out: StrPath | None = None,
    model: ModelSource | None = None,
    progress: bool = False,
) -> Backtest:
    """Plan each of many days for a day-ahead station, and say what that saves.

    `days` is a file or a DataFrame with the columns of `periods`, and `day`. If it also has
    `actual_pv_kw` or `actual_swaps`, the plans are made without them and then replayed on them.
    `time_limit` and `gap` are for each day. With `out`, an interrupted backtest can resume.
    """
    base, jobs = load(instance, model=model), validated(Design, {"jobs": jobs}, str).jobs
    if not isinstance(base, DayAheadInstance):
        raise InputError(f"A backtest is for day-ahead, and this is {base.problem}.")
    variant, options = one_method(
        method, solver, params, time_limit=time_limit, gap=gap, seed=seed, evaluations=evaluations
    )
    inputs = spared_inputs("backtest", out, [base], [variant], *_file_of(days))
    past, notes = read_days(base, days)
    if past[0].actual and base._model and (base._model.get("build") or base._model.get("PARTS")):
        raise InputError(
            f"{base._model.path}: a whole formulation cannot be replayed on "
            f"{' and '.join(past[0].actual)}. Write the edit as rules, or remove those columns."
        )

    rows: dict[str, dict[str, Any]] = {}

    def chain(month: list[PastDay]) -> Chain:
        """Plan days in turn. The plans and the baseline each carry a peak of their own."""
        peak = base_peak = (base.peak_so_far_kw or 0.0) * (month[0].month == past[0].month)
        for day in month:
            record = yield Task(_after_peak(day, peak), variant, options)
            rows[day.name] = row = _outcome(day, record, told=base._notes)
            if not record.get("plan"):
                continue
            ours = _bill(day, peak, record["plan"], _score_in(record))
            theirs = _bill(day, base_peak, *_on_arrival(day, base_peak))
            if np.isnan(theirs.cost):
                row["why"] = _NO_BASELINE
                continue
            row |= _compared(ours, theirs)
            peak, base_peak = max(peak, ours.peak_kw), max(base_peak, theirs.peak_kw)

    # Only a demand charge ties a day to the one before.
    together = groupby(past, lambda day: day.month if base.demand_charge else day.name)
    run_chains(
        [chain(list(each)) for _, each in together], len(past), out, jobs, scheduler, progress
    )

    sources = provenance(past[0].instance)
    found = backtest_of(
        pd.DataFrame([rows[day.name] for day in past]),
        past,
        parameters={"instance": sources.name, "method": variant.label, **options},
        sources=[
            each.replace("the table periods", "the table of days") for each in sources.sentences
        ],
        notes=[*base._notes, *notes],
    )
    found = replace(found, _inputs=inputs)
    if out is not None:
        found.save(out)
    return found


def _file_of(days: DaysSource) -> list[Path]:
    if isinstance(days, pd.DataFrame):
        return []
    return [days.file if isinstance(days, Layout) else Path(days)]


@dataclass(frozen=True)
class _Bill:
    """What one way of charging came to on one day. `details` are columns of the table."""

    cost: float
    peak_kw: float
    details: dict[str, Any]


def _after_peak(day: PastDay, peak_kw: float) -> DayAheadInstance:
    if day.instance.demand_charge is None:
        return day.instance
    return day.instance.model_copy(update={"peak_so_far_kw": peak_kw})


def _outcome(day: PastDay, record: Record, told: tuple[str, ...]) -> dict[str, Any]:
    """How a day's solve ended. The warnings in `told` are the instance's, and are given once."""
    row = {"day": day.name, "month": day.month, "status": record["status"]}
    notes = " ".join(each for each in record.get("notes", []) if each not in told)
    if not record.get("plan"):
        why = notes if record["status"] == "infeasible" else "time ran out. Raise the time limit."
        return row | {"why": record.get("error") or why}
    room = None if record["bound"] is None else max(record["objective"] - record["bound"], 0.0)
    return row | {"room_left": room, "warnings": notes or None}


def _score_in(record: Record) -> Score:
    return Score(record["objective"], record["terms"], record["measures"])


def _on_arrival(day: PastDay, peak_kw: float) -> tuple[Plan, Score]:
    data = _after_peak(day, peak_kw)
    plan = {"starts": derived(Day, data).supply.on_arrival().tolist()}
    return plan, problem_for(data).scorer.score(plan)


def _bill(day: PastDay, peak_kw: float, plan: Plan, score: Score) -> _Bill:
    """A plan's cost as it was scored or, if the table says what happened, as it turned out."""
    data = _after_peak(day, peak_kw)
    arrays, promised = derived(Day, data), np.nan if score.objective is None else score.objective
    starts, meter = arrays.starts(plan), arrays.meter
    details: dict[str, Any] = {"valid": score.valid}
    if (swaps := day.actual.get("actual_swaps")) is None:
        on_charge: Any = arrays.supply.on_charge(starts)
    else:
        replayed = replay(arrays.supply, starts, swaps[:, None])
        on_charge, details["unmet_swaps"] = replayed.on_charge[:, 0], replayed.unmet.sum()
    details["charged_kwh"] = on_charge.sum() * data.charger_kw * data.period_hours
    load_kw, pv_kw = on_charge * data.charger_kw + arrays.base_kw, day.actual.get("actual_pv_kw")
    highest = float((meter.draw_kw(on_charge) if pv_kw is None else load_kw - pv_kw).max())
    if not day.actual:
        return _Bill(promised, highest, details)
    bought = load_kw - (arrays.pv_mean if pv_kw is None else pv_kw)
    price = np.where(bought > 0, data.column("price"), data.column("feed_in_price"))
    energy = price @ bought * data.period_hours
    cost = energy + meter.charge(highest) + score.terms.get("extra_cost", 0)
    return _Bill(float(cost), highest, details | {"promised_cost": promised})


def _compared(ours: _Bill, theirs: _Bill) -> dict[str, Any]:
    row = {"cost": ours.cost, "baseline_cost": theirs.cost, "saving": theirs.cost - ours.cost}
    row |= {"peak_kw": ours.peak_kw, "baseline_peak_kw": theirs.peak_kw}
    for name, value in ours.details.items():
        row |= {name: value, f"baseline_{name}": theirs.details[name]}
    del row["valid"]  # a result's plan always is
    return row
