"""The table of periods in which prices, PV and swaps meet, for one day or for several."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from evplan.core import InputError
from evplan.core.files import locked
from evplan.tables.importers.days import DayRange
from evplan.tables.importers.instants import date_label
from evplan.tables.layout import Layout
from evplan.tables.numbers import numbers
from evplan.tables.reader import refuse_overlong
from evplan.tables.sheet import from_file, plain
from evplan.tables.spellings import DAY
from evplan.tables.timeline import AGAIN, in_time_order, minute_of
from evplan.tables.times import moments

_KEYS = ("day", "period")
_VALUES = ("price", "pv_kw", "swaps")

_Periods = dict[str, int]  # of one day: each label's row


def days_in(path: Path) -> DayRange | None:
    """The first and last day of the table at `path`, if there is one and it has days."""
    if not path.exists():
        return None
    with locked(path.parent):  # on Windows, another import cannot replace a file that is being read
        table = _read(path)
    if "day" not in table or table.empty:
        return None
    return dt.date.fromisoformat(table["day"].min()), dt.date.fromisoformat(table["day"].max())


def with_column(
    path: Path,
    name: str,
    values: "pd.Series[float]",
    *,
    replace: bool,
    warnings: list[str] | None = None,
) -> pd.DataFrame:
    """The periods table at `path`, if there is one, with this column in it.

    `values` are indexed by period, or by day and period. A side with no days is repeated on each
    day of the other. `warnings` gets a line for each way in which the two did not simply match.
    """
    new = values.rename_axis(_KEYS[-values.index.nlevels :]).rename(name).reset_index()
    if not path.exists():
        return new
    old = _read(path)
    if name in old and not replace:
        raise InputError(f"{path}: already has a column '{name}'. Add --replace to overwrite it.")
    if set(old.columns) <= {*_KEYS, name} and ("day" in new or "day" not in old):
        return new
    told = [] if warnings is None else warnings
    old_days, new_days = _by_day(old), _by_day(new)
    rows = []
    for day, old_day, new_day in _paired_days(path, old_days, new_days, name == "price", told):
        ours, theirs = old_days[old_day], new_days[new_day]
        # The day with the clock change sets the periods; the other follows it on the clock.
        if old_day == new_day:
            new_leads = _is_whole(ours) or (name == "price" and name in old)
        else:
            new_leads = day == new_day
        rows += [(day, *each) for each in _aligned(path, ours, theirs, new_leads)]
    days, labels, old_rows, new_rows = map(list, zip(*rows, strict=True))
    table = old.iloc[old_rows].reset_index(drop=True).drop(columns="day", errors="ignore")
    table["period"], table[name] = labels, new[name].to_numpy()[new_rows]
    if any(days):
        table.insert(0, "day", days)
    return table


def _by_day(table: pd.DataFrame) -> dict[str, _Periods]:
    """A table without days has one, with an empty name."""
    days: dict[str, _Periods] = {}
    dates = table["day"] if "day" in table else [""] * len(table)
    for row, (day, label) in enumerate(zip(dates, table["period"], strict=True)):
        days.setdefault(day, {})[str(label)] = row
    return days or {"": {}}


def _paired_days(
    path: Path, old: dict[str, _Periods], new: dict[str, _Periods], is_price: bool, told: list[str]
) -> list[tuple[str, str, str]]:
    """Each day of the result, with the day of the table and of the column that fill it."""
    if "" in old or "" in new:
        if len(dated := new if "" in old else old) > 1:
            whose = "The table's other columns have" if "" in old else "This column has"
            told.append(f"{whose} one day, which was repeated on each of the {len(dated):,} days.")
        return [(ours or theirs, ours, theirs) for ours in old for theirs in new]
    pairs = [(day, day, day) for day in old]
    if not old.keys() <= new.keys():
        by_date = {day[5:]: day for day in new}
        if "02-28" in by_date:
            by_date.setdefault("02-29", by_date["02-28"])
        if old.keys() & new.keys() or any(day[5:] not in by_date for day in old):
            raise InputError(
                f"{path}: runs from {min(old)} to {max(old)}, and this column from {min(new)} to "
                f"{max(new)}. Give --day the table's dates, or write to a new file."
            )
        # Prices belong to their dates, so those are kept whichever column came first.
        matches = {by_date[day[5:]] if is_price else day: day for day in reversed(old)}
        pairs = [(day, ours, by_date[ours[5:]]) for day, ours in sorted(matches.items())]
        told.append(
            f"The table's days are of {min(old)[:4]} and this column's of {min(new)[:4]}. They "
            f"were matched by month and day, and dated {pairs[0][0][:4]}. Their weekdays differ."
        )
    if unused := len(new.keys() - {theirs for _, _, theirs in pairs}):
        told.append(f"Days that the table does not have were left out: {unused:,}.")
    return pairs


def _minutes(periods: _Periods) -> list[float]:
    """When each period starts. Those with other ids than clock times divide the day evenly."""
    minutes = [minute_of(label) for label in periods]
    if np.isnan(minutes).any():
        return [at * DAY / len(minutes) for at in range(len(minutes))]
    return minutes


def _step(periods: _Periods) -> float:
    return float(np.diff(np.unique([*_minutes(periods), DAY])).min(initial=DAY))


def _is_whole(periods: _Periods) -> bool:
    """Whether the day has 24 hours."""
    return len(periods) in (24, 48, 96) or len(periods) * _step(periods) == DAY


def _aligned(
    path: Path, old: _Periods, new: _Periods, new_leads: bool
) -> list[tuple[str, int, int]]:
    """Each period's label, with its row in the table and in the column."""
    if len(old) == len(new) and (old.keys() == new.keys() or np.isnan(minute_of(next(iter(old))))):
        return list(zip(old, old.values(), new.values(), strict=True))
    step = _step(new)
    if _step(old) != step or abs(len(old) * step - DAY) > 60:
        raise InputError(
            f"{path}: has {len(old)} periods in a day, and this column has {len(new)}. "
            "Give the same --period-min and --day to each import, or write to a new file."
        )
    lead, other = (new, old) if new_leads else (old, new)
    starts = dict(zip(_minutes(other)[::-1], reversed(other.values()), strict=True))
    rows = []
    for (label, row), minute in zip(lead.items(), _minutes(lead), strict=True):
        # A period that the other day skips gets the one before it.
        match = starts[
            minute
            if minute in starts
            else max((m for m in starts if m < minute), default=min(starts))
        ]
        match = other.get(label, match) if label.endswith(AGAIN) else match
        rows.append((label, match, row) if new_leads else (label, row, match))
    return rows


def _read(path: Path) -> pd.DataFrame:
    sheet = from_file(Layout(file=path), [*_KEYS, *_VALUES])
    refuse_overlong(sheet)
    known = {plain(name): name for name in (*_KEYS, *_VALUES)}
    header = [known.get(plain(name), name) for name in sheet.header]
    if "period" not in header or len(set(header)) < len(header):
        raise InputError(f"{path}: is not a table of periods. Write to a new file.")
    if "day" not in header:
        sheet = in_time_order(sheet, header.index("period"))
    values = numbers(sheet, (i for i, name in enumerate(header) if name not in _KEYS))
    table = pd.DataFrame({name: values.get(i, sheet.columns[i]) for i, name in enumerate(header)})
    if "day" in header and len(table):
        days = moments(sheet, [header.index("day")]).day
        if not (is_date := days > 366 * 1900).all():
            place = sheet.place(int(is_date.argmin()), "day")
            raise InputError(f"{place}: is not a date. Write it as 2025-03-14.")
        table["day"] = pd.Series(days).map({day: date_label(day) for day in np.unique(days)})
    elif len(table) and minute_of(table["period"][0]) > 0:
        raise InputError(f"{path}: its periods do not start at 00:00. Write to a new file.")
    if table.duplicated([key for key in _KEYS if key in header]).any():
        raise InputError(f"{path}: has a period twice. Write to a new file.")
    return table
