"""What every importer shares: the file's layout, the table written and the closing summary."""

import math
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from evplan import core, importers, tables
from evplan.cli.common import Answer, Command, columns, joined
from evplan.cli.options import argument, flag, option, pairs
from evplan.core import InputError
from evplan.core.files import locked

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    Made = tuple[importers.Records, DataFrame | Series[float]]

_WHERE = "Keep these rows: a value, a list A,B, a prefix 10* or a range 1..5. Repeatable."
_SHEET = "A sheet, several as A,B or *, or a path in JSON."

Where = Annotated[list[str] | None, option("COLUMN=VALUE", _WHERE)]
Unit = Annotated[str | None, option("NAME", "The unit, or a factor.", show_default="its header")]
Weight = Annotated[str | None, option("COLUMN", "What each row counts for.", show_default="1")]


def importer(make: Callable[..., "Made"], hide: str = "") -> Command:
    """Give an importer the arguments that they all share, and write what it makes."""

    def command(
        file: Annotated[Path, argument("FILE", "A CSV, xlsx, JSON or GeoJSON file.")],
        out: Annotated[Path, argument("OUT.csv", "The table to write.")],
        replace: Annotated[bool, flag("--replace", "Overwrite it.")] = False,
        sheet: Annotated[str | None, option("NAME", _SHEET)] = None,
        header_row: Annotated[int | None, option("N", "The row of names, or 0.")] = None,
        encoding: Annotated[str | None, option("NAME", "Such as gbk.")] = None,
        decimal: Annotated[str | None, option("MARK", "A point or a comma.")] = None,
        dates: Annotated[str | None, option("ORDER", "day-first or month-first.")] = None,
        missing: Annotated[list[str] | None, option("TEXT", "A cell to take as blank.")] = None,
        **own: Any,
    ) -> Answer:
        settings = {"file": file, "sheet": sheet, "header_row": header_row, "encoding": encoding}
        marks = {"decimal": decimal, "dates": dates, "missing": missing or []}
        layout = core.validated(tables.Layout, settings | marks, _option_name)
        for name, value in own.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{_option_name(name)}: {value} is not a finite number.")
        read = [file, *(each for each in own.values() if isinstance(each, Path))]
        if out.suffix.lower() != ".csv" or out.resolve() in [each.resolve() for each in read]:
            raise InputError(f"{out}: name a CSV file other than the one that is read.")
        if "table" in signature(make).parameters:  # to see the days that it has already
            own["table"] = out
        return _write(*make(layout, **own), out, replace)

    return joined(make, command, hide=f"layout table {hide}")


def _option_name(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def conditions_of(where: list[str] | None) -> dict[str, list[str | None]]:
    conditions: dict[str, list[str | None]] = {}
    for text in where or []:
        for name, value in pairs("--where", [text]).items():
            conditions.setdefault(name, []).append(value)
    return conditions


def _write(
    read: "importers.Records", made: "DataFrame | Series[float]", out: Path, replace: bool
) -> Answer:
    import pandas as pd

    with locked(out.parent):
        if isinstance(made, pd.Series):
            made = importers.with_column(
                out, str(made.name), made, replace=replace, warnings=read.warnings
            ).dropna(subset=[made.name])  # the days that --skip-gaps leaves out
        elif out.exists() and not replace:
            raise InputError(f"{out}: already exists. Add --replace to overwrite it.")
        core.write_files(out.parent, {out.name: tables.to_csv(made)})
    document = {"file": str(out), "rows": len(made), "dropped": read.dropped, "notes": read.notes}
    wrote = f"Wrote {out}: {len(made):,} rows of {', '.join(made.columns)}."
    document |= {"summary": read.summary, "warnings": read.warnings}
    checks = [*columns(list(read.summary.items())), *(f"warning: {w}" for w in read.warnings)]
    return Answer(document, [*read.notes, wrote, *checks])
