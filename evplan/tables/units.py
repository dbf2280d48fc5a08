"""From a file's unit to the unit in a column's name."""

import re

from evplan.core import InputError

_FACTORS: dict[str, dict[str, float]] = {
    "km": {"km": 1, "m": 1e-3, "mi": 1.609344, "miles": 1.609344, "ft": 3.048e-4, "feet": 3.048e-4},
    "kw": {"kW": 1, "W": 1e-3, "MW": 1e3},
    "kvar": {"kvar": 1, "var": 1e-3, "Mvar": 1e3},
    "kwh": {"kWh": 1, "Wh": 1e-3, "MWh": 1e3},
    "min": {"min": 1, "s": 1 / 60, "h": 60, "days": 1440},
    "price": {"/kWh": 1, "/MWh": 1e-3, "ct/kWh": 1e-2, "p/kWh": 1e-2},
}
_SHARE = {"%": 1e-2}


def units_of(column: str) -> dict[str, float]:
    kind = {"markup": "price", "land_price": ""}.get(column, column.rpartition("_")[2])
    return _FACTORS.get(kind, _SHARE)


def factor(column: str, unit: str, place: str) -> float:
    """What to multiply by. `unit` may be that number itself."""
    known = units_of(column)
    name = re.sub(r"^([A-Z]{3}|[$€£¥])/", "/", unit.replace(" ", ""))  # the currency is the user's
    for each, value in known.items():
        if each.lower() == name.lower():
            return value
    try:
        if abs(value := float(unit)) <= 1e15:
            return value
    except ValueError:
        pass
    raise InputError(
        f"{place}: '{unit}' is not a unit of {column}. Give {', '.join(known)} or a factor."
    )


def unit_in(header: str, column: str) -> str | None:
    """The unit that a header such as `Power (MW)` or `cny_per_kwh` ends with."""
    text = re.sub(r"[ _]per[ _]", "/", header.lower()).rstrip(")]_ ")
    text = re.sub(r"(cents?|¢|\bc)/", "ct/", text.replace("pence/", "p/"))
    for unit in sorted(units_of(column), key=len, reverse=True):
        start = "" if unit[0] in "/%" else "(?<![a-z/])"
        if re.search(f"{start}{re.escape(unit.lower())}$", text):
            return unit
    return None
