"""A unit that a file states beside its values, against the one that the user gave."""

import math

from evplan.core import InputError
from evplan.tables.units import factor


def is_unit_of(column: str, unit: str) -> bool:
    """Whether this is the name of a unit, and of one that evplan's `column` can be given in."""
    try:
        factor(column, unit, "")
    except InputError:
        return False
    return not _is_factor(unit)


def agreed_unit(
    column: str, stated: str, given: str | None, place: str, setting: str
) -> str | None:
    """The unit to read in. Two names must agree, but a factor overrules the file."""
    if not is_unit_of(column, stated):
        return given
    if not given or _is_factor(given):
        return given or stated
    if not math.isclose(factor(column, given, setting), factor(column, stated, place)):
        raise InputError(
            f"{place}: the file says that it is in {stated}, but {setting} says {given}. "
            f"Leave {setting} out."
        )
    return given


def _is_factor(unit: str) -> bool:
    try:
        float(unit)
    except ValueError:
        return False
    return True
