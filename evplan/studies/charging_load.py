"""The Monte Carlo charging-load model of Liu et al. (2018), section II."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from evplan.api import load
from evplan.core import Amount, Count, Floats, InputError, Number, Positive, Strict
from evplan.models.toolkit.drawing import BLUE, GREY, legend
from evplan.report import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAY_MIN = 1440


class Driving(Strict):
    """How far a vehicle drives in a day, and the energy that takes."""

    kwh_per_100km: Positive = 15
    """Consumption. Assumed."""
    log_km_mean: Annotated[Number, Field(ge=-5, le=8)] = 3.2
    """The mean of the logarithm of a day's km. Assumed."""
    log_km_sd: Annotated[Amount, Field(le=3)] = 0.88
    """Its standard deviation. Assumed."""

    def daily_kwh(self, rng: np.random.Generator, samples: int) -> Floats:
        """The energy used on random vehicle-days, whose km are lognormal (equation 1)."""
        return rng.lognormal(self.log_km_mean, self.log_km_sd, samples) * self.kwh_per_100km / 100


class Parameters(Driving):
    """The paper gives the fleet and the charger. The distributions' values are assumed."""

    vehicles: Positive = 10_000
    """Vehicles that charge once a day."""
    charger_kw: Positive = 30
    """The power of one charger, in kW."""
    start_hour_mean: Annotated[Amount, Field(le=24)] = 17.6
    """The mean hour at which charging starts (equation 2). Assumed."""
    start_hour_sd: Annotated[Amount, Field(le=24)] = 3.4
    """Its standard deviation, in hours. Assumed."""
    samples: Annotated[Count, Field(ge=100, le=10_000_000)] = 500_000
    """Vehicle-days to simulate."""
    like: str = "synthetic-10-sites"
    """A bilevel-allocation instance whose load shares and prices fill the other columns."""


def minute_load_kw(parameters: Parameters, seed: int) -> Floats:
    """The fleet's power in each minute of a repeating day (equations 3 and 4)."""
    p, rng = parameters, np.random.default_rng(seed)
    kwh = p.daily_kwh(rng, p.samples)
    start_hour = rng.normal(p.start_hour_mean, p.start_hour_sd, p.samples)
    start = np.floor(60 * start_hour).astype(int) % _DAY_MIN
    days, minutes = np.divmod(60 * kwh / p.charger_kw, _DAY_MIN)
    whole, part = np.divmod(minutes, 1)  # the last minute counts in part, so that no energy is lost
    stop, span = start + whole.astype(int), 2 * _DAY_MIN
    charging = (np.bincount(start, minlength=span) - np.bincount(stop, minlength=span)).cumsum()
    charging = charging + np.bincount(stop, part, minlength=span)
    on_charge = charging.reshape(2, -1).sum(axis=0) + days.sum()
    return on_charge * p.charger_kw * p.vehicles / p.samples


def run(parameters: Parameters, seed: int) -> Study:
    hours = getattr(load(parameters.like), "hours", None)
    if hours is None or len(hours) != 24:
        raise InputError(f"like: {parameters.like} has no hours table with 24 rows, from midnight.")
    kw = minute_load_kw(parameters, seed).reshape(24, 60).mean(axis=1)
    findings = [
        f"The fleet takes {kw.sum():,.0f} kWh a day, with a peak of {kw.max():,.0f} kW in hour "
        f"{kw.argmax()}. The zones' demand_kw should sum to that peak.",
        f"Driving habits are assumed. Load shares and prices are from {parameters.like}.",
    ]
    return Study(
        name="load",
        title="Charging load through the day",
        findings=findings,
        table=hours.assign(charging_share=(kw / kw.max()).round(4)),
        _draw=_draw,
        _table_name="hours",
    )


def _draw(table: pd.DataFrame, figure: "Figure") -> None:
    figure.set_size_inches(9, 3.4)
    axes = figure.subplots()
    handles = [
        axes.stairs(table["charging_share"], fill=True, color=BLUE, alpha=0.75),
        axes.stairs(table["load_share"], baseline=None, color=GREY, linewidth=1.5),
    ]
    legend(axes, handles, ["charging", "other load"])
    axes.set(xlabel="hour", ylabel="share of its peak", xlim=(0, 24), xticks=range(0, 25, 3))
