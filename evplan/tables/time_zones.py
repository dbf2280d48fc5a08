"""Time zones: what a clock shows at each instant, and the names that files give to zones.

Instants and wall times are minutes since the calendar's first day, as `date.toordinal` counts it.
"""

import datetime as dt
import re
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from evplan.core import Floats, InputError
from evplan.tables.spellings import DAY

LAST_DAY = dt.date.max.toordinal()

# A zone for each usual set of clock changes, with its words for winter, for summer and for both.
_FAMILIES = {
    "Europe/Berlin": ("CET MEZ", "CEST MESZ", ""),
    "Europe/London": ("WET", "BST WEST", ""),
    "Europe/Athens": ("EET", "EEST", ""),
    "America/New_York": ("EST", "EDT", "ET EPT"),
    "America/Chicago": ("CST", "CDT", "CT CPT"),
    "America/Denver": ("MST", "MDT", "MT MPT"),
    "America/Los_Angeles": ("PST", "PDT", "PT PPT"),
    "Australia/Sydney": ("AEST", "AEDT", "AET"),
    "Australia/Adelaide": ("ACST", "ACDT", ""),
    "Pacific/Auckland": ("NZST", "NZDT", "NZT"),
    "Australia/Perth": ("", "", "AWST"),
    "Asia/Tokyo": ("", "", "JST"),
    "Asia/Seoul": ("", "", "KST"),
    "Asia/Singapore": ("", "", "SGT"),
    "Asia/Hong_Kong": ("", "", "HKT"),
    "Europe/Moscow": ("", "", "MSK"),
    "Africa/Johannesburg": ("", "", "SAST"),
}
USUAL_ZONES = [name for name, (winter, _, _) in _FAMILIES.items() if winter]
_WORDS = {
    word: (name, season)
    for name, words in _FAMILIES.items()
    for season, each in zip(("winter", "summer", "both"), words, strict=True)
    for word in each.split()
}
_OFFSET = re.compile(
    r"(?:Etc/)?(?:UTC|GMT) ?[+-] ?\d++(?:[:.]\d++)*+(?![ -]?min)"
    r"|(?<=[(\[])[+-]\d\d[\d:]*(?=[)\]])",
    re.IGNORECASE,
)
_FIXED = re.compile(
    r"(?:UTC|GMT|Z)|(?:UTC|GMT)? ?(?P<sign>[+-]) ?(?P<hours>0?\d|1[0-4])"
    r"(?:(?P<fraction>\.(?:0|50?|75))|(?::|\.(?=00|30|45))?(?P<minutes>[0-5]\d))?",  # 5.5 or 5.30
    re.IGNORECASE,
)
# What has the form of a zone, known or not: `(IST)`, `Europe/Frankfurt` or `UTC+25`.
_ZONE_LIKE = re.compile(
    r"(?<=[(\[])(?!DST)[A-Z]{2,3}T(?=[)\]])|(?i:(?:UTC|GMT) ?[+-] ?\d[\d:.]*)"
    r"|\b(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific)/[\w/+-]+"
)
_MINUS = str.maketrans("\u2212\u2013", "--")


@dataclass(frozen=True)
class Clock:
    """A clock that is `offsets[i]` minutes ahead of UTC until the instant `changes[i]`.

    The default is a clock of unknown zone that never changes: its instants are its wall times.
    """

    name: str = ""
    offsets: Floats = field(default_factory=lambda: np.zeros(1))
    changes: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of_zone(cls, zone: dt.tzinfo, days: Floats) -> "Clock":
        """The zone's real rules, in the years around these days."""
        known = np.unique(days[~np.isnan(days)])
        near = np.unique(np.clip([known - 3, known + 3], 400, LAST_DAY - 800))
        years = sorted({dt.date.fromordinal(int(day)).year for day in near}) or [2000]
        instants, offsets = np.array([each for y in years for each in _rules(zone, y)], float).T
        is_new = np.diff(offsets, prepend=np.inf) != 0
        return cls(str(zone), offsets[is_new], instants[is_new][1:])

    @classmethod
    def of_offsets(cls, instants: Floats, offsets: Floats) -> "Clock":
        """The clock that shows these offsets. A usual zone tells when it changed between rows."""
        order = np.argsort(instants, kind="stable")
        instants, offsets = instants[order], offsets[order]
        is_new = np.diff(offsets, prepend=np.inf) != 0
        name = " and ".join(map(offset_name, np.unique(offsets)[:4]))
        for zone in USUAL_ZONES if is_new.sum() > 1 else ():
            usual = cls.of_zone(ZoneInfo(zone), instants // DAY)
            if (usual.offset(instants) == offsets).all():
                return cls(name, usual.offsets, usual.changes)
        return cls(name, offsets[is_new], instants[is_new][1:])

    def offset(self, instants: Floats) -> Floats:
        """Minutes ahead of UTC."""
        return self.offsets[np.searchsorted(self.changes, instants, "right")]

    def wall(self, instants: Floats) -> Floats:
        """What the clock shows."""
        return instants + self.offset(instants)

    def passes(self, wall: Floats) -> tuple[Floats, Floats]:
        """The first and the last instant at which the clock shows this. NaN if it skips it."""
        before, after = self.offset(wall - DAY), self.offset(wall + DAY)
        early = np.where(self.offset(wall - before) == before, wall - before, np.nan)
        late = np.where(self.offset(wall - after) == after, wall - after, np.nan)
        return np.fmin(early, late), np.fmax(early, late)

    def instant(self, wall: Floats) -> Floats:
        """When the clock first shows this, or would have if it had not gone forward."""
        first, _ = self.passes(wall)
        return np.where(np.isnan(first), wall - self.offset(wall - DAY), first)

    def day_minutes(self, days: Floats) -> Floats:
        """How long each day lasts."""
        return self.instant((days + 1) * DAY) - self.instant(days * DAY)


def zone_named(name: str, option: str) -> dt.tzinfo:
    """A zone such as Europe/Berlin, or a fixed offset such as UTC+10."""
    if zone := _zone(name):
        return zone
    raise InputError(f"{option} {name}: not known. Give one like Europe/Berlin, UTC or UTC+10.")


def offset_name(minutes: float) -> str:
    """Such as UTC+05:30."""
    hours, rest = divmod(round(abs(minutes)), 60)
    return f"UTC{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}" if minutes else "UTC"


@dataclass(frozen=True)
class ZoneWord:
    """What a word such as EDT says."""

    zone: dt.tzinfo
    season: str = "both"  # winter, summer or both

    @property
    def offset(self) -> float:
        """Minutes ahead of UTC in its season."""
        offsets = [offset for _, offset in _rules(self.zone, 2020)]
        return max(offsets) if self.season == "summer" else min(offsets)


def zone_word(word: str, wanted: dt.tzinfo | None = None) -> ZoneWord | None:
    """The meaning of a word. The wanted zone's own words come first: CST is also China's."""
    if wanted:
        own = {dt.datetime(2020, month, 1, tzinfo=wanted).tzname() for month in (1, 7)}
        if word.upper() in own and (len(own) == 1 or word.upper() not in _WORDS):
            return ZoneWord(wanted)
    if word.upper() in _WORDS:
        name, season = _WORDS[word.upper()]
        return ZoneWord(ZoneInfo(name), season)
    return ZoneWord(zone) if (zone := _listed_zone(word)) else None


def fixed_offset(name: str) -> int | None:
    """The seconds ahead of UTC of a zone whose clock never changes, such as Etc/GMT-1."""
    offset = zone.utcoffset(None) if (zone := _zone(name)) else None
    return None if offset is None else round(offset.total_seconds())


def zone_in(headers: Iterable[str], wanted: dt.tzinfo | None) -> ZoneWord | None:
    """The zone that headers such as `MTU (CET/CEST)`, `time_utc` or `Time (UTC+8)` name."""
    text = " ".join(headers).translate(_MINUS)
    if zone := _listed_zone(text):
        return ZoneWord(zone)
    for offset in _OFFSET.findall(text):
        if zone := _zone(offset):
            return ZoneWord(zone)
        if offset[0].isalpha():  # UTC+25 is not known, but it is not UTC
            return None
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)
    if any(word.upper().endswith(("UTC", "GMT")) for word in words) and "BST" not in words:
        return ZoneWord(dt.UTC)
    # In lower case, two letters are more likely a word, as in `date et heure`.
    found = [w for word in words if (word.isupper() or word[2:]) and (w := zone_word(word, wanted))]
    seasons = {each.season for each in found}
    if not found:
        return None
    return found[0] if len(seasons) == 1 and "GMT" not in words else ZoneWord(found[0].zone)


def zone_like(headers: Iterable[str], words: Iterable[str]) -> str | None:
    """What looks like a zone, in the headers or among the words that follow the times."""
    for word in sorted(words):
        if "/" in word or (word.isupper() and word not in ("UT", "ZULU")):  # those are UTC
            return word
    found = _ZONE_LIKE.search(" ".join(headers).translate(_MINUS))
    return found[0] if found else None


def _listed_zone(text: str) -> dt.tzinfo | None:
    """The zone of the time zone database whose whole name, such as US/Eastern, is in the text."""
    if not re.search(r"/|T\d[A-Z]", text):
        return None
    text = text.lower()
    for name in _listed_names():
        whole_name = rf"(?<![a-z]){re.escape(name.lower())}(?![a-z]|[+-]?\d)"
        if name.lower() in text and re.search(whole_name, text):
            return ZoneInfo(name)
    return None


@cache
def _listed_names() -> list[str]:
    """Longest first, as one name may hold another. Those such as `Japan` are also plain words."""
    names = (name for name in available_timezones() if re.search(r"/|T\d[A-Z]", name))
    return sorted(names, key=lambda name: (-len(name), name))


def _zone(name: str) -> dt.tzinfo | None:
    if parts := _FIXED.fullmatch(name):
        hours = int(parts["hours"] or 0) + float(parts["fraction"] or 0)
        minutes = hours * 60 + int(parts["minutes"] or 0)
        return dt.timezone(dt.timedelta(minutes=-minutes if parts["sign"] == "-" else minutes))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


@cache
def _rules(zone: dt.tzinfo, year: int) -> list[tuple[int, int]]:
    """Each (instant, offset from then on) of a year, starting with its first instant."""

    def offset(instant: int) -> int:
        utc = dt.datetime.min.replace(tzinfo=dt.UTC) + dt.timedelta(minutes=instant - DAY)
        return (utc.astimezone(zone).utcoffset() or dt.timedelta()) // dt.timedelta(minutes=1)

    first, last = (dt.date(each, 1, 1).toordinal() * DAY for each in (year, year + 1))
    rules = [(first, offset(first))]
    for low, high in pairwise([*range(first, last, 7 * DAY), last - 1]):
        if offset(high) != rules[-1][1]:
            at = low + bisect_left(range(low, high), True, key=lambda t: offset(t) != rules[-1][1])
            rules.append((at, offset(at)))
    return rules
