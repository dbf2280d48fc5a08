"""Clock times on a figure's time axis."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evplan.core import Floats
from evplan.models.drawing import short
from evplan.tables.time_labels import clock_label, clock_minutes
from evplan.tables.time_parsing import DAY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUND_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)  # minutes
_MOST_TICKS = 10
_TIME = re.compile(r"[T ,]*\d\d?:\d\d")


def time_of_day(minute: float) -> str:
    """Minutes since the first midnight as `08:30`, or on a later day as `08:30 day 2`."""
    day, rest = divmod(round(minute), DAY)
    return clock_label(rest) + f" day {day + 1:,}" * bool(day)


def clock_axis(axes: Axes, with_minutes: bool = False) -> None:
    """Label an x axis of minutes since midnight. `with_minutes` keeps those under the times."""
    low, high = axes.get_xlim()
    step = _round_step(high - low)
    ticks = np.arange(max(np.ceil(low / step), 0), np.floor(high / step) + 1) * step
    if with_minutes:
        axes.set_xticks(ticks, [f"{clock_label(tick % DAY)}\n{tick:,.0f}" for tick in ticks])
        axes.set_xlabel("time of day if minute 0 is midnight, and the minute")
    else:
        axes.set_xticks(ticks, [time_of_day(tick).replace(" ", "\n", 1) for tick in ticks])
        axes.set_xlabel("time of day")


def period_ticks(ids: Sequence[str], hours: Floats) -> tuple[list[float], list[str]] | None:
    """Ticks for periods that start at `hours`, if their ids are clock times, with or without dates.

    Each tick is a period's own time, so a day on which the clocks change is labelled rightly.
    """
    if (minutes := clock_minutes(ids)) is None:
        return None
    step = _round_step(60 * (hours[-1] - hours[0]))
    rows = np.flatnonzero(minutes % min(step, DAY) == 0)
    rows = rows if len(rows) > 1 else np.arange(len(ids))  # such as periods that start at half past
    rows = rows[:: -(-len(rows) // (_MOST_TICKS + 2))]
    labels, shown = [], None
    for row in rows:
        date = _TIME.split(ids[int(row)])[0]
        below = f"\n{short(date)}" if date and date != shown else ""
        labels.append(clock_label(minutes[row] % DAY) + below)
        shown = date
    return hours[rows].tolist(), labels


def _round_step(minutes: float) -> int:
    days = max(int(np.ceil(minutes / DAY / _MOST_TICKS)), 1)
    return next((step for step in _ROUND_STEPS if minutes <= step * _MOST_TICKS), days * DAY)
