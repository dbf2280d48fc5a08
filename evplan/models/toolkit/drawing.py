"""What every problem's picture shares."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evplan.core import Floats
from evplan.tables.spellings import DAY
from evplan.tables.time_labels import clock_label, clock_minutes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SERIES = (RED, ORANGE, GREEN, BLUE, "#cc79a7", "#56b4e9", "#f0e442", "#000000")
GREY, PALE = "#6b7280", "#d9dde3"

_LONGEST_LABEL = 24
_MOST_LABELS = 20


def short(text: str) -> str:
    """A user's id, as a label that cannot crowd out the picture."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def phase_colours(count: int) -> list[Any]:
    """A colour for each phase, from dark for the first to light for the last."""
    from matplotlib import colormaps

    return list(colormaps["plasma"](np.linspace(0.05, 0.82, count)))


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend to the right of the axes, where it hides nothing."""
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.0, 1.0))


def draw_bars(tables: Mapping[str, pd.DataFrame], figure: Figure) -> None:
    """A bar chart for each table of an `index` and a `value` column.

    A table that is too long to label, and whose indices are pairs such as `3,14`, becomes a grid.
    """
    figure.set_size_inches(9, 2.8 * len(tables))
    panels = figure.subplots(len(tables), squeeze=False).flat
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        if len(table) >= 2 * _MOST_LABELS and all(x.count(",") == 1 for x in table["index"]):
            _draw_grid(axes, table)
        else:
            axes.bar(range(len(table)), table["value"], color=BLUE)
            _label(axes.xaxis, list(table["index"]), 2 * _MOST_LABELS, rotation=60, ha="right")
        axes.set_title(f"{name}, where it is not 0")


def _draw_grid(axes: Axes, table: pd.DataFrame) -> None:
    firsts, seconds = (
        _in_order(ids) for _, ids in table["index"].str.split(",", expand=True).items()
    )
    is_even = table["value"].nunique() == 1
    colours: Any = {"color": BLUE} if is_even else {"c": table["value"]}
    marks = axes.scatter(seconds.codes, firsts.codes, s=12, marker="s", **colours)
    if not is_even:
        axes.figure.colorbar(marks)
    _label(axes.xaxis, list(seconds.categories), 2 * _MOST_LABELS, rotation=60, ha="right")
    _label(axes.yaxis, list(firsts.categories), _MOST_LABELS // 2)
    axes.set(xlabel="second index", ylabel="first index")
    axes.invert_yaxis()


def _in_order(ids: pd.Series) -> pd.Categorical:
    """Ids that are numbers go by their size, and others stay in the order in which they come."""
    each = ids.drop_duplicates()
    return pd.Categorical(ids, sorted(each, key=int) if each.str.isdecimal().all() else each)


def _label(axis: Any, ids: list[str], most: int, **style: Any) -> None:
    step = len(ids) // most + 1
    axis.set_ticks(range(0, len(ids), step), list(map(short, ids[::step])), **style)


# --------------------------------------------------------------------------------------------------
# Clock times on a figure's time axis.


_ROUND_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)  # minutes
_MOST_TICKS = 10
_TIME = re.compile(r"[T ,]*\d\d?:\d\d")


def time_of_day(minute: float) -> str:
    """Minutes since the first midnight as `08:30`, or on a later day as `08:30 day 2`."""
    day, rest = divmod(round(minute), DAY)
    return f"{clock_label(rest)} day {day + 1:,}" if day else clock_label(rest)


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
