"""Swap demand from daily mileage, by Monte Carlo: Liu et al. (2019), section III.B.2.

Each vehicle draws a daily distance from a lognormal distribution, and drives it on every day of the
horizon, which starts at midnight. It swaps whenever its battery is down to `soc_arrival`. With
`start=random`, a period's expected swaps are the fleet's km in that period divided by a battery's
range, so only the mean mileage matters.
"""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from evplan.api import load
from evplan.core import Amount, Count, Floats, InputError, Positive
from evplan.models.day_ahead import DayAheadInstance
from evplan.models.toolkit.drawing import BLUE
from evplan.report import Study
from evplan.studies.charging_load import Driving

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Assumed: quiet nights, and rushes in the morning, at noon and in the evening.
_HOURLY_MILEAGE = (1, 1, 1, 1, 1, 2, 4, 8, 10, 9, 9, 11, 13, 11, 9, 8, 10, 13, 15, 13, 10, 7, 4, 2)


class Parameters(Driving):
    """The paper gives the fleet. It only cites its mileage, so that is assumed."""

    vehicles: Positive = 1000
    """Vehicles that swap at the station."""
    hourly_mileage: tuple[Amount, ...] = _HOURLY_MILEAGE
    """24 weights from midnight, which divide a day's km among its hours. Assumed."""
    start: Literal["random", "full"] = "random"
    """Batteries at midnight: anywhere between soc_arrival and soc_full, or all full. Assumed."""
    samples: Annotated[Count, Field(ge=100, le=10_000_000)] = 200_000
    """Vehicles to simulate."""
    like: str = "synthetic-24-hours"
    """A day-ahead instance, which gives the battery, the periods and the other columns."""

    @field_validator("hourly_mileage", mode="before")
    @classmethod
    def _split(cls, given: Any) -> Any:
        return given.split(",") if isinstance(given, str) else given

    @field_validator("hourly_mileage")
    @classmethod
    def _one_day(cls, weights: tuple[float, ...]) -> tuple[float, ...]:
        if len(weights) != 24 or not any(weights):
            raise ValueError("needs 24 weights, one an hour, and not all 0")
        return weights


def mean_swaps(data: DayAheadInstance, parameters: Parameters, seed: int) -> Floats:
    """The fleet's swaps in each period. A vehicle swaps whenever it is down to `soc_arrival`."""
    p, rng = parameters, np.random.default_rng(seed)
    daily = p.daily_kwh(rng, p.samples) / (data.battery_kwh * (data.soc_full - data.soc_arrival))
    used = rng.random(p.samples) if p.start == "random" else 0.0  # of the first battery
    days, hours = np.divmod(np.arange(len(data.periods) + 1) * data.period_hours, 24)
    by_hour = np.cumsum([0, *p.hourly_mileage])
    driven = days + np.interp(hours, range(25), by_hour / by_hour[-1])  # in days' mileage
    return p.vehicles * np.diff([np.floor(used + daily * each).mean() for each in driven])


def run(parameters: Parameters, seed: int) -> Study:
    data = load(parameters.like)
    if not isinstance(data, DayAheadInstance):
        raise InputError(f"like: {parameters.like} is {data.problem}. Give a day-ahead instance.")
    swaps = mean_swaps(data, parameters, seed)
    findings = [
        f"The fleet makes {swaps.sum():,.1f} swaps, with a peak of {swaps.max():,.1f} in period "
        f"{data.periods['period'].iloc[swaps.argmax()]}. The first period starts at midnight.",
        f"Driving habits are assumed. The battery, prices and PV are from {parameters.like}.",
    ]
    return Study(
        name="swaps",
        title="Swap demand from daily mileage",
        findings=findings,
        table=data.periods.assign(swaps=swaps.round(3)),
        _draw=_draw,
        _table_name="periods",
    )


def _draw(table: pd.DataFrame, figure: "Figure") -> None:
    figure.set_size_inches(9, 3.4)
    axes = figure.subplots()
    axes.stairs(table["swaps"], fill=True, color=BLUE, alpha=0.75)
    axes.set(xlabel="periods from midnight", ylabel="mean swaps", xlim=(0, len(table)))
