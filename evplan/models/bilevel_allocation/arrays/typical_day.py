"""How long a row of the `hours` table lasts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from evplan.core import Floats
from evplan.tables import Fault
from evplan.tables.time_labels import clock_minutes

_LONGEST_DAY = 25  # hours, when the clocks go back
_FEW = 4  # so few rows are chosen hours, such as the peaks, and no attempt at a whole day


def stated_hours(ids: "pd.Series[str]") -> float | None:
    """The length of a row, if ids such as 00:15 or 0.25 show it."""
    if (starts := _starts(ids)) is None or len(gaps := np.diff(np.unique(starts))) == 0:
        return None
    is_whole_day = len(ids) >= _FEW and np.allclose(gaps, 24 / len(ids))
    if is_whole_day:
        return 24 / len(ids)
    return float(gaps.min()) if gaps.min() < 0.999 or len(ids) > _LONGEST_DAY else None


def _starts(ids: "pd.Series[str]") -> Floats | None:
    """Hours since midnight. Ids such as 1, 2, 3 only count the rows."""
    if (minutes := clock_minutes(ids)) is not None:
        return minutes / 60
    hours = pd.to_numeric(ids.str.replace(",", "."), errors="coerce").to_numpy(float)
    if not ((hours >= 0) & (hours <= 24)).all():
        return None
    in_twelfths = np.allclose(hours * 12, (hours * 12).round(), atol=0.1)  # 0.15 is no quarter past
    return (hours * 12).round() / 12 if in_twelfths and (hours % 1).any() else None


def day_faults(
    ids: "pd.Series[str]", row_hours: float, period_hours: float | None
) -> Iterator[Fault]:
    """Rows that are not `row_hours` long. `period_hours` is the instance's key, if it is set."""
    stated, starts = stated_hours(ids), _starts(ids)
    if stated and period_hours and abs(stated - row_hours) > 1e-3:
        apart = f"the rows of the hours table are {stated * 60:g} minutes apart"
        yield Fault.of_key("period_hours", f"{apart}. Set it to {stated:g}, or leave it out.")
    elif starts is not None and row_hours < 1:
        order = np.argsort(starts, kind="stable")
        gaps = np.diff(starts[order], append=starts.min() + 24)
        # One long gap is the part of the day that is left out.
        if len(uneven := np.flatnonzero(gaps > row_hours + 1e-3)) > 1:
            fault = f"the next row is {gaps[uneven[0]] * 60:g} minutes later"
            cure = f"others are {row_hours * 60:g} apart. Give rows of one length."
            yield Fault("hours", int(order[uneven[0]]), "hour", f"{fault}, but {cure}")


def day_doubts(count: int, row_hours: float) -> Iterator[Fault]:
    """A day that is too short or too long changes the year's sales by as much."""
    if count * row_hours > _LONGEST_DAY + 1e-3:
        fault = f"{count:,} rows of {row_hours * 60:g} minutes are more than 24 hours"
        cure = "If they are several typical days, weight charging_share by their parts of the year"
        if row_hours == 1 and 1440 / count in (1, 5, 10, 15, 20, 30):
            cure += f"; or if each row is {1440 / count:g} minutes, set period_hours = "
            cure += f"{24 / count:g}"
        yield Fault("hours", None, "hour", f"{fault}, and each is counted 365 times. {cure}.")
    elif count > _FEW and abs(count * row_hours - 24) > 0.01:
        fault = f"{count} rows of {row_hours * 60:g} minutes make a day of {count * row_hours:g}"
        cure = "Give rows for 24 hours, or set period_hours to the length of a row."
        yield Fault("hours", None, "hour", f"{fault} hours, which is counted 365 times. {cure}")
