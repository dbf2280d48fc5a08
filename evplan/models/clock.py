"""What the ids of a table's rows say about how long each row lasts."""

import re
import statistics
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats
from evplan.tables import Fault
from evplan.tables.sheet import plain
from evplan.tables.timeline import minute_of

_DAY = 24 * 60
_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d(:\d\d)?( ?[ap]m\b)?", re.IGNORECASE)


def clock_minutes(ids: Iterable[str]) -> Floats | None:
    """Minutes since midnight, if every id has a clock time: alone, after a date, or in a range."""
    minutes = np.array([minute_of(at[0]) if (at := _CLOCK.search(i)) else np.nan for i in ids])
    return None if np.isnan(minutes).any() else minutes % _DAY


def clock_faults(ids: "pd.Series[str]", period_hours: float) -> Iterator[Fault]:
    """Periods whose clock times are not `period_hours` apart."""
    if (minutes := clock_minutes(ids)) is None:
        return
    steps = np.diff(minutes) % _DAY
    wrong = ~_is_step(steps, period_hours * 60)
    if len(steps) and wrong.all():
        usual = statistics.mode(steps.tolist()) or _DAY
        cure = f"Set it to {usual / 60:g}."
        yield Fault.of_key("period_hours", f"the periods are {usual:g} minutes apart. {cure}")
        return
    # The clocks change at most once in months.
    changes = np.flatnonzero(_clock_changes(minutes, period_hours))
    wrong[changes[np.diff(changes, prepend=-np.inf) * period_hours > 24 * 28]] = False
    for at in np.flatnonzero(wrong & ~_skips(steps, period_hours))[:1].tolist():
        fault = f"{ids[at + 1]} is {steps[at]:g} minutes after {ids[at]}, but period_hours is"
        cure = "Give a row for every period, all of one length."
        yield Fault("periods", at + 1, "period", f"{fault} {period_hours:g}. {cure}")


def clock_doubts(periods: pd.DataFrame, period_hours: float) -> Iterator[Fault]:
    """Periods that are skipped, several days, and periods that seem to be of one day."""
    ids, hours = periods["period"], len(periods) * period_hours
    minutes = clock_minutes(ids)
    if minutes is not None:
        steps, is_night = np.diff(minutes), _clock_changes(minutes, period_hours)
        forward = is_night & _is_step(steps, period_hours * 60 + 60)
        for at in np.flatnonzero(forward)[:1].tolist():
            fault = f"{ids[at + 1]} follows {ids[at]}, which was taken as the clocks going forward."
            yield Fault("periods", at + 1, "period", f"{fault} If they do not, add the hour.")
        for at in np.flatnonzero(_skips(steps, period_hours) & ~is_night)[:1].tolist():
            fault = f"{ids[at + 1]} follows {ids[at]}, and the time between them is not planned."
            yield Fault("periods", at + 1, "period", f"{fault} If it should be, add its rows.")
    days = [str(name) for name in periods if plain(name) in ("day", "date")]
    if days and (count := periods[days[0]].nunique()) > 1:
        fault = f"has {count:,} days, which are planned as one horizon of {hours:,g} hours."
        yield Fault("periods", None, days[0], f"{fault} For one day's plan, keep only its rows.")
    elif not days and minutes is None and len(periods) == 96 and period_hours == 1:
        fault = "is 1, so the 96 periods are four days. If they are quarter hours, set it to 0.25."
        yield Fault.of_key("period_hours", fault)


def _is_step(steps: Floats, minutes: float) -> Bools:
    """Whether each step is this long on a clock's face, to the minute."""
    return np.abs((steps - minutes + _DAY / 2) % _DAY - _DAY / 2) <= 1


def _skips(steps: Floats, period_hours: float) -> Bools:
    """The steps that leave out whole periods, as when a station closes. A run is another length."""
    usual = period_hours * 60
    wrong = np.pad(~_is_step(steps, usual), 1)
    periods = (steps % _DAY / usual).round()
    is_whole = (periods > 1) & (np.abs(steps % _DAY - periods * usual) <= 1)
    return is_whole & wrong[1:-1] & ~wrong[:-2] & ~wrong[2:]


def _clock_changes(minutes: Floats, period_hours: float) -> Bools:
    """The steps that gain or lose an hour between 23:00 and 04:00, when clocks are changed."""
    steps, usual = np.diff(minutes), period_hours * 60
    at_night = (minutes[:-1] + 60) % _DAY < 5 * 60
    return at_night & (_is_step(steps, usual + 60) | _is_step(steps, usual - 60))
