"""Which column of an export an option means, and which columns are the hours of a day."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from evplan.core import InputError, suggest
from evplan.tables.header import (
    UNIT_HEADERS,
    by_position,
    fits,
    is_unnamed,
    looks_like_time,
    plain,
    position_named,
)
from evplan.tables.sheet import SHEET_COLUMN, Sheet
from evplan.tables.spellings import clock_of, date_and_clock
from evplan.tables.units import unit_in

_DEFAULT_VALUES = ("price", "pv", "swaps")
_HOUR = "hour or period"  # the header of the times that stood across the top
_HOUR_HEADER = re.compile(
    r"(\D*?)(\d\d?(?::\d\d){0,2} ?[-\u2013] ?\d\d?(?::\d\d){0,2}|\d\d?(?::\d\d){1,2}(?: ?[ap]m)?"
    r"|\d\d? ?[ap]m|\d{1,4}(?:[abx]\b|\*)?)(\D*)",
    re.IGNORECASE,
)
_HOUR_WORDS = re.compile(
    r"(?<![a-z])(h|hh|he|hr|hour|ending|p|sp|period|interval|slot|stunde|heure|h?ora|uur|时)"
    r"(?![a-z/])",
    re.IGNORECASE,
)


def column_index(sheet: Sheet, name: str, option: str) -> int:
    """The position of a column, found by its name, its start or its number, or as the only one."""
    header = sheet.header
    fitting = [i for i, each in enumerate(header) if fits(name, each)]
    exact = [i for i in fitting if plain(header[i]) == plain(name)]
    found = exact or [i for i in fitting if not is_unnamed(header[i])] or fitting
    if len(found) == 1:
        return found[0]
    if not found and len(unnamed := _unnamed(sheet, name, option)) == 1:
        return unnamed[0]
    # JSON's fields have no order, and a bare number may be a header that is missing.
    positions = range(len(header) if sheet.row_noun == "row" and option[0] == "-" else 0)
    if not found and (index := position_named(name)) is not None and index in positions:
        return index
    if not found and (index := position_named(f"column {name}")) is not None and index in positions:
        raise InputError(
            f"{sheet.place(None, name)}: missing. To take '{header[index]}' by its position, give "
            f"{option} '{by_position(index)}'."
        )
    if positions and (len(exact) > 1 or len({header[i] for i in found}) < len(found)):
        choices = " or ".join(f"{option} '{by_position(index)}'" for index in found[:10])
        raise InputError(
            f"{sheet.place(None, name)}: fits several columns, and a name is repeated. "
            f"Choose one by its position, with {choices}."
        )
    fault = "fits several columns" if found else "missing"
    hint = suggest(name, [header[i] for i in found] or header)
    raise InputError(f"{sheet.place(None, name)}: {fault}. Name the column with {option}. {hint}")


def _unnamed(sheet: Sheet, name: str, option: str) -> list[int]:
    """The columns with no name that could stand in for an option that was left at its default."""
    unnamed = [i for i, each in enumerate(sheet.header) if is_unnamed(each) or each == "0"]
    times = [i for i in unnamed if _holds_times(sheet, i)]
    if (option, name) == ("--time", "time"):
        return times
    if option != "--value" or name not in _DEFAULT_VALUES:
        return []
    others = [
        i
        for i, each in enumerate(sheet.header)
        if i not in times
        and not fits("time", each)
        and plain(each) not in (*UNIT_HEADERS, SHEET_COLUMN)
    ]
    return others if set(others) <= set(unnamed) else []


def _holds_times(sheet: Sheet, index: int) -> bool:
    cells = list(islice(filter(None, sheet.columns[index]), 50))
    return sum(map(looks_like_time, cells)) > len(cells) / 2


def hours_down(sheet: Sheet, columns: dict[int, str], value: str) -> Sheet:
    """A row for each cell of `hours_across`. The last two columns are its time and its value."""
    before, _, after = _around_hour(sheet.header[next(iter(columns))])
    labels, is_ending = list(columns.values()), re.search(r"\bhe\b|end", before + after, re.I)
    if clock_of(labels[-1]).minute == 0:  # as the last column, midnight ends the day
        labels[-1] = "24:00"
    # What the headers say beside the hour, such as a unit, now describes the values.
    said = " ".join(_HOUR_WORDS.sub("", f"{before} {after}".replace("_", " ")).split())
    value = said if fits(value, said) else f"{value} {said}".strip()
    others = [i for i in range(len(sheet.header)) if i not in columns]
    rows, count = range(len(sheet.labels)), len(columns)
    header = [sheet.header[i] for i in others] + [f"{_HOUR} ending" if is_ending else _HOUR, value]
    cells = [[cell for cell in sheet.columns[i] for _ in columns] for i in others]
    cells += [labels * len(rows), [sheet.columns[i][row] for row in rows for i in columns]]
    units = next((i for i, name in enumerate(header) if plain(name) in UNIT_HEADERS), None)
    first, last = sheet.header[min(columns)], sheet.header[max(columns)]
    return replace(
        sheet,
        header=header,
        columns=cells,
        labels=[f"{label} under '{sheet.header[i]}'" for label in sheet.labels for i in columns],
        overlong=[row * count + at for row in sheet.overlong for at in range(count)],
        notes=[*sheet.notes, f"The columns '{first}' to '{last}' were each read as a row."],
        units={} if units is None else {value: cells[units]},
        joined={title: start * count for title, start in sheet.joined.items()},
    )


def hours_across(sheet: Sheet, time: Sequence[str], value: str) -> dict[int, str]:
    """The columns that are the times of a day, with each one's time, if `value` names no other."""
    runs: dict[tuple[str, str], dict[int, str]] = {}
    for index, name in enumerate(sheet.header):
        before, label, after = _around_hour(name)
        if label and not is_unnamed(name):
            runs.setdefault((plain(before), plain(after)), {})[index] = label
    fitting = {i for i, name in enumerate(sheet.header) if fits(value, name)}
    found = [run for run in runs.values() if _is_a_day(list(run.values()))]
    if fitting:
        found = [run for run in found if fitting >= run.keys()]
    else:  # `Meter 1` to `Meter 24` are no hours
        found = [run for run in found if _names_a_time(sheet.header[min(run)])]
    if not found or not (fitting or value in _DEFAULT_VALUES):
        return {}
    cells = [cell for name in time for cell in sheet.columns[column_index(sheet, name, "--time")]]
    if len({date_and_clock(str(cell))[1] for cell in cells[:200]} - {""}) > 2:
        return {}  # the rows have times of day themselves
    if len(found) > 1:
        runs_named = " and ".join(f"'{sheet.header[min(run)]}'" for run in found)
        raise InputError(
            f"{sheet.source}: has several days' worth of columns, from {runs_named}. Name one set "
            "by the start of its headers, or keep one set in the file."
        )
    return found[0]


def _around_hour(header: str) -> tuple[str, str, str]:
    """A header such as `Hour 7 (kW)`, as the text before its time, that time, and the rest."""
    parts = _HOUR_HEADER.fullmatch(header)
    if not parts:
        return header, "", ""
    return parts[1], re.sub(r"^(\d+) ?(?=[AaPp][Mm])", r"\1:00 ", parts[2]), parts[3]


def _names_a_time(header: str) -> bool:
    before, label, _ = _around_hour(header)
    is_unit = unit_in(before, "kw") or unit_in(before, "kwh") or unit_in(before, "price")
    return ":" in label or not before or bool(is_unit or _HOUR_WORDS.search(before))


def _is_a_day(labels: list[str]) -> bool:
    """Clock times, or the numbers of a day's periods. Those of a month's days are not."""
    if all(":" in label for label in labels):
        return len(labels) >= 4
    numbers = sorted({int(re.split(r"\D", label)[0]) for label in labels})
    if all(len(label) == 4 and label.isdigit() for label in labels):  # 0030 for 00:30
        return len(numbers) >= 24 and numbers[0] <= 100
    is_run = numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    return is_run and len(numbers) in (24, 25, 48, 50, 96, 100, 144, 288)
