"""A backtest's table of days, read into one instance for each day."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from evplan.api import load
from evplan.core import Amount, Floats, Id, InputError, StrPath, refuse
from evplan.core.phrases import listed
from evplan.models.day_ahead.instance import STATION_COLUMNS, DayAheadInstance, Period
from evplan.tables import Layout, Sheet, Table, from_frame, open_table, read_table
from evplan.tables.spellings import NO_YEAR
from evplan.tables.time_parsing import moments

DaysSource = StrPath | pd.DataFrame | Layout
ACTUALS = ("actual_pv_kw", "actual_swaps")
ALL_DAYS = "all days"  # the one billing month of days that are not dates
_MOST_NOTES = 3


class DayPeriod(Period):
    day: Id
    """The date, such as 2025-06-11, or any other name for the day."""
    actual_pv_kw: Amount | None = None
    """The PV output that there really was, in kW."""
    actual_swaps: Amount | None = None
    """The swaps that drivers really came for."""


_DAYS = Table(DayPeriod, key=("day", "period"), if_given=(*STATION_COLUMNS, *ACTUALS))


@dataclass(frozen=True)
class PastDay:
    """One day to plan. Its instance does not hold what really happened, so no plan can use that."""

    name: str
    month: str
    instance: DayAheadInstance
    actual: dict[str, Floats]
    """Those of `ACTUALS` that the table has, by period."""

    def swaps(self, data: DayAheadInstance) -> Floats:
        """The drivers who came. Without a record, they are as `data` forecasts."""
        return self.actual.get("actual_swaps", data.column("swaps"))

    def pv_kw(self, data: DayAheadInstance) -> Floats:
        """The PV that there was. Without a record, it is as `data` forecasts."""
        return self.actual.get("actual_pv_kw", data.column("pv_kw"))

    def foreseen(self, swaps: Floats | None = None) -> Self:
        """The day with perfect forecasts of its PV, and of its own swaps or of these."""
        data = self.instance
        swaps = self.swaps(data) if swaps is None else swaps
        whole = np.diff(np.ceil(swaps.cumsum() - 1e-9), prepend=0) + 0.0
        certain = {"pv_error": 0.0, "demand_error": 0.0, "demand_distribution": "normal"}
        periods = data.periods.assign(pv_kw=self.pv_kw(data), swaps=whole)
        return replace(
            self,
            instance=data.model_copy(update=certain | {"periods": periods}),
            actual=self.actual | {"actual_swaps": swaps},
        )


def read_days(base: DayAheadInstance, source: DaysSource) -> tuple[list[PastDay], list[str]]:
    """The days in order of time, each with the other keys of `base`; and warnings."""
    if isinstance(source, pd.DataFrame):
        sheet = from_frame("days", source)
    else:
        sheet = open_table(
            source if isinstance(source, Layout) else Layout(file=Path(source)), _DAYS
        )
    table, sheet = read_table(sheet, _DAYS)
    actuals = [name for name in ACTUALS if name in table]
    refuse(
        [
            f"{sheet.place(int(row), name)}: is blank. Fill it in, or remove the day or the column."
            for name in actuals
            for row in np.flatnonzero(table[name].isna())
        ]
    )
    notes = list(sheet.notes)
    unused = [name for name in table.columns if name not in DayPeriod.model_fields]
    unused = [name for name in unused if not any(sheet.place(None, name) in n for n in notes)]
    if unused and base._model is None:
        notes.append(f"Nothing uses {listed(unused)} in {sheet.source}.")
    for name in (name for name in STATION_COLUMNS if name not in table):
        if base.column(name).any():
            notes.append(
                f"The instance's periods have {name}, but {sheet.source} has not, so it is 0 on "
                "every day. Add the column to count it."
            )

    dates = _dates(sheet, table)
    if dates is None:
        notes.append("The days are not dates, so they count as one month, in the table's order.")
    days = []
    for name, rows in table.groupby(
        table["day"] if dates is None else dates, sort=dates is not None
    ):
        periods = replace(
            from_frame("periods", rows.drop(columns=["day", *actuals])),
            source=sheet.source,
            labels=[sheet.labels[row] for row in rows.index],
            is_frame=sheet.is_frame,
        )
        try:
            instance: Any = load(base, periods=periods)
        except InputError as error:
            raise InputError(f"Day {name}: {error}") from None
        in_order = rows.set_index("period").loc[instance.periods["period"]]
        actual = {column: in_order[column].to_numpy(float) for column in actuals}
        days.append(
            PastDay(str(name), ALL_DAYS if dates is None else str(name)[:-3], instance, actual)
        )
    warnings = [note for day in days for note in day.instance._notes if note not in base._notes]
    return days, [*notes, *_first_few(warnings), *_short_days(days), *_gaps(dates)]


def _dates(sheet: Sheet, table: pd.DataFrame) -> "pd.Series[str] | None":
    """Each row's date, such as 2025-06-11, unless the days are only names or numbers."""
    if table["day"].str.fullmatch(r"\d{1,4}").all():
        return None
    named = from_frame("days", table[["day"]])
    ordinals = moments(replace(sheet, header=named.header, columns=named.columns), [0]).day
    if np.isnan(ordinals).all():
        return None
    refuse(
        [
            f"{sheet.place(int(row), 'day')}: '{table['day'][row]}' is not a date, but others are."
            for row in np.flatnonzero(np.isnan(ordinals))
        ]
    )
    dates = (dt.date.fromordinal(int(each)).isoformat() for each in ordinals)
    return pd.Series([each.removeprefix(f"{NO_YEAR:04}-") for each in dates])


def _first_few(notes: list[str]) -> list[str]:
    notes = list(dict.fromkeys(notes))
    if (more := len(notes) - _MOST_NOTES) > 0:
        return [*notes[:_MOST_NOTES], f"The days have {more:,} more such warnings."]
    return notes


def _short_days(days: list[PastDay]) -> list[str]:
    lengths = pd.Series({day.name: len(day.instance.periods) for day in days})
    short = list(lengths.index[lengths < 0.9 * (usual := lengths.mode().max())])
    note = f"Most days have {usual} periods, but these have fewer: {listed(short, 5)}."
    return [note] if short else []


def _gaps(dates: "pd.Series[str] | None") -> list[str]:
    names = [] if dates is None else sorted(set(dates))
    # A table without years need not have 29 February.
    days = pd.to_datetime([n if len(n) > 5 else f"2001-{n}" for n in names], errors="coerce")
    after = [name for name, step in zip(names, days.diff()[1:], strict=False) if step.days > 1]
    if not after:
        return []
    return [f"Days are missing after {listed(after, 5)}. The stock passes over them unchanged."]
