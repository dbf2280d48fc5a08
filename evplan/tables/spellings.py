"""One date or one clock time, as people and programs spell it."""

import datetime as dt
import math
import re
import unicodedata
from typing import NamedTuple

DAY = 1440  # minutes
NO_YEAR = 4  # a leap year that no file means

YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})(?:\2 ?(\d{4}|\d\d)?)?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年년] ?|(?=\d{4}$))(\d{1,2})[-/.月월]? ?(\d{1,2})[日일.]?")
# How each month's name starts in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = [
    re.compile(starts)
    for starts in (
        "jan|ene|gen", "fe[bv]", "mar|maer|maar|mrz|mrt", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu",
        "jul|juil|lug", "aug|ago|aou", "se[pt]", "o[ckut]t", "nov", "de[cz]|dic",
    )
]  # fmt: skip
# The same languages' names in full, for text in which any other word may stand.
_MONTH_NAMES = """
    january januar janner janvier enero janeiro gennaio januari february februar fevrier febrero
    fevereiro febbraio februari march marz maerz mrz mars marzo marco maart mrt april avril abril
    aprile may mai mayo maio maggio mei june juni juin junio junho giugno july juli juillet julio
    julho luglio august aout agosto augustus september septembre septiembre setembro settembre
    october oktober octobre octubre outubro ottobre november novembre noviembre novembro december
    dezember decembre diciembre dezembro dicembre
"""
_WEEKDAY_NAMES = (
    "monday montag lundi lunes segunda lunedi maandag",
    "tuesday dienstag mardi martes terca martedi dinsdag",
    "wednesday weds mittwoch mercredi miercoles quarta mercoledi woensdag",
    "thursday donnerstag jeudi jueves quinta giovedi donderdag",
    "friday freitag vendredi viernes sexta venerdi vrijdag",
    "saturday samstag sonnabend samedi sabado sabato zaterdag",
    "sunday sonntag dimanche domingo domenica zondag",
)
_WEEKDAY_OR_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mar|mer|jeu|ven|dim|mie|jue|vie"
    r"|sab|dom|星期|周)\w*|mo|tu|we|th|fr|sa|su|di|mi|do|so|st|nd|rd|at|um|de|of|a|[月火水木金土日]"
)

_USUAL = re.compile(r"([\d./-]{7,9}[\d.])[ T](\d\d?:\d\d[\d:.+Z-]*)")
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), usual)
    for pattern, usual in (
        (r"^all day$", "0:00 - 24:00"),
        (r"^(\d{8}):(\d\d)(\d\d)$", r"\1 \2:\3 UTC"),  # PVGIS, whose times are in UTC
        (r"^((?:19|20)\d{6}|\d{4}-\d\d-\d\d)[T _-]?(\d\d)(\d\d)(\d\d)(?!\d)", r"\1 \2:\3:\4"),
        (r"^((?:19|20)\d{6}|\d{4}-\d\d-\d\d)[T _-]?(\d\d)(\d\d)(?!\d)", r"\1 \2:\3"),
        (r"^((?:19|20)\d{6})(\d\d)$", r"\1 \2:00"),
        (r"^([\d./-]{8,10})[T ](\d\d?)(Z|[+-]\d\d:\d\d)?$", r"\1 \2:00\3"),
        (r"(^|[\d./-]{8} |T)(\d\d?) ?[-\u2013] ?(\d\d?)(?: ?h| Uhr)?$", r"\1\2:00 - \3:00"),
        (r"([\d./-]{8},? |T)(\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1\2:\3:\4"),
        (r"([\d./-]{8},? |T)(\d\d?)\.(\d\d)$", r"\1\2:\3"),
        (r"(?<![\d:])(\d\d?) ?[h时時点] ?(\d\d)分?", r"\1:\2"),
        (r"(?<![\d:])(\d\d?) ?(?:h\b|Uhr|[时時点])", r"\1:00"),
        (r"(?<![\d:.])(\d\d?) ?([ap]\.? ?m)\b", r"\1:00 \2"),
        (r"(?:上午|午前|오전) ?([\d:]+)", r" \1 am"),
        (r"(?:下午|午後|오후) ?([\d:]+)", r" \1 pm"),
        (r"(?<!\d)(\d\d?)[AB]:(\d\d)", r"\1:\2"),  # the two passes of a repeated hour
        (r"^(\D+ \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", r"\1 \3 \2"),  # Unix: the year last
        (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? ([\d./-]{8,10})$", r"\2 \1"),  # the date last
    )
]
# What strftime's %Z writes before its %z: CEST+0200, -03-0300. The offset says all that is needed.
ZONE_BEFORE_OFFSET = (
    r"(?:[A-Za-z]{2,5}|[A-Za-z]+/[A-Za-z_/]+|(?:UTC)?[+-]\d\d(?::?\d\d)?)(?= ?\(?[+-]\d\d:?\d\d)"
)
_CLOCK_START = re.compile(r"(?<!\d)\d{1,2}:\d\d")
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?:uhr|hrs|h\b|dst)?"
    rf"(?: ?{ZONE_BEFORE_OFFSET})?"
    r" ?\(?(?P<utc>z\b|utc|gmt)?(?: ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?\)?"
    r" ?[(\[]?(?P<zone>[a-z]{2,5}|[a-z]+/[a-z_/-]+(?:\+?\d\d?)?)?[)\]]?"
    r"(?: \([^()]*\)| [+-]\d+)?(?: m=\S+)?",  # what JavaScript and Go add
    re.IGNORECASE,
)
_UNTIL = re.compile(
    r" (?:-|to|bis|à) | ?[\u2013\u2014~] ?|/(?=\d|PT?\d)|(?<=[m)])-(?=\d\d?:)"
    r"|-(?=\d{1,4}[./-]\d\d?[./-]|\d\d?:\d\d(?::\d\d| ?[ap]m))",
    re.IGNORECASE,
)
_DURATION = re.compile(r"PT(?:(\d{1,2})H)?(?:(\d{1,4})M)?")


class ClockTime(NamedTuple):
    """A time of day. The minute is NaN if the text is not one."""

    minute: float  # since midnight
    offset: float = math.nan  # minutes ahead of UTC
    zone: str = ""  # a word such as EDT, or a name such as Europe/Berlin


def date_and_clock(text: str) -> tuple[str, str]:
    """The text of the date, and of all from the clock time on. Either may be empty."""
    if len(text) > 200:
        return "?", "?"
    if parts := _USUAL.fullmatch(text):
        return parts[1], parts[2]
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").split())
    for pattern, usual in _RESPELLINGS:
        text = pattern.sub(usual, text)
    if found := _CLOCK_START.search(text):
        date = text[: found.start()].rstrip(" ,:_-")
        return date.removesuffix("T") if date[-2:-1].isdigit() else date, text[found.start() :]
    return text, ""


def start_and_end(clock: str) -> tuple[str, str]:
    """The two ends of a range such as `10:00 - 11:00`. A single time has an empty end."""
    start, *end = _UNTIL.split(clock, maxsplit=1)
    return start, "".join(end)


def duration_of(text: str) -> float:
    """The minutes of an ISO duration such as PT15M, or NaN."""
    parts = _DURATION.fullmatch(text)
    return int(parts[1] or 0) * 60 + int(parts[2] or 0) if parts else math.nan


def clock_of(text: str) -> ClockTime:
    """Read a clock time such as `8:30 pm` or `20:30:00+02:00`. A day may run on to 47:59."""
    parts = _CLOCK.fullmatch(text)
    if not parts or (hour := int(parts["hour"])) > (12 if parts["half"] else 47):
        return ClockTime(math.nan)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    offset = 0 if parts["utc"] else math.nan
    if parts["sign"]:
        offset = int(parts["hours"]) * 60 + int(parts["minutes"] or 0)
        offset *= 1 if parts["sign"] == "+" else -1
    seconds = float((parts["second"] or "0").replace(",", "."))
    zone = parts["zone"] or "" if math.isnan(offset) else ""
    return ClockTime(hour * 60 + int(parts["minute"]) + seconds / 60, offset, zone)


def month_of(word: str) -> int | None:
    """The number of a month's name, such as 3 for `März`."""
    word = unaccented(word)
    return next((n for n, starts in enumerate(_MONTHS, start=1) if starts.match(word)), None)


def month_named(word: str) -> int | None:
    """As `month_of`, but only for a name or its short form, and so not for `Market`."""
    word = unaccented(word)
    is_name = len(word) > 2 and any(name.startswith(word) for name in _MONTH_NAMES.split())
    return month_of(word) if is_name else None


def weekday_named(word: str) -> int | None:
    """From 0 for Monday. A short form must fit one day: in English or German, or else in all."""
    word = unaccented(word)
    for count in (2, None) if len(word) > 1 else ():
        days = [
            day
            for day, names in enumerate(_WEEKDAY_NAMES)
            if any(f"{name}s".startswith(word) for name in names.split()[:count])
        ]
        if len(days) == 1:
            return days[0]
    return None


def bare_date(text: str) -> str:
    """A date without its weekday. One with a month's name is spelled again, with the year first."""
    if _YEAR_FIRST.fullmatch(text) or not (words := re.findall(r"[^\W\d_]+", unaccented(text))):
        return text
    if months := [word for word in words if month_of(word)]:
        words.remove(months[-1])  # an earlier one is a weekday, such as mardi
    if not all(map(_WEEKDAY_OR_FILLER.fullmatch, words)):
        found = _YEAR_FIRST.match(text)
        return found[0] if found and "年" in text else "?"
    if not months:
        return re.sub(r"^\D+|\D+$", "", text) or "?"
    match re.findall(r"\d+", text):
        case [day]:
            year = f"{NO_YEAR:04}"
        case [year, day] if len(year) == 4:
            pass
        case [day, year]:
            year = f"20{year}" if len(year) == 2 else year
        case _:
            return "?"
    return f"{year}-{month_of(months[-1])}-{day}"


def day_of(text: str, order: str | None) -> float:
    """The ordinal of a `bare_date`, or NaN. `order` is day-first or month-first."""
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, parts.groups())
    elif parts := YEAR_LAST.fullmatch(text):
        day, month = int(parts[1]), int(parts[3])
        day, month = (month, day) if order == "month-first" else (day, month)
        year = int(parts[4] or NO_YEAR) + 2000 * (len(parts[4] or "") == 2)
    else:
        return math.nan
    try:
        return dt.date(year, month, day).toordinal()
    except ValueError:
        return math.nan


def unaccented(text: str) -> str:
    """In lower case, and without accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
