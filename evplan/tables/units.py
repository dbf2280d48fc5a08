"""From a file's unit to the unit in a column's name."""

import math
import re
import unicodedata

from evplan.core import InputError

# --------------------------------------------------------------------------------------------------
# Whether the money of a price is a whole currency, a hundredth of one, or neither.
#
# All text here is in lower case and without accents, as `units` makes it.


HUNDREDTH = re.compile(
    r"(?<![a-z])(?:(?:euro?|us|€|\$)?(?:cents?|cts?|centimes?|centimos?|centesimi|centavos?)"
    r"|pence|penny|[oø]e?re|aurar|rp|rappen|gr|groszy?|snt|sentti\w*|senti|fen|sen|paise|paisa"
    r"|kop\w*|bani|kurus|krs|hal|halere?|filler|c€|€c|ceur|eurc|usc|zac|gbx|c\$)(?![a-z])"
    r"|¢|分/|(?<![a-z])[cp][/ ](?=[kmg]?wh)|[(\[][cp][)\]]"
)
# Other parts and multiples of a currency. These need a factor from the user.
_SCALED = re.compile(
    r"(?<![a-z])(?:mil\w*|fils?|baisas?|baizas?|satang|agor\w+|kobo|pesewas?|piast\w+|halala\w*"
    r"|tetri|tiyin|stotin\w+|para|lipa|jiao|ngwee|thebe|cent\w+|hundred\w*|tsd|mio|mn|mln|bn"
    r"|lakhs?|crores?|[km] ?[€£]|k ?[$¥]|[km] (?:eur|usd|gbp))(?![a-z])"
    r"|коп|тыс|млн|ст\b|[角厘銭₥]|(?<![\w.])(?:100+|0[.,]0*1)\b|10\^"
)
# A code such as AUD has three letters. These are the other ways to write a whole currency.
_NAMES = re.compile(
    unicodedata.normalize(
        "NFKD",
        r"kr|kc|ft|rs|r|rm|tl|fr|dh|kn|km|bs|nt|tk|s/?|sh|[ktu]shs?|ghc|zł\w*|kron\w+|korun\w*|reais"
        r"|sr|qr|kd|bd|ro|le|da|dt|gs|lv|cu|mu|fcfa|(vn)?đ|toman|leke|soums?"
        r"|(euro|dollar|dolar|pound|sterling|yuan|renminbi|franc|franken|peso|rupee|rupiah|baht"
        r"|rand|lira|forint|dirham|dinar|denar|riyal|rial|real|ringgit|shekel|shilling|naira|cedi"
        r"|ruble|rouble|hryvnia|tenge|dong|taka|sole|kuna|leva|lari|dram|manat|birr|kwacha|pula"
        r"|kyat|riel|quetzal|colon|bolivar|boliviano|guarani|lempira|cordoba|zloty)(e?s)?"
        r"|currency|money|price|preis|prix|cost|rate|лв|грн|руб\w*|дин|ден|тг|тенге|ευρω"  # noqa: RUF001
        r"|\w*[元円圓]|人民币|원|บาท|đong|ريال|درهم|دينار|جنيه",
    )
)


def is_whole(money: str, *, per_mwh: bool) -> bool:
    """Whether text such as `aud$` or `eur excl. vat`, with no `HUNDREDTH`, is a whole currency."""
    words = re.findall(r"[^\s\d.,;:()$€£¥-]+", money)
    if _SCALED.search(money):
        return False
    if any(unicodedata.category(character) == "Sc" for character in money):
        return True
    if any(re.fullmatch("[a-z]{3}", word) or _NAMES.fullmatch(word) for word in words):
        return True
    if words in ([], ["c", "u"], ["m", "u"]):  # currency or money units
        return True
    # An unknown word may be a hundredth, but no one prices a MWh in those. kEUR is a multiple.
    return per_mwh and not any(re.fullmatch("[kmt]([a-z]{3}|euros?)", word) for word in words)


# --------------------------------------------------------------------------------------------------
# Conversion between units.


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


# --------------------------------------------------------------------------------------------------
# A unit that a file states beside its values, against the one that the user gave.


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
