"""From a file's unit to the unit in a column's name."""

import re
import unicodedata

from evplan.core import InputError
from evplan.tables.money import HUNDREDTH, is_whole

_FACTORS: dict[str, dict[str, float]] = {
    "km": {"km": 1, "m": 1e-3, "mi": 1.609344, "miles": 1.609344, "ft": 3.048e-4, "feet": 3.048e-4},
    "kw": {"kW": 1, "W": 1e-3, "MW": 1e3, "GW": 1e6},
    "kvar": {"kvar": 1, "var": 1e-3, "Mvar": 1e3},
    "kwh": {"kWh": 1, "Wh": 1e-3, "MWh": 1e3, "GWh": 1e6},
    "min": {"min": 1, "s": 1 / 60, "h": 60, "days": 1440},
    "price": {"/kWh": 1, "/MWh": 1e-3, "ct/kWh": 1e-2, "p/kWh": 1e-2, "/Wh": 1e3},
}
_SHARE = {"%": 1e-2}

_SYNONYMS = {
    "兆瓦": " mw", "千瓦": " kw", r"(?<=w)[时時]": "h", "(?<=[/每])度": "kwh", "每": "/",
    r"\bkilo ?(?=watt)": "k", r"\bmega ?(?=watt)": "m", r"\b([km]?)watts?": r"\1w",
    r"\b([kmg]) w": r"\1w", r"(?<=w)[ ·*.-]?(hours?|hrs?|h)\b": "h",
    r"(?<=[a-z]{2})per(?=[km]wh)| (per|pro|je|par|por|pr\.?) ?(?=[kmg]?wh\b)": "/", " ?/ ?": "/",
    r"\bper ?cent": "%",
}  # fmt: skip
_ELECTRIC = re.compile(r"(?<![a-z0-9/])(?<!\d )([kmg]?wh?)(?![a-z0-9/])(?! ?(?:per |m-?2|p\b))")
# A number before a unit is an amount, as in `5 MW plant`, unless it is part of a name: T1, #2, 03,
# a register's code such as 1.8.0, or the number of something that has no rating.
_IN_A_NAME = re.compile(
    r"(?:(?<=[a-z#])(?<!\bx)(?<!per)\d+|\b0\d+|\b\d+(?:\.\d+){2,}"
    r"|\b(?:phase|meter|register|channel|tariff?|rate|circuit|zahler|kanal|n[or]\.?) \d+)(?= )"
)
_ENERGY = re.compile(r"(?<![a-z0-9])(?<!\d )([km]?wh)(?![a-z0-9/])")
# No hundredths: in `GR price EUR/MWh`, GR is a place, and the Rp of a MWh are rupiah.
_MWH_IN_WHOLE = re.compile(r"(price (eur|usd|gbp|[$€£])|\brp\.?)[/ ]mwh")
_MULTIPLE = re.compile(r"thousand|million|[万千]|x ?10|\b000s?\b")


def units_of(column: str) -> dict[str, float]:
    kind = {"markup": "price", "land_price": ""}.get(column, column.rpartition("_")[2])
    return _FACTORS.get(kind, _SHARE)


def factor(column: str, unit: str, place: str) -> float:
    """What to multiply by. `unit` may be that number itself."""
    known = units_of(column)
    try:
        if abs(value := float(unit)) <= 1e15:
            return value
    except ValueError:
        if name := unit_named(unit, column):
            return known[name]
    raise InputError(
        f"{place}: '{unit}' is not a unit of {column}. Give {', '.join(known)} or a factor."
    )


def unit_named(unit: str, column: str) -> str | None:
    """Our name for a unit that stands alone, such as ct/kWh for `öre / kWh`."""
    if "/kWh" in units_of(column):
        return unit_in(f"({unit})", column) if "/" in _plain(unit) or "_" in unit else None
    names = {name.lower(): name for name in units_of(column)}
    return names.get(_plain(unit).replace(" ", ""))


def unit_in(header: str, column: str) -> str | None:
    """The unit that a header such as `Power (MW) east` or `cny_per_kwh` states, if it is clear."""
    known, text = units_of(column), _plain(header)
    brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)
    if "/kWh" in known:
        return None if _MULTIPLE.search(text) else _price_unit(text, brackets)
    names = {name.lower(): name for name in known}
    if "kW" in known or "kWh" in known:
        if _MULTIPLE.search(text) or re.search(r"\bmWh?\b", header):
            return None
        inside, text = (_IN_A_NAME.sub(",", each) for each in (", ".join(brackets), text))
        found = set(_ELECTRIC.findall(inside) or _ELECTRIC.findall(text))
        return names.get(found.pop()) if len(found) == 1 else None
    for part in (*brackets, text.rstrip(")] ")):
        last = re.search(r"(?<![a-z/])[a-z]+$|%$", part.strip())
        if last and last[0] in names:
            return names[last[0]]
    return None


def _plain(text: str) -> str:
    """In lower case, without accents, and with one spelling of each unit."""
    text = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2}|[kM]Wh)", " ", text)
    text = text.replace("GBp", "pence").replace("C$", "CAD")  # only their case tells these apart
    text = unicodedata.normalize("NFKD", text.replace("_", " ")).lower()
    text = re.sub("[\u0300-\u036f]", "", text)
    for pattern, usual in _SYNONYMS.items():
        text = re.sub(pattern, usual, text)
    return text


def _price_unit(text: str, brackets: list[str]) -> str | None:
    text = re.sub(r"([(\[])per ", r"\1/", text)
    stated = [part for part in brackets if re.search(r"\S/[km]?wh", part)]
    energies = set(_ENERGY.findall(", ".join(stated) or text))
    if len(energies) != 1:
        return None
    per = {"kwh": "/kWh", "mwh": "/MWh", "wh": "/Wh"}[energies.pop()]
    if per == "/MWh" and _MWH_IN_WHOLE.search(stated[0] if stated else text):
        return per
    if HUNDREDTH.search(stated[0] if stated else text):
        # In `GR price EUR/kWh`, gr may be Greece or groszy.
        is_doubtful = re.search(r"(?<![a-z$€])(eur|usd|gbp|[$€£])[/ ][km]?wh", text)
        return "ct/kWh" if per == "/kWh" and not is_doubtful else None
    if stated:
        money = re.split(r"/[km]?wh", stated[0])[0]
        return per if is_whole(money, per_mwh=per == "/MWh") else None
    # Without a slash, `Energy (kWh)` is no price, but `price_eur_mwh` is one.
    is_money = re.search(r"/[km]?wh|\b(eur|usd|gbp|chf|[sdn][eko]k|pln|cny|aud) [km]wh|[€$£]", text)
    return per if is_money and not re.search(r"\bmills?\b", text) else None
