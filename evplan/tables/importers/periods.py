"""A day's periods, and the table in which prices, PV and swaps meet."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from evplan.core import Floats, InputError
from evplan.tables.layout import Layout
from evplan.tables.numbers import numbers
from evplan.tables.reader import refuse_overlong
from evplan.tables.sheet import from_file, plain
from evplan.tables.timeline import AGAIN, clock_label, clock_step, in_time_order, minute_of
from evplan.tables.times import DAY

_VALUES = ("price", "pv_kw", "swaps")


@dataclass(frozen=True)
class Day:
    """A day on the local clock, which may skip or repeat one hour."""

    skipped: int | None = None
    repeated: int | None = None

    def clock(self) -> list[int]:
        """What the clock shows in each minute of the day."""
        hours = [hour for hour in range(24) if hour != self.skipped]
        hours = sorted(hours if self.repeated is None else [*hours, self.repeated])
        return [hour * 60 + minute for hour in hours for minute in range(60)]

    def means(self, by_minute: Floats, period_min: int) -> "pd.Series[float]":
        clock = self.clock()
        if len(clock) % period_min or DAY % period_min:
            raise InputError(
                f"--period-min {period_min}: does not divide this day of {len(clock) // 60} hours. "
                "Give 15, 30 or 60."
            )
        labels = pd.Index([clock_label(minute) for minute in clock[::period_min]])
        labels = labels.where(~labels.duplicated(), labels + AGAIN)
        return pd.Series(by_minute.reshape(-1, period_min).mean(axis=1).round(8), labels)


def with_column(
    path: Path, name: str, values: "pd.Series[float]", *, replace: bool
) -> pd.DataFrame:
    """The periods table at `path`, if there is one, with this column in it."""
    new = values.rename_axis("period").rename(name).reset_index()
    if not path.exists():
        return new
    old = _read(path)
    if name in old and not replace:
        raise InputError(f"{path}: already has a column '{name}'. Add --replace to overwrite it.")
    if set(old.columns) <= {"period", name}:
        return new
    if len(old) == len(new):
        return old.assign(**{name: values.to_numpy()})
    step = clock_step(values.index)
    if step and clock_step(old["period"]) == step:
        # The day with the clock change sets the periods; the other follows it on the clock.
        lead, other = (new, old) if len(old) * step == DAY else (old, new)
        lead = lead.drop(columns=[] if lead is new else [name], errors="ignore")
        by_clock = other.set_index(other["period"].map(minute_of))
        clock = lead["period"].map(minute_of)
        if by_clock.index.is_unique and clock.isin(by_clock.index).all():
            follow = by_clock.reindex(clock).drop(columns=list(lead), errors="ignore")
            return lead.join(follow.reset_index(drop=True))
    raise InputError(
        f"{path}: has {len(old)} periods, and this day has {len(new)}. "
        "Give the same --period-min and --day to each import, or write to a new file."
    )


def _read(path: Path) -> pd.DataFrame:
    layout = Layout(file=path)
    sheet = from_file(layout, ["period", *_VALUES])
    refuse_overlong(sheet)
    known = {plain(name): name for name in ("period", *_VALUES)}
    header = [known.get(plain(name), name) for name in sheet.header]
    if "period" not in header or len(set(header)) < len(header):
        raise InputError(f"{path}: is not a table of periods. Write to a new file.")
    sheet = in_time_order(sheet, header.index("period"))
    values = numbers(sheet, (i for i, name in enumerate(header) if name != "period"))
    table = pd.DataFrame({name: values.get(i, sheet.columns[i]) for i, name in enumerate(header)})
    if len(table) and minute_of(table["period"][0]) > 0:
        raise InputError(f"{path}: its periods do not start at 00:00. Write to a new file.")
    return table
