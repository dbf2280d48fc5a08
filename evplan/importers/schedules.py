"""The days on which each row of a tariff applies, from columns such as `Days` and `Months`.

Only times without dates are read in this way. A column that speaks of days or seasons and cannot
be read is refused, since its rows would otherwise be taken for one day's.

- A column of days: `Sat`, `Mon-Fri`, `Sat, Sun`, `weekdays`, `weekend` or `all`. `1-5` beside `6-7`
  is read too.
- One of months: `June`, `Nov-Mar`, `Summer (Jun-Sep)` or `all`, and numbers such as `6-9` if the
  header says month.
- One of dates: `15 Jun - 30 Sep`, or `2025-01-01 - 2025-06-30`.

A range may also stand in two columns, such as `Valid from` and `Valid to`. Names of days and months
may be in English, German, French, Spanish, Portuguese, Italian or Dutch.

A row must fit all such columns.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from evplan.core import Bools, Floats, InputError
from evplan.tables.sheet import Sheet
from evplan.tables.spellings import (
    NO_YEAR,
    YEAR_LAST,
    bare_date,
    day_of,
    month_named,
    unaccented,
    weekday_named,
)
from evplan.tables.units import unit_in

if TYPE_CHECKING:
    from evplan.importers.records import Records

_WEEK, _YEAR = "days of the week", "months or seasons"
_EXAMPLES = {_WEEK: "Mon-Fri, Sat, weekend or all", _YEAR: "Jun-Sep, 15 Jun - 30 Sep or all"}
_HEADERS = {
    _WEEK: re.compile(
        r"\b(week ?(days?|ends?)|day ?(s|types?|of)|dow|(wochen)?tage?|tagtyp|jours?|dias?)\b|^day$"
    ),
    _YEAR: re.compile(
        r"\b(months?|monate?|mois|mes(es)?|seasons?|saison|jahreszeit)\b"
        r"|\b(valid|effective|gultig) (from|to|until|date|ab|von|bis)\b"
    ),
}
_SEASONS = re.compile(r"\b(summer|winter|spring|autumn|fall|sommer|ete|hiver|verano|invierno)\b")
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
_CLOCK = re.compile(r"\d\d?:\d\d")
_FROM = re.compile(r"\b(from|start|begin|first|von|ab)\b")
_TO = re.compile(r"\b(to|end|until|last|bis)\b")

_RESPELLINGS = [
    (re.compile(pattern), usual)
    for pattern, usual in (
        (r"\b(to|through|thru|until|till|bis|au?|al|t/m)\b|[\u2013\u2014~]|\.\.", "-"),
        (r"\b(week[ -]?ends?|wochenenden?|fin de semana)\b", "sat-sun"),
        (r"\b((week|work|working|business) ?days?|wochentags|werkdagen)\b|^m-f$", "mon-fri"),
    )
]
_ALL = re.compile(
    r"\*|(all|any|every|alle)( ?(days?|week|year|months|tage))?|daily|always|taglich|ganzjahrig"
    r"|year[ -]round"
)
_HOLIDAYS = re.compile(
    r"\b((except|excluding|excl|including|incl|ausser|ohne)\.? )?((public|bank) )?"
    r"(holidays?|feiertage?s?)\b"
)
# Words that change nothing. Any other might: `not Sunday`.
_FILLER = re.compile(
    r"\b(and|or|und|et|y|on|only|from|von|du|de|(off|mid|on)[ -]?peak|peak|shoulder|day|night"
    r"|rates?|prices?|tariff|season)\b"
)


@dataclass(frozen=True)
class _Rule:
    """What a cell says: spans of weekdays, or of dates. A span may wrap round, as Nov-Mar does."""

    kind: str | None  # None for a cell such as `all`, which fits either kind
    spans: tuple[tuple[int, int], ...]  # weekdays from 0, or ordinals, in NO_YEAR if for any year

    def holds(self, date: dt.date) -> bool:
        for first, last in self.spans:
            at = date.weekday()
            if self.kind == _YEAR:
                at = (date if first > 366 * 1900 else date.replace(year=NO_YEAR)).toordinal()
            if first <= at <= last or (last < first and not last < at < first):
                return True
        return False


@dataclass(frozen=True)
class _Column:
    """One column, or a pair such as `From month` and `To month`, that speaks of days."""

    name: str
    kind: str
    texts: list[str]  # for each row
    rules: dict[str, _Rule | None]  # for each text in use, None if it cannot be read

    @property
    def is_readable(self) -> bool:
        return None not in self.rules.values()

    def rows_on(self, date: dt.date) -> Bools:
        holds = {text for text, rule in self.rules.items() if rule and rule.holds(date)}
        return np.array([text in holds for text in self.texts])


@dataclass(frozen=True)
class Schedule:
    """The columns that say on which days the rows of a file apply."""

    file: "Records"
    binding: list[_Column]
    chosen: list[_Column]  # of one value that --where or --value chose, for use on any day

    @classmethod
    def of(cls, file: "Records") -> "Schedule":
        """The schedule of the rows in use, which may be empty. It refuses what it cannot read."""
        file.read_other_columns()
        columns = list(_columns(file))
        readable = [each for each in columns if each.is_readable]
        for column in columns:
            # `Summer` needs no reading beside `Jun-Sep`, and nor does the only season in use.
            is_explained = any(r.kind == column.kind and len(r.rules) > 1 for r in readable)
            if not column.is_readable and len(column.rules) > 1 and not is_explained:
                raise _unreadable(file, column)
        chosen = [c for c in readable if len(c.rules) == 1 < len(set(c.texts) - {""})]
        binding = [each for each in readable if each not in chosen]
        schedule = cls(file, binding, [*chosen, *_in_headers(file)])
        if schedule.varies:
            _refuse_dates(file)
        if any(_HOLIDAYS.search(unaccented(text)) for each in readable for text in each.rules):
            file.warnings.append(
                "The file speaks of holidays, whose dates are not known. Each day was read as an "
                "ordinary day of the week."
            )
        return schedule

    @property
    def varies(self) -> bool:
        """Whether the rows are for more than one kind of day."""
        return any(len(column.rules) > 1 for column in self.binding)

    @property
    def columns(self) -> str:
        return " and ".join(f"'{column.name}'" for column in self.binding)

    def rows_on(self, date: dt.date) -> Bools:
        """The rows that apply on a day. It is an error if there are none."""
        rows = self.file.kept.copy()
        for column in self.binding:
            if not (rows := rows & column.rows_on(date)).any():
                raise self._no_row(column, date)
        return rows

    def needs_day(self) -> InputError:
        column = next(each for each in self.binding if len(each.rules) > 1)
        return InputError(
            f"{self.file.sheet.place(None, column.name)}: the values differ between {column.kind}, "
            f"such as {' and '.join(list(column.rules)[:2])}. Give the date with --day, or several "
            "with --day FIRST..LAST, or keep one kind of day with --where."
        )

    def check_days(self, day: dt.date | tuple[dt.date, dt.date] | None, *, is_price: bool) -> None:
        """Rows for one kind of day serve on other days too, but prices only if they were chosen."""
        if day is None:
            return
        first, last = day if isinstance(day, tuple) else (day, day)
        dates = [first + dt.timedelta(n) for n in range(min((last - first).days + 1, 7400))]
        for column in (*self.binding, *self.chosen):
            [(text, rule)] = column.rules.items()
            if not rule or not (other := next((d for d in dates if not rule.holds(d)), None)):
                continue
            has_years = any(start > 366 * 1900 for start, _ in rule.spans)
            if is_price and column in self.binding and not has_years:
                raise self._no_row(column, other)
            self.file.warnings.append(
                f"The rows are for {text}, but were also used on {other:%A} {other}."
            )

    def _no_row(self, column: _Column, date: dt.date) -> InputError:
        return InputError(
            f"{self.file.sheet.place(None, column.name)}: no row applies on {date:%A} {date}. "
            f"Add rows for such {column.kind}, or choose other days with --day."
        )


def refuse_groups(file: "Records", minutes: Floats, prices: Floats) -> None:
    """Refuse bands that start afresh under another label, in words that may not be known here.

    A band's name goes with one price. A label that has several is a kind of day, or a tariff.
    """
    rows = np.flatnonzero(file.kept)
    if len(set(minutes[rows])) < len(rows):  # rows of one time are refused later, if they differ
        return
    for name, texts in _other_columns(file):
        labels = np.array(texts)[rows]
        afresh = rows[1:][(labels[1:] != labels[:-1]) & (np.diff(minutes[rows]) < 0)]
        has_several = len(set(zip(labels, prices[rows], strict=True))) > len(set(labels))
        if len(afresh) and has_several and all(labels) and not any(map(_NUMBER.fullmatch, labels)):
            raise InputError(
                f"{file.sheet.place(afresh[0], name)}: the times start afresh at "
                f"'{texts[afresh[0]]}', as for other days of the week or another season. Write "
                "each cell like Mon-Fri or Jun-Sep, or keep one with --where. If the rows are all "
                "one day's, sort them by time."
            )


def refuse_days_among_times(sheet: Sheet, indexes: list[int], unread: Bools) -> None:
    """In a tariff, a row whose time is `Weekend` or `Sat 08:00` must not just be dropped."""
    for row, index in product(np.flatnonzero(unread)[:100].tolist(), indexes):
        if kind := _spoken_of(text := _text(sheet.columns[index][row])):
            raise InputError(
                f"{sheet.place(row, sheet.header[index])}: '{text}' is no clock time. Give the "
                f"{kind} a column of their own, with cells like {_EXAMPLES[kind]}."
            )


def leads_a_tariff(sheet: Sheet, indexes: list[int]) -> bool:
    """Whether the first of several columns of times holds weekdays or months, and so no date."""
    if len(indexes) < 2:
        return False
    first, second = (list(filter(None, sheet.columns[i][:200])) for i in indexes[:2])
    header, following = (_words(sheet.header[index]) for index in indexes[:2])
    rules = [_rule(sheet, str(cell), header) for cell in set(first)]
    if not rules or not all(rules):
        return False
    # The day of the month may follow the month.
    is_hour = len(indexes) == 2 and not _HEADERS[_WEEK].search(following)
    has_clock = any(_CLOCK.match(str(cell)) for cell in second)
    return has_clock or is_hour or all(rule and rule.kind != _YEAR for rule in rules)


def _columns(file: "Records") -> Iterator[_Column]:
    """The columns that speak of days, by their header or by their cells."""
    rows = np.flatnonzero(file.kept).tolist()
    by_header = next(_in_headers(file), None)
    flags = [name for name in file.sheet.header if name[2:] and weekday_named(name) is not None]
    for name, texts in _other_columns(file):
        used = list(dict.fromkeys(texts[row] for row in rows))
        header = _words(name)
        headed = next((kind for kind in (_YEAR, _WEEK) if _HEADERS[kind].search(header)), None)
        if name in flags and len(flags) > 2 and len(used) == 2:  # a mark under each weekday
            headed = _WEEK
        if not any(used) or len(used) > 366:
            continue
        is_numeric = all(_NUMBER.fullmatch(text) for text in used if text)
        if is_numeric and (not headed or by_header or _are_amounts(name, used)):
            continue
        rules = {text: _rule(file.sheet, text, header) for text in used}
        if headed == _WEEK and (numbered := _numbered_weekdays(header, used)):
            rules = {text: _rule(file.sheet, numbered[text], None) for text in used}
        kinds = [rule.kind for rule in rules.values() if rule and rule.kind]
        # Alone, or among other words, `SA` is more likely a place than Saturday.
        if not all(rules.values()) or (len(used) == 1 and not headed):
            kinds = []
        if kind := next(filter(None, [*kinds, headed, *map(_spoken_of, used)]), None):
            yield _Column(name, kind, texts, rules)


def _are_amounts(name: str, numbers: list[str]) -> bool:
    """Whether numbers are values, as under `Weekend price`, and not those of days or months."""
    has_unit = any(unit_in(name, column) for column in ("price", "kw", "kwh"))
    return has_unit or not all(
        re.fullmatch(r"0|(0?[1-9]|1[0-2])(,[1-9][0-2]?)?|", n) for n in numbers
    )


def _in_headers(file: "Records") -> Iterator[_Column]:
    """The days that a column in use is headed with, as `Weekend price (EUR/kWh)` is."""
    for name in (file.sheet.header[index] for index in file.in_use):
        text = _words(re.sub(r"\S*/ ?[kM]?Wh\S*|\b[kM]?Wh?\b|[\[\]]", "", name))
        if (rule := _rule(file.sheet, text, None)) and rule.kind and len(text.strip()) > 2:
            yield _Column(name, rule.kind, [], {f"'{name}'": rule})


def _other_columns(file: "Records") -> Iterator[tuple[str, list[str]]]:
    """Each column that is not in use, as text. `From month` and `To month` make one range."""
    sheet = file.sheet
    words = list(map(_words, sheet.header))
    texts = [[_text(cell) for cell in cells] for cells in sheet.columns]
    others = [
        index
        for index, each in enumerate(texts)
        if each and index not in file.in_use and not any(map(_CLOCK.match, each))
    ]
    ends = {_TO.sub("", words[i]): i for i in others if _TO.search(words[i])}
    starts = {_FROM.sub("", words[i]): i for i in others if _FROM.search(words[i])}
    pairs = {starts[rest]: ends[rest] for rest in starts.keys() & ends.keys()}
    for index in others:
        name = sheet.header[index]
        if index in pairs:
            yield (
                name,
                [f"{a} - {b}" for a, b in zip(texts[index], texts[pairs[index]], strict=True)],
            )
        elif index not in pairs.values():
            yield name, texts[index]


def _text(cell: Any) -> str:
    return "" if cell is None else re.sub(r"[ T]00:00(:00)?$", "", str(cell))


def _words(header: str) -> str:
    return unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header))


def _respelled(text: str) -> str:
    text = unaccented(text).replace("_", " ")
    for pattern, usual in _RESPELLINGS:
        text = pattern.sub(usual, text)
    return text


def _spoken_of(text: str) -> str | None:
    """The kind of day that a cell clearly mentions, whether or not all of it can be read."""
    text = _respelled(text)
    for named, kind in ((weekday_named, _WEEK), (month_named, _YEAR)):
        words = [word for word in re.findall("[a-z]+", text) if named(word) is not None]
        if len(words) > 1 or any(len(word) > 4 or word == "sat" for word in words):
            return kind
    return _YEAR if _SEASONS.search(text) else None


def _rule(sheet: Sheet, text: str, header: str | None) -> _Rule | None:
    """Read a cell. Its column's `header` tells whether bare numbers are months."""
    if _ALL.fullmatch(unaccented(text)):
        return _Rule(None, ((0, 6),))
    if _FROM.search(header or "") and " - " not in text:  # a start alone does not say how long
        return None
    if span := _dates(sheet, text):
        return _Rule(_YEAR, (span,))
    text, holidays = _HOLIDAYS.subn(" ", _respelled(text))
    text, seasons = _SEASONS.subn(" ", _FILLER.sub(" ", text))
    items = re.findall(r'[^\s,;/&+|().:"\[\]]+', re.sub(r"[\s.]*-\s*", "-", text))
    if holidays and not items:
        return _Rule(None, ())
    is_numbered = bool(re.search(r"month|monat|mois|\bmes", header or ""))

    def month(word: str) -> int | None:
        is_number = is_numbered and re.fullmatch(r"0?[1-9]|1[0-2]", word)
        return int(word) if is_number else month_named(word)

    # Months come first, as `Mar` is also Tuesday in French.
    if months := _spans(items, month):
        return _Rule(_YEAR, tuple((_month_start(a), _month_start(b + 1) - 1) for a, b in months))
    days = _spans(items, weekday_named)
    return _Rule(_WEEK, tuple(days)) if days and not seasons else None


def _spans(items: list[str], number: Callable[[str], int | None]) -> list[tuple[int, int]]:
    """The first and last number of each item such as `mon-fri`, or none if any is unreadable."""
    spans = []
    for item in items:
        start, is_range, end = item.partition("-")
        first, last = number(start), number(end if is_range else start)
        if first is None or last is None:
            return []
        spans.append((first, last))
    return spans


def _month_start(month: int) -> int:
    return dt.date(NO_YEAR + month // 13, (month - 1) % 12 + 1, 1).toordinal()


def _dates(sheet: Sheet, text: str) -> tuple[int, int] | None:
    """A range such as `15 Jun - 30 Sep`, `01.04.-30.09.` or `2025-01-01 - 2025-06-30`."""
    pattern = r" (?:-|to|bis)(?: |$)|\u2013|(?<=[.a-z])-(?=\d\d?[. ])|(?<=\d)-(?=[A-Z])|(?<=\d)\.\."
    ends = [bare_date(end.strip()) for end in re.split(pattern, text)]
    if len(ends) != 2:
        return None
    order = sheet.layout.dates
    if not order and (parts := [p for end in ends if (p := YEAR_LAST.fullmatch(end))]):
        if any(p[2] == "." or int(p[1]) > 12 for p in parts):
            order = "day-first"
        elif any(int(p[3]) > 12 for p in parts):
            order = "month-first"
        else:
            return None
    first, last = (day_of(end, order) for end in ends)
    if first > 366 * 1900:
        last = last if ends[1] else dt.date.max.toordinal()  # a rate that is still in force
        return (int(first), int(last)) if first <= last else None
    if not max(first, last) < 366 * 1900 or np.isnan(last):
        return None
    return int(first), int(last) + (last == _month_start(3) - 2)  # 28 February ends the month


def _numbered_weekdays(header: str, texts: list[str]) -> dict[str, str] | None:
    """Names for the numbers or flags whose meaning is beyond doubt, such as 1-5 beside 6-7."""
    lowered = sorted(text.lower().replace(" ", "") for text in texts)
    if lowered in (["1-5", "6-7"], ["1-5", "6,7"], ["0-4", "5-6"], ["0-4", "5,6"]):
        return dict(zip(sorted(texts), ("weekday", "weekend"), strict=True))
    flagged = re.fullmatch(r"(?:is )?(weekend|weekday)\??", header)
    if flagged and lowered in (["0", "1"], ["false", "true"], ["no", "yes"], ["n", "y"]):
        other = "weekday" if flagged[1] == "weekend" else "weekend"
        return dict(zip(sorted(texts, key=str.lower), (other, flagged[1]), strict=True))
    return None


def _unreadable(file: "Records", column: _Column) -> InputError:
    text = next(text for text, rule in column.rules.items() if rule is None)
    row = next(row for row in np.flatnonzero(file.kept).tolist() if column.texts[row] == text)
    return InputError(
        f"{file.sheet.place(row, column.name)}: the rows differ by {column.kind}, and it is not "
        f"clear which days {repr(text) if text else 'a blank'} means. Write each cell like "
        f"{_EXAMPLES[column.kind]}, or keep one kind of day with --where. If the column is part "
        "of each row's date, name it with --time."
    )


def _refuse_dates(file: "Records") -> None:
    """A weekday beside a date describes that date, and is no rule for other weeks."""
    for name, texts in _other_columns(file):
        dates = {texts[row] for row in np.flatnonzero(file.kept)}
        if len(dates) > 1 and all(day_of(bare_date(d), "day-first") > 366 * 1900 for d in dates):
            raise InputError(
                f"{file.sheet.place(None, name)}: holds dates. Name it with a --time of its own, "
                "before the clock time, or keep one date with --where."
            )
