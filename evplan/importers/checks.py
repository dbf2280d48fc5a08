"""What a person would check after an import of times: a summary, and what is implausible."""

import re

import numpy as np
import pandas as pd

from evplan.core import Floats
from evplan.importers.periods import Days
from evplan.importers.records import Records
from evplan.importers.resample import Intervals, step_label
from evplan.importers.times import Times
from evplan.tables.spellings import DAY
from evplan.tables.time_labels import clock_label

_DEAR_MONEY = re.compile(r"[€£$]|(?<![a-z])(eur|euro|gbp|usd|chf|aud|cad|nzd|ct|p)(?![a-z])")
_CHEAP_MONEY = re.compile(r"[¥円₩]|(?<![a-z])(jpy|yen|krw|huf|ft|isk|clp|cop|idr|rp|vnd)(?![a-z])")
_ORDER = (
    "Sheets",
    "Columns",
    "Unit",
    "Zone",
    "Span",
    "Rates",
    "Step",
    "Range",
    "Total",
    "Filled",
    "Dropped",
)


def describe_span(
    file: Records, times: Times, used: Intervals, days: Days, period_min: int, *, is_meter: bool
) -> None:
    """The time that the readings in use cover, and their step."""
    if not len(used.start):
        return
    span = f"{times.label(used.start[0])} to {times.label(used.end[-1])}"
    file.summary["Span"] = "one day, with no date" if times.calendar == "no dates" else span
    lengths = used.end - used.start
    marks = "" if is_meter else f", each time at the {times.marks}"
    file.summary["Step"] = f"{step_label(lengths)}{marks}; periods of {period_min} minutes"
    phases = times.clock.wall(used.start) % lengths / lengths
    if times.marks == "start" and not is_meter and len(phases) > 3 and (phases == 0.5).all():
        file.warnings.append(
            "Every time lies halfway through a step. If it marks the middle, add --middle."
        )


def check_sunshine(file: Records, days: Days, kw: Floats) -> None:
    """A wrong zone or column shows as PV at the wrong time of day."""
    clock = days.wall % DAY
    if not kw.any():
        file.warnings.append("PV is 0 throughout.")
    elif (night := kw[(clock >= 23 * 60) | (clock < 2 * 60)].max()) > 0.05 * kw.max():
        file.warnings.append(
            f"PV is {night:,.4g} kW around midnight. Check the column and the time zone, and "
            "whether it is a meter's running total, which needs a unit such as kWh."
        )
    elif not 10 * 60 <= (noon := clock @ kw / kw.sum()) <= 15.25 * 60:
        file.warnings.append(f"PV centres on {clock_label(noon)}, not noon. Check the time zone.")


def describe_values(
    file: Records, values: "pd.Series[float]", quantity: str, period_min: int, unit: str = ""
) -> None:
    """The range and total of a column of periods. `unit` is any text that may name the money."""
    low, high, total = values.min(), values.max(), values.sum()
    suffix = {"price": "a kWh", "swaps": "a period"}.get(quantity, "kW")
    file.summary["Range"] = f"{_figure(low)} to {_figure(high)} {suffix}"
    if quantity == "price":
        file.summary["Range"] += f", mean {_figure(values.mean())}"
        _check_prices(file, values.abs(), unit.lower())
    elif quantity == "swaps":
        file.summary["Total"] = f"{_figure(total)} swaps"
        if (hourly := high * 60 / period_min) > 200:
            file.warnings.append(
                f"{hourly:,.0f} swaps an hour are many for one station. --where chooses a "
                "station, --scale takes a share, and --cumulative reads a counter."
            )
    else:
        file.summary["Total"] = f"{_figure(total * period_min / 60)} kWh"
        if high > 20_000:
            file.warnings.append(
                f"{high:,.0f} kW is much for a site. Check the unit, or take a share with --scale."
            )
    sizes = np.sort(values.abs()[values != 0])
    if len(sizes) > 5 and sizes[-1] > 20 * np.quantile(sizes, 0.8, method="lower"):
        at = int(values.abs().argmax())
        file.warnings.append(
            f"The value at {' '.join(values.index.to_frame().iloc[at])} is far beyond the "
            "rest. If the file has a marker for no reading, name it with --missing."
        )


def finish_summary(file: Records, columns: list[str]) -> None:
    """Add the columns taken and the rows dropped, and put the summary in its order."""
    file.summary["Columns"] = ", ".join(f"'{name}'" for name in columns)
    for why, count in file.dropped.items():
        file.add_to_summary("Dropped", f"{count:,} ({why})")
    file.summary = {label: file.summary[label] for label in _ORDER if label in file.summary}


def _check_prices(file: Records, sizes: "pd.Series[float]", unit: str) -> None:
    most = 2 if _DEAR_MONEY.search(unit) else 5000 if _CHEAP_MONEY.search(unit) else 15
    if 2 < (usual := sizes.median()) < 100 and re.search(r"\brp\b", unit):
        file.warnings.append("Rp stands for Rappen here. If it is rupiah, give --unit /kWh.")
    elif usual > most:
        file.warnings.append(
            f"A price of {_figure(usual)} a kWh is very high. Is it in hundredths, or for a MWh? "
            "--unit sets that."
        )
    elif sizes.max() < 0.003:
        file.warnings.append(f"No price is above {_figure(sizes.max())} a kWh. Check the unit.")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
