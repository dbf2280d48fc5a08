"""Which row names a file's columns, if any does, and what a name that a user typed fits.

If a file has no header, name its columns by position, as in `--time 1 --value 3`. evplan sees that
there is no header if the first row holds a time with another time below it, or holds only numbers,
some of them with fractions. In any other case, say so with `--header-row 0`.

A column with a blank header is called `column 1`, `column 2` and so on, by its position. If it
holds the file's only times, it is taken as the time. If just one other unnamed column is left, that
one is the value. In an instance's table, an unnamed first column supplies the ids if no other
column does.

If the headers are themselves numbers, `--value 2` means the column that is headed `2`, and never
the one headed `20`.

If two columns are both headed `Usage`, choose one by its position, as in `--value 'column 3'`.
"""

import re
import statistics
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

UNIT_HEADERS = ("unit", "units", "unitofmeasurement", "unitofmeasure", "uom", "einheit")
"""The plain names of a column that gives the unit of the values beside it."""

_SPACING = re.compile(r"[\s_\-.()\[\]%]")
_UNNAMED = re.compile(r"|index|Unnamed: \d+|column \d+")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
# A date, a clock time, or the seconds or milliseconds since 1970.
_TIME = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d:\d\d|^[12]\d{9}(\d{3})?(\.\d+)?$"
)


def plain(name: object) -> str:
    """A header without its case and spacing."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", str(name)).casefold())


def fits(name: str, header: object) -> bool:
    """Whether a header starts with this name. `2` fits `2 (kW)`, but not `20` or `2.5`."""
    if _NUMBER.fullmatch(name):
        whole = re.match(rf"(column )?{re.escape(name)}(?![.,:/-]?\d)", str(header).strip())
        return bool(whole)
    return bool(start := plain(name)) and plain(header).startswith(start)


def by_position(index: int) -> str:
    """What a column with no name is called."""
    return f"column {index + 1}"


def position_named(name: str) -> int | None:
    """The index that `column 3` means."""
    parts = re.fullmatch(r"column ([1-9][0-9]{0,4})", name)
    return int(parts[1]) - 1 if parts else None


def is_unnamed(header: str) -> bool:
    """Whether a header is blank, or one that pandas or evplan gives to a column with no name."""
    return bool(_UNNAMED.fullmatch(header))


def looks_like_time(cell: Any) -> bool:
    return bool(_TIME.search(str(cell).strip()))


def width(cells: Sequence[Any]) -> int:
    """The count of cells, less the blank ones at the end."""
    filled = (n for n in range(len(cells), 0, -1) if str(cells[n - 1]).strip())
    return next(filled, 0)


class Sought:
    """The names of the columns that a reader wants. With `whole`, a header's start is no match.

    The other columns are read too if `whole` or `keeps_all` is set.
    """

    def __init__(self, names: Collection[str], *, whole: bool, keeps_all: bool = False) -> None:
        self.names = [name for name in dict.fromkeys(names) if plain(name)]
        self.whole = whole
        self.keeps_all = whole or keeps_all
        self.positions = set() if whole else set(map(position_named, self.names))
        self._plain = set(map(plain, self.names))

    def exactly(self, header: object) -> bool:
        return plain(header) in self._plain

    def fitted_by(self, header: object) -> set[str]:
        """The names that this header answers to."""
        if not self.whole:
            return {name for name in self.names if fits(name, header)}
        return {plain(header)} & self._plain

    def keeps(self, header: str) -> bool:
        """Whether a column is worth its memory. In a long log, few are."""
        may_serve = is_unnamed(header) or header == "0" or plain(header) in UNIT_HEADERS
        return self.keeps_all or may_serve or bool(self.fitted_by(header))

    def count_in(self, headers: Collection[Any]) -> int:
        return len(set().union(*map(self.fitted_by, headers)))


def find_header(rows: list[list[Any]], sought: Sought) -> tuple[int, bool]:
    """Where the table starts among these first rows, and whether it starts with a header."""
    is_data = [_is_data(*pair) for pair in zip(rows, [*rows[1:], rows[-1]], strict=True)]
    widths = list(map(width, rows))
    found = [0 if data else sought.count_in(row) for row, data in zip(rows, is_data, strict=True)]
    if max(found):
        scores = list(zip(found, widths, strict=True))
        at = scores.index(max(scores))
        # Among rows of numbers, one that holds the `2` of `--value 2` proves nothing.
        if at == 0 or not (_all_numbers(rows[at]) and _all_numbers(rows[at - 1])):
            return at, True
    usual = max(statistics.multimode(widths))
    wide = next(at for at, each in enumerate(widths) if each >= usual)
    # A header above rows that are too long is still the header; a title is far narrower.
    at = next(at for at in range(wide + 1) if widths[at] > usual / 2)
    return at, not is_data[at]


def _all_numbers(cells: list[Any]) -> bool:
    return all(_NUMBER.fullmatch(str(cell).strip()) for cell in cells[: width(cells)])


def _is_data(cells: list[Any], below: list[Any]) -> bool:
    """A time above a time is no column's name, and nor is a row of numbers with fractions."""
    if _all_numbers(cells) and not all(str(c).strip().isdigit() for c in cells[: width(cells)]):
        return True
    pairs = zip(cells, below, strict=False)
    return any(
        looks_like_time(a) and looks_like_time(b) and _shape(a) == _shape(b) for a, b in pairs
    )


def _shape(cell: Any) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", str(cell).strip()))
