"""Running totals, such as a meter's kWh or a counter of swaps, as the rate between readings."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evplan.core import Floats, Ints
from evplan.tables.importers.intervals import Intervals
from evplan.tables.spellings import DAY

_RESET = 0.2  # a fall to less than this share is a new start from 0
_SLIP = 0.01  # a fall by less than this share is a late or rounded reading


def is_running_total(wall: Floats, values: Floats) -> bool:
    """Whether the values only rise, but for rare slips and for new starts during the night."""
    wall, values = _without_dropouts(wall, values)
    change = np.diff(values)
    hour = wall % DAY / 60
    is_overnight = (np.diff(wall // DAY) > 0) | (hour[:-1] >= 22) | (hour[1:] <= 8)
    is_reset = (values[1:] < _RESET * values[:-1]) & is_overnight
    rises, falls = (change > 0).sum(), ((change < 0) & ~is_reset).sum()
    # Far from 0, even a short series may have a slip.
    slips = rises / 50 + (rises >= 10 and values.min() > np.ptp(values))
    return bool(rises >= 3 * max(is_reset.sum(), 1) and falls <= slips)


def are_running_totals(wall: Floats, values: Floats, parts: list[Ints]) -> bool:
    """Whether each part's rows are a meter's. A register that is not in use stands still."""
    moving = [rows for rows in parts if np.ptp(values[rows]) > 0]
    is_total = [is_running_total(wall[rows], values[rows]) for rows in moving]
    only_rises = [bool((np.diff(values[rows]) >= 0).all()) for rows in moving]
    return any(is_total) and bool(np.logical_or(is_total, only_rises).all())


def split(
    labels: NDArray[Any], rows: Ints, instants: Floats, values: Floats, *, may_be_totals: bool
) -> dict[str, Ints]:
    """The rows of each label, in order of time, if the labels mark meters that run side by side.

    It is empty if they take turns in one series, as do `measured` and `estimated`.
    """
    rows = rows[np.argsort(instants[rows], kind="stable")]
    parts = {str(label): each.to_numpy() for label, each in pd.Series(rows).groupby(labels[rows])}
    if not 1 < len(parts) <= len(rows) / 3:
        return {}
    frame = pd.DataFrame({"label": labels[rows], "minute": instants[rows].round()})
    is_shared = frame.groupby("minute")["label"].transform("nunique") > 1
    coincide = is_shared.groupby(frame["label"]).mean().max() > 0.5
    alternate = np.mean(labels[rows][1:] != labels[rows][:-1]) > 0.9  # read a little apart
    if coincide or alternate:
        return parts
    if not may_be_totals or is_running_total(instants[rows], values[rows]):
        return {}
    return parts if are_running_totals(instants, values, list(parts.values())) else {}


def rates(instants: Floats, values: Floats, longest: float) -> tuple[Intervals, str]:
    """The rise a minute, and what was mended. A rise over more than `longest` is a gap."""
    count = len(values)
    instants, values = _without_dropouts(instants, values)
    starts_anew = np.append(False, values[1:] < (1 - _SLIP) * values[:-1])
    highest = pd.Series(values).groupby(starts_anew.cumsum()).cummax().to_numpy()
    rise, minutes = np.diff(highest), np.diff(instants)
    is_reset = values[1:] < _RESET * values[:-1]
    rise = np.where(starts_anew[1:], np.where(is_reset, values[1:], np.nan), rise)
    is_known = ~np.isnan(rise) & ((minutes <= longest) | ((rise == 0) & (minutes < DAY)))
    mended = {
        "new starts": starts_anew.sum(),
        "small falls ignored": (highest > values).sum(),
        "false zeros ignored": count - len(values),
    }
    told = "".join(f"; {what}: {n:,}" for what, n in mended.items() if n)
    return Intervals(instants[:-1], instants[1:], rise / minutes).take(is_known), told


def _without_dropouts(instants: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A meter that is offline may show 0, and then go on from where it was."""
    shown = pd.Series(values).where(values != 0)
    before, after = shown.ffill(), shown.bfill()
    # A daily total also goes on after zeros, but from far less than it had reached.
    is_true = ~((values == 0) & (after >= before) & (before > 0.5 * values.max())).to_numpy()
    is_true &= (values != 0) | ~(shown.min() > 0.9 * values.max())
    return instants[is_true], values[is_true]
