"""`evplan.backtest`: run one station through a table of days, with plans and without."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from evplan.api import provenance
from evplan.api.loading import load_alone
from evplan.api.tasks import (
    Chain,
    Design,
    Record,
    Task,
    one_method,
    run_chains,
    spared_inputs,
)
from evplan.api.workers import Scheduler
from evplan.core import NOISE, InputError, ModelSource, StrPath, validated
from evplan.core.arguments import checking_types
from evplan.instances import Source
from evplan.models.day_ahead import DayAheadInstance
from evplan.models.day_ahead.scorer import whole_period_notes
from evplan.operation.backtest_days import DaysSource, read_days
from evplan.operation.backtest_report import PARTS, Backtest, backtest_of
from evplan.operation.backtest_station import Forecast, Station, peak_worth_paying, quick_plan
from evplan.solvers import MethodSource, Variant
from evplan.tables import Layout

_SECONDS_IN_ALL, _FEWEST_SECONDS, _MOST_SECONDS = 45, 0.1, 5.0  # of the default time limit
_BEATEN = "The method's plan cost more than charging on arrival, which took its place."


@checking_types
def backtest(
    instance: Source,
    days: DaysSource,
    method: MethodSource = "auto",
    *,
    solver: str | None = None,
    time_limit: float | Literal["auto"] | None = "auto",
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

    `days` is a file or a DataFrame with the columns of `periods`, and `day`. One station follows
    the plans and another charges on arrival, and each keeps its stock from day to day. Both meet
    `actual_pv_kw` and `actual_swaps` if the table has them, which no plan sees. `time_limit` and
    `gap` are for each day, and the default time limit keeps a year within a few minutes. With
    `out`, an interrupted backtest can resume.
    """
    base, jobs = (
        load_alone(instance, model, "A backtest"),
        validated(Design, {"jobs": jobs}, str).jobs,
    )
    if not isinstance(base, DayAheadInstance):
        raise InputError(f"A backtest is for day-ahead, and this is {base.problem}.")
    past, notes = read_days(base, days)
    seconds = _MOST_SECONDS if time_limit == "auto" else time_limit
    variant, options = one_method(
        method, solver, params, time_limit=seconds, gap=gap, seed=seed, evaluations=evaluations
    )
    if time_limit == "auto" and _takes_a_start(base, variant):  # so a short solve is a good one
        share = round(_SECONDS_IN_ALL / len(past), 2)
        options["time_limit"] = min(max(share, _FEWEST_SECONDS), _MOST_SECONDS)
    inputs = spared_inputs("backtest", out, [base], [variant], *_file_of(days))
    forecasts = [*map(Forecast, past)]
    planned, baseline = _PlannedStation(forecasts), Station(forecasts)
    for _ in past:
        baseline.charge_on_arrival()
    foreseeing = (
        [_PlannedStation([Forecast(day.foreseen()) for day in past])] if past[0].actual else []
    )
    chains = [each.days(variant, options) for each in (planned, *foreseeing)]
    run_chains(chains, len(chains) * len(past), out, jobs, scheduler, progress)

    table = pd.DataFrame(planned.outcomes).join(_compared(forecasts, planned, baseline))
    for each in foreseeing:
        table["perfect_saving"] = _compared(forecasts, each, baseline)["saving"]

    sources = provenance(past[0].instance)
    found = backtest_of(
        table,
        _meter(forecasts, planned, baseline),
        past,
        parameters={"instance": sources.name, "method": variant.label, **options},
        sources=[
            each.replace("the table periods", "the table of days") for each in sources.sentences
        ],
        notes=[*base._notes, *notes, *_unbilled_edits(base)],
    )
    found = replace(found, _inputs=inputs)
    if out is not None:
        found.save(out)
    return found


def _file_of(days: DaysSource) -> list[Path]:
    if isinstance(days, pd.DataFrame):
        return []
    return [days.file if isinstance(days, Layout) else Path(days)]


def _takes_a_start(data: DayAheadInstance, variant: Variant) -> bool:
    """A quick plan knows nothing of a model file, and would hide what a heuristic can do."""
    return variant.method.uses_model and data._model is None


class _PlannedStation(Station):
    """A station that plans each day from the stock that it has then."""

    def __init__(self, days: list[Forecast]) -> None:
        super().__init__(days)
        self.outcomes: list[dict[str, Any]] = []

    def days(self, variant: Variant, options: dict[str, Any]) -> Chain:
        """Plan and run the days in turn. A day without a plan is charged on arrival."""
        for today in self._days:
            data, supply = today.day.instance, self.supply(today.supply.full_at_end)
            keys = self.opening() | today.lattice | {"full_at_end": supply.full_at_end}
            peak_kw, start = None, None
            if data.demand_charge:
                peak_kw = peak_worth_paying(self.rest_of_month(), self.drawn_kw)
                keys["peak_so_far_kw"] = peak_kw
            if _takes_a_start(data, variant):
                start = quick_plan(supply, peak_kw)
            record = yield Task(data.model_copy(update=keys), variant, options | {"start": start})
            self.outcomes.append(_outcome(today, record))
            if not record.get("plan"):
                self.charge_on_arrival()
            elif _is_beaten(record):
                self.follow(supply.on_arrival(), peak_kw)
            else:
                self.follow(np.array(record["plan"]["starts"]), peak_kw)


def _is_beaten(record: Record) -> bool:
    """Whether a valid baseline is cheaper than the plan, as it may be than a heuristic's."""
    baseline, objective = record.get("baseline") or {}, record["objective"]
    return baseline.get("valid", False) and baseline["objective"] < objective - NOISE * abs(
        objective
    )


def _outcome(today: Forecast, record: Record) -> dict[str, Any]:
    """How a day's solve ended."""
    row = {"day": today.day.name, "month": today.day.month, "status": record["status"]}
    # The instance's warnings are given once, and the meter does not bill whole periods.
    told = {*today.day.instance._notes, *whole_period_notes(today.data)}
    notes = [each for each in record.get("notes", []) if each not in told]
    if not record.get("plan"):
        why = " ".join(notes)
        if record["status"] != "infeasible":
            why = "the method found none in time. Raise the time limit."
        return row | {"why": record.get("error") or why}
    promised, unplanned = record["objective"], (record.get("baseline") or {}).get("objective")
    if _is_beaten(record):
        promised, notes = unplanned, [_BEATEN, *notes]
    return row | {
        "promised_cost": promised,
        "baseline_promised_cost": unplanned,
        "room_left": None if record["bound"] is None else max(promised - record["bound"], 0.0),
        "warnings": " ".join(notes) or None,
    }


def _compared(days: list[Forecast], ours: Station, theirs: Station) -> pd.DataFrame:
    """Each day of two stations, side by side.

    Energy that one has not bought, because it ran its stock down or turned more drivers away, is
    charged to it. So neither can pass for a saving.
    """
    planned, baseline = pd.DataFrame(ours.rows), pd.DataFrame(theirs.rows)
    price = _stock_price(days, ours, (baseline["charged_kwh"] - planned["charged_kwh"]).sum())
    unmet_by_both = np.minimum(planned["unmet_swaps"], baseline["unmet_swaps"])
    for side in (planned, baseline):
        unmet_kwh = days[0].data._charge_kwh() * (side["unmet_swaps"] - unmet_by_both)
        side["stock_cost"] = price * (side["opening_kwh"] - side["closing_kwh"]) + 0.0
        side["unmet_cost"] = price * unmet_kwh + 0.0
        side["cost"] = side[list(PARTS)].sum(axis=1)
    saving = baseline["cost"] - planned["cost"]
    is_rounding = saving.abs() <= NOISE * planned[list(PARTS)].abs().sum(axis=1)
    table = planned.drop(columns="valid").join(baseline.add_prefix("baseline_"))
    return table.assign(saving=saving.mask(is_rounding, 0.0), stock_price=price)


def _stock_price(days: list[Forecast], planned: Station, unbought_kwh: float) -> float:
    """The mean price of all periods or of the plans' charging, whichever makes the saving less.

    So energy that the plans stored in cheap hours is not credited at more than it cost.
    """
    price = np.concatenate([each.data.column("price") for each in days])
    charging_kw = np.concatenate([each["charging_kw"] for each in planned.meter])
    means = [price.mean(), np.average(price, weights=charging_kw if charging_kw.any() else None)]
    return float(max(means) if unbought_kwh > 0 else min(means))


def _meter(days: list[Forecast], planned: Station, baseline: Station) -> pd.DataFrame:
    """Every period of the run: what both stations met, and what each of them did."""
    met = (
        pd.DataFrame({"day": each.day.name, "period": each.data.periods["period"]}).assign(
            price=each.data.column("price"),
            feed_in_price=each.data.column("feed_in_price"),
            base_kw=each.data.column("base_kw"),
            pv_kw=each.day.pv_kw(each.data),
            swaps=each.day.swaps(each.data),
        )
        for each in days
    )
    both, ours, theirs = (
        pd.concat(tables, ignore_index=True) for tables in (met, planned.meter, baseline.meter)
    )
    return both.join(ours).join(theirs.add_prefix("baseline_"))


def _unbilled_edits(base: DayAheadInstance) -> Iterator[str]:
    if base._model and (base._model.get("build") or base._model.get("PARTS")):
        yield (
            f"{base._model.path} made the plans, but the bills are the meter's. They follow its "
            "Params, and not a cost or a load that its formulation adds. To have a cost billed, "
            "write it as the extra_cost of a file that has only rules."
        )
