"""Which column of an export an option means."""

from itertools import islice

from evplan.core import InputError, suggest
from evplan.tables.header import (
    UNIT_HEADERS,
    fits,
    is_unnamed,
    looks_like_time,
    plain,
    position_named,
)
from evplan.tables.sheet import Sheet

_DEFAULT_VALUES = ("price", "pv")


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
    if not found and (index := _numbered(sheet, name)) is not None:
        return index
    if len(exact) > 1 or len({header[i] for i in found}) < len(found):
        choices = " or ".join(f"{option} 'column {i + 1}'" for i in found)
        if option.startswith("--") and all(_numbered(sheet, f"column {i + 1}") == i for i in found):
            raise InputError(
                f"{sheet.place(None, name)}: fits {len(found)} columns, and a name is repeated. "
                f"Choose one by its position, with {choices}."
            )
    fault = "fits several columns" if found else "missing"
    hint = suggest(name, [header[i] for i in found] or header)
    raise InputError(f"{sheet.place(None, name)}: {fault}. Name the column with {option}. {hint}")


def _numbered(sheet: Sheet, name: str) -> int | None:
    """The column at a position. Among headers that are numbers, a bare number is a name."""
    index = position_named(name)
    if index is None or index >= len(sheet.header) or sheet.row_noun != "row":
        return None
    return None if name.isdigit() and any(map(str.isdigit, sheet.header)) else index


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
        if i not in times and not fits("time", each) and plain(each) not in UNIT_HEADERS
    ]
    return others if set(others) <= set(unnamed) else []


def _holds_times(sheet: Sheet, index: int) -> bool:
    cells = list(islice(filter(None, sheet.columns[index]), 50))
    return sum(map(looks_like_time, cells)) > len(cells) / 2
