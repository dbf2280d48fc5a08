"""A log of a station's customers, as a day's orders or as the swaps in each period.

A count that covers more than one period, such as an hour's count for periods of 15 minutes, is
spread evenly over them. So is the rise of a counter, between readings that are up to 6 hours apart.

Without `--day`, the result is the mean over the days on which the log has any row, at any station.
If the log clearly starts or ends part of the way through a day, that day counts only for the hours
that it covers.

With `--day`, the result is those days' own counts. A day with no row gets 0, and hours before the
log starts or after it ends get its mean. Both come with a warning.

A state of charge is read as per cent if its median is over 1.
"""

import datetime as dt

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError, Ints
from evplan.importers import resample
from evplan.importers.periods import MOST_DAYS, DayRange, Days
from evplan.importers.records import Conditions, Records, floats
from evplan.importers.resample import Intervals, covered, step_label
from evplan.importers.times import Times, date_label
from evplan.instances import assumptions
from evplan.tables.numbers import Percent
from evplan.tables.spellings import DAY
from evplan.tables.time_zones import Clock

# --------------------------------------------------------------------------------------------------
# A session log as a day's orders.


_OUTSIDE = "a state of charge outside 0 to 100%"


def soc_as_logged(log: Records, column: str, unit: str | None) -> Floats:
    """The state of charge from 0 to 1. A column with a median above 1 is read as per cent."""
    (cells,) = log.cells((column, "--soc"))
    values = floats(cells)
    known = values[~np.isnan(values)]
    if not unit and not (len(known) and np.median(known) > 1):
        log.add_to_summary("Unit", "a share of 1")
        return values
    is_share = [isinstance(cell, Percent) for cell in cells]
    return values * np.where(is_share, 1, log.factor(column, "--soc", "soc", unit or "%"))


def soc_from_energy(log: Records, column: str, unit: str | None, battery_kwh: float) -> Floats:
    """The state of charge on arrival, assuming that each session filled the battery."""
    kwh = log.measured(column, "--energy", "energy_kwh", unit)
    log.notes.append(f"Assumed that each session filled a battery of {battery_kwh:g} kWh.")
    log.assumed.append(f"battery_kwh = {battery_kwh:g}")
    return np.where(kwh > 0, 1 - kwh / battery_kwh, np.nan)


def orders(
    log: Records, times: Times, day: dt.date | None, soc: Floats, id_column: str | None
) -> pd.DataFrame:
    """One day's sessions as an orders table, in order of arrival."""
    require_clock_times(log, times)
    log.keep_day(times, day)
    log.drop(np.isnan(soc), "no state of charge, or no energy")
    log.drop((soc < 0) | (soc > 1), _OUTSIDE)
    if id_column:
        ids = pd.Series(log.texts(id_column, "--id")).where(log.kept)
        log.drop(ids.isna().to_numpy(), "no id")
        log.drop(ids.duplicated().to_numpy(), "the id of an earlier row")
    rows = np.flatnonzero(log.kept)
    rows = rows[np.lexsort((soc[rows], times.instant[rows]))]
    since_first = times.instant[rows] - times.instant[rows[0]]
    order = ids.to_numpy()[rows] if id_column else np.arange(1, len(rows) + 1)
    arrival_min = (times.minute[rows[0]] + since_first).round(3)
    _describe(log, times, rows, soc[rows])
    table = pd.DataFrame({"order": order, "arrival_min": arrival_min, "soc": soc[rows].round(6)})
    return table.assign(**{assumptions.COLUMN: "; ".join(log.assumed)}) if log.assumed else table


def require_clock_times(log: Records, times: Times, *, can_convert: bool = False) -> None:
    """Refuse a log that would pile up at midnight, or whose zone cannot be converted."""
    if times.file_zone and not can_convert:
        raise InputError(f"--timezone: {log.sheet.source} needs dates with years to be converted.")
    if times.calendar == "no dates" and len(log.sheet.joined) > 1:
        raise InputError(
            f"{log.sheet.source}: its times have no dates, so its sheets would pile up on one day. "
            "Name the dates with another --time, or one sheet with --sheet."
        )
    is_midnight = (times.minute[log.kept] == 0) | (times.instant[log.kept] % DAY == 0)
    if times.calendar != "no dates" and len(is_midnight) > 1 and is_midnight.all():
        raise InputError(
            f"{log.sheet.source}: has dates, but no time of day. If the time has a column of its "
            "own, name that with a second --time."
        )


def _describe(log: Records, times: Times, rows: Ints, soc: Floats) -> None:
    first, last = (times.label(times.instant[row]) for row in (rows[0], rows[-1]))
    log.summary["Span"] = f"{first} to {last}"
    log.summary["Range"] = f"a state of charge of {soc.min():.1%} to {soc.max():.1%}"
    log.summary["Total"] = f"{len(rows):,} orders"
    if np.median(soc) > 0.9:
        log.warnings.append(
            "Most batteries arrive over 90% full. Check the column, its unit and --battery-kwh."
        )
    elif soc.max() < 0.02:
        log.warnings.append("Every battery arrives under 2% full. Check the column and its unit.")
    if (outside := log.dropped.get(_OUTSIDE, 0)) > len(rows) / 4:
        log.warnings.append(f"{outside:,} rows have {_OUTSIDE}. Check the unit and --battery-kwh.")


# --------------------------------------------------------------------------------------------------
# A log of sessions, of counts or of a counter, as the swaps in each period.


_SURELY_SOME = 7  # where this many rows are usual, none at all has a chance of 1 in 1,000
_LONGEST_RISE = 360  # minutes over which a counter's rise is spread evenly


def mean_swaps(
    log: Records,
    times: Times,
    where: Conditions,
    weight: str | None,
    period_min: int,
    *,
    day: dt.date | DayRange | None = None,
    cumulative: bool | None = None,
) -> "pd.Series[float]":
    """The swaps in each period: their mean over the days of the log, or those of the days given.

    `weight` names a column of counts. It is a counter if `cumulative`, by default detected.
    """
    require_clock_times(log, times, can_convert=day is not None)
    # A day with no session anywhere is an outage of the log; at one station it is a quiet day.
    everywhere = np.flatnonzero(log.kept)
    log.keep_where(where)
    counts = log.numbers((weight, "--weight"))[0] if weight else np.ones(len(log.kept))
    log.drop(~(counts >= 0), "no count")
    rows = np.flatnonzero(log.kept)
    rows = rows[np.argsort(times.instant[rows], kind="stable")]
    parts = [rows]
    if weight and log.series_of is not None:  # each station may have a counter of its own
        split = resample.split(log.series_of, rows, times.instant, counts, may_be_totals=True)
        parts = list(split.values()) or parts
    if cumulative is None:
        moving = [each for each in parts if np.ptp(counts[each]) > 0] or parts
        cumulative = bool(weight) and all(_is_counter(log, times, r, counts[r]) for r in moving)
    if cumulative:
        logged, per_minute = _from_counters(log, times, parts, counts)
    else:
        logged, per_minute = _from_counts(log, times, everywhere, counts, bool(weight), period_min)

    is_known, clock = ~np.isnan(per_minute), (logged.wall % DAY).astype(int)
    days_seen = np.bincount(clock[is_known], minlength=DAY)
    usual = np.bincount(clock[is_known], per_minute[is_known], DAY) / np.maximum(days_seen, 1)
    if unseen := int((days_seen == 0).sum()):
        log.warnings.append(f"The log never covers {unseen:,} minutes of the day. They got 0.")
    held = np.unique(logged.wall[is_known] // DAY)
    if day is None:
        log.summary["Span"] = "one day, with no date"
        if times.calendar != "no dates":
            log.summary["Span"] = f"the mean of {len(held):,} days, {_span(held)}"
        return Days.on(Clock(), np.zeros(1)).means(usual * period_min, period_min)

    days = Days.chosen(log, times, held, day, any_year=True)
    at = np.searchsorted(logged.source, days.source).clip(max=len(per_minute) - 1)
    is_logged = logged.source[at] == days.source
    swaps = np.where(is_logged, per_minute[at], np.nan if cumulative else 0)
    if len(quiet := np.unique(days.wall[~is_logged] // DAY)) and not cumulative:
        log.warnings.append(
            f"Days with no row got 0 swaps: {len(quiet):,}, the first {date_label(quiet[0])}. "
            "The log may have been off."
        )
    if (unknown := np.isnan(swaps)).any():
        swaps[unknown] = usual[(days.wall[unknown] % DAY).astype(int)]
        log.add_to_summary("Filled", f"{unknown.sum():,} minutes with the log's mean")
        log.warnings.append(
            f"The log does not cover all of these days, as at {days.label(int(unknown.argmax()))}. "
            "Such times got its mean for the time of day."
        )
    log.summary["Span"] = _span(days.wall // DAY)
    return days.means(swaps * period_min, period_min)


def _span(days: Floats) -> str:
    return f"{date_label(days.min())} to {date_label(days.max())}"


def _days_of(log: Records, times: Times, instants: Floats) -> Days:
    days = np.unique(times.clock.wall(instants) // DAY)
    if len(days) > MOST_DAYS:
        raise InputError(f"{log.sheet.source}: is past the limit of {MOST_DAYS:,} days.")
    return Days.on(times.clock, days)


def _is_counter(log: Records, times: Times, rows: Ints, counts: Floats) -> bool:
    instants = times.instant[rows]
    if not resample.is_running_total(times.clock.wall(instants), counts):
        return False
    # Counts may well rise all through one day, but not for longer, nor by so small a share.
    if np.ptp(instants) >= DAY or counts.min() > 5 * np.ptp(counts):
        return True
    log.warnings.append("The counts only rise. If they are a running total, add --cumulative.")
    return False


def _from_counters(
    log: Records, times: Times, parts: list[Ints], counts: Floats
) -> tuple[Days, Floats]:
    """The days of the log, and the rise in each minute of the counters that are in these rows."""
    read_at, rises, mended = times.instant + np.nan_to_num(times.length), [], ""
    for rows in parts:
        readings = pd.Series(counts[rows]).groupby(read_at[rows]).max()
        rise, told = resample.rates(readings.index.to_numpy(), readings.to_numpy(), _LONGEST_RISE)
        if not len(rise.start):
            raise InputError(
                f"{log.sheet.source}: a counter needs readings less than 6 hours apart to show the "
                "time of day."
            )
        rises.append(rise)
        mended += told
    start, end = np.hstack([(rise.start, rise.end) for rise in rises])
    what = (
        f"the running totals of {len(parts):,} counters"
        if parts[1:]
        else "a counter's running total"
    )
    log.summary["Unit"] = what + mended
    log.summary["Step"] = f"{step_label(end - start)}, each rise spread evenly"
    logged = _days_of(log, times, np.append(start, end - 1e-3))
    return logged, np.sum([rise.by_minute(logged.source) for rise in rises], axis=0)


def _from_counts(
    log: Records,
    times: Times,
    everywhere: Ints,
    counts: Floats,
    is_weighted: bool,
    period_min: int,
) -> tuple[Days, Floats]:
    """The days of the log, and the swaps in each of their minutes: NaN while it was not kept."""
    instants = np.floor(times.instant[everywhere] + 1e-3)
    stamps, first, stamp_of = np.unique(instants, return_index=True, return_inverse=True)
    totals = np.bincount(stamp_of, np.where(log.kept, counts, 0)[everywhere])
    lengths, grid = times.length[everywhere][first], _grid(times, stamps)
    # A numbered hour or a range says what a count covers. A session's stay is no such range.
    is_stated = grid >= 5 and (lengths > 0).all() and not (lengths % 5).any()
    is_stated &= np.ptp(lengths) <= 45 or (is_weighted and (np.diff(stamps) == lengths[:-1]).all())
    if is_stated or (is_weighted and grid >= 5 and len(stamps) > 2):
        start, end = covered(times, stamps, np.where(is_stated, lengths, np.nan), grid)
        if not is_stated and np.mean(np.diff(stamps) == (end - start)[:-1]) < 0.8:
            start, end = covered(times, stamps, np.full(len(stamps), min(grid, 60)), grid)
        log.summary["Step"] = f"counts for {step_label(end - start)}, each spread evenly"
    else:
        start, end = stamps, stamps + 1
        log.summary["Step"] = "each row at its own time"
        if grid > period_min and len(everywhere) >= 10:
            log.warnings.append(
                f"Every time is a multiple of {grid} minutes, so shorter periods are uneven. "
                f"Give --period-min {grid}."
            )
    if times.calendar == "no dates":
        order = np.argsort(start % DAY)
        start, end, totals = (start % DAY)[order], (start % DAY + end - start)[order], totals[order]
        totals = pd.Series(totals).groupby(start).transform("sum").to_numpy()  # 00:00 and 24:00
    known = Intervals(start, end, totals / (end - start))
    logged = _days_of(log, times, start)
    known = known.every_day() if times.calendar == "no dates" else known
    per_minute = known.by_minute(logged.source)
    per_minute[np.isnan(per_minute)] = 0
    if times.calendar != "no dates":
        is_dense = is_weighted and (end - start).sum() >= 0.9 * (end[-1] - start[0])
        if is_dense and (absent := (start[1:] > end[:-1]).sum() + log.dropped.get("no count", 0)):
            log.warnings.append(f"Counts are absent in {absent:,} places, and were taken as 0.")
        begins, ends = (
            (start[0], end[-1]) if is_dense else _kept_span(times, start[stamp_of], end[-1])
        )
        outside = (logged.source < begins) | (logged.source >= ends)
        per_minute[outside] = np.nan
        if outside.any():
            log.notes.append(
                f"The log runs from {times.label(max(begins, logged.source[0]))} to "
                f"{times.label(min(ends, logged.source[-1] + 1))}, so its first or last day counts "
                "only in part."
            )
    return logged, per_minute


def _grid(times: Times, stamps: Floats) -> int:
    """The most minutes that every clock time is a multiple of, from the first one."""
    clock = (times.clock.wall(stamps) % DAY).astype(int)
    return int(np.gcd.reduce([*(clock - clock[0]), DAY]))


def _kept_span(times: Times, starts: Floats, last_end: float) -> tuple[float, float]:
    """When a log of events was kept: all day, unless the other days speak against that."""
    day, clock = np.divmod(times.clock.wall(starts), DAY)
    first, last, others = starts.argmin(), starts.argmax(), max(len(np.unique(day)) - 1, 1)
    usual_before = (clock < clock[first] // 60 * 60).sum() / others
    usual_after = (clock >= (clock[last] // 60 + 1) * 60).sum() / others
    # An export is cut at a full hour more often than at its first or last row.
    begins = starts[first] - clock[first] % 60 if usual_before >= _SURELY_SOME else -np.inf
    ends = max(starts[last] + 60 - clock[last] % 60, last_end)
    return begins, ends if usual_after >= _SURELY_SOME else np.inf
