"""The minutes that a series has no reading for: filled where that is safe, and else refused."""

from collections.abc import Iterator

import numpy as np

from evplan.core import Bools, Floats, InputError
from evplan.tables.importers.days import Days
from evplan.tables.importers.instants import date_label
from evplan.tables.importers.intervals import Intervals
from evplan.tables.importers.records import Records
from evplan.tables.spellings import DAY

_DUSK, _DAWN = 15 * 60, 10 * 60  # a winter's night in the north
_FAINT = 0.4  # the share of the peak that the last reading before a night may have
_LONGEST_ADVISED = 180  # minutes over which a straight line is a fair guess


def held(file: Records, days: Days, prices: Floats, known: Intervals, fill_min: int) -> Floats:
    """A price holds until the next one. Only a late first price is taken back to midnight."""
    filled = []
    for start, end in _gaps(prices):
        price, minutes = prices[start - 1], end - start
        if start == 0:
            earlier = np.flatnonzero(known.end <= days.source[0])[-1:]
            price = known.value[earlier].sum()
            minutes += int((days.source[0] - known.end[earlier]).sum()) if len(earlier) else DAY
        if start == 0 and minutes > DAY and end <= min(fill_min, len(prices) - 1):
            prices[:end] = prices[end]
            file.warnings.append(
                f"The first price was also used for {_tell(file, days, [(0, end)], 'taken back')}. "
                "Check the time zone, and add --ending if each time ends its interval."
            )
            continue
        if minutes > fill_min or (start == 0 and not len(earlier)):
            advice = "Choose other days, or check the time zone and --ending."
            if days.source[start] >= known.end[-1]:
                advice = f"The file ends there, and a price is held only up to --fill-min. {advice}"
            elif minutes < DAY:
                advice = (
                    "If the file leaves out a price that repeats the last, hold that one with "
                    f"--fill-min {minutes}. If prices are missing, choose other days."
                )
            raise _refusal(file, days, start, end, advice)
        prices[start:end] = price
        filled.append((start, end))
    if filled:
        file.warnings.append(f"The last price was held for {_tell(file, days, filled, 'held')}.")
    return prices


def skipped(file: Records, days: Days, values: Floats, fill_min: int) -> tuple[Floats, Bools]:
    """The values with 0 in each gap too long to fill, and the minutes of the days that have one."""
    is_long = np.zeros(len(values), bool)
    for start, end in _gaps(values):
        is_long[start:end] = end - start > fill_min
    broken = np.unique(days.wall[is_long] // DAY)
    if (is_broken := np.isin(days.wall // DAY, broken)).all():
        raise InputError(f"{file.sheet.source}: every day has a gap of over {fill_min} minutes.")
    if len(broken):
        dates = ", ".join(map(date_label, broken[:10])) + ", ..." * (len(broken) > 10)
        file.warnings.append(f"Days left out of the table for a gap: {len(broken):,} ({dates}).")
    return np.where(is_long, 0, values), is_broken


def dark_at_night(file: Records, days: Days, kw: Floats, peak: float, sleeps: bool) -> Floats:
    """An inverter logs nothing at night. A gap with much power beside it is an outage instead."""
    nights = []
    for start, end in _gaps(kw):
        clock = days.wall[start:end] % DAY
        beside = [*kw[max(start - 1, 0) : start], *kw[end : end + 1]]
        is_night = ((clock >= _DUSK) | (clock < _DAWN)).all()
        is_night &= ((clock >= 22 * 60) | (clock < 3 * 60)).any()
        is_faint = max(beside, default=0) <= peak * (_FAINT if sleeps else 0.05)
        is_surely_dark = sleeps and ((clock >= 18 * 60) | (clock < 7 * 60)).all()
        if is_night and (is_faint or is_surely_dark):
            nights.append((start, end))
    for start, end in nights:
        kw[start:end] = 0
    if nights:
        file.notes.append(f"Took the night as 0 for {_tell(file, days, nights, '0 at night')}.")
    return kw


def interpolated(file: Records, days: Days, kw: Floats, fill_min: int, *, solar: bool) -> Floats:
    """Bridge short gaps in a power with a straight line."""
    for start, end in (gaps := list(_gaps(kw))):
        if end - start > fill_min or end - start == len(kw):
            advice = "It is too bright then to be night. " * solar
            advice += "Choose other days, or check the time zone."
            if start > 0 and end < len(kw) and end - start <= _LONGEST_ADVISED:
                advice = f"Choose other days, or interpolate it with --fill-min {end - start}."
            raise _refusal(file, days, start, end, advice)
    if not gaps:
        return kw
    file.notes.append(f"Interpolated {_tell(file, days, gaps, 'interpolated')}.")
    known = np.flatnonzero(~np.isnan(kw))
    return np.interp(np.arange(len(kw)), known, kw[known])


def _gaps(by_minute: Floats) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(np.isnan(by_minute), prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _refusal(file: Records, days: Days, start: int, end: int, advice: str) -> InputError:
    gap = f"{end - start:,} minutes from {days.label(start)}"
    if days.wall[-1] // DAY > days.wall[0] // DAY:
        advice += " --skip-gaps leaves such days out."
    blanks = [note for note in file.notes if note.endswith((": no reading.", " readable time."))]
    return InputError(
        "\n".join([f"{file.sheet.source}: has no reading for {gap}. {advice}", *blanks])
    )


def _tell(file: Records, days: Days, gaps: list[tuple[int, int]], how: str) -> str:
    """Count the gaps in the summary, and describe them for a note."""
    minutes = sum(end - start for start, end in gaps)
    file.add_to_summary("Filled", f"{minutes:,} minutes {how}")
    several = f" in {len(gaps):,} gaps, the first" if len(gaps) > 1 else ""
    return f"{minutes:,} minutes with no reading{several} from {days.label(gaps[0][0])}"
