"""Which way each road link may be driven."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from evplan.core import Bools, InputError
from evplan.tables.header import plain
from evplan.tables.importers.records import Records

# Whether a link runs from its first node to its second, and whether it runs back.
_Ways = tuple[bool, bool]
_FORWARD, _BACKWARD, _BOTH, _CLOSED = (True, False), (False, True), (True, True), (False, False)

_ONE_WAY = ("oneway", "isoneway", "onewayflag", "onewaystreet", "directed", "isdirected", "einbahn")
_TWO_WAY = ("twoway", "istwoway", "bidirectional", "isbidirectional", "bothways")
_VAGUE = ("direction", "dir", "dirtravel", "traveldirection")  # these may hold compass points
_YES = {"true", "yes", "y", "t", "1", "x", "wahr", "ja", "vrai", "oui", "是"}
_NO = {"false", "no", "n", "f", "0", "falsch", "nein", "faux", "non", "否"}
_BLANK = {"", "nan", "none", "null", "na", "<na>"}
_CHANGING = {"reversible", "alternating"}
_NAMED = {
    word: ways
    for ways, words in {
        _FORWARD: "forward forwards ft oneway",
        _BACKWARD: "-1 backward backwards reverse tf",
        _BOTH: "both b twoway bothways reversible alternating",
    }.items()
    for word in words.split()
}


def direction_columns(header: list[str]) -> list[str]:
    """The columns that may say which way a link runs, the likeliest first."""
    known = (*_ONE_WAY, *_TWO_WAY, *_VAGUE)
    names = {name: plain(name).rstrip("?") for name in header}
    return sorted(
        (name for name in header if names[name] in known), key=lambda n: known.index(names[n])
    )


def is_from_osmnx(header: list[str]) -> bool:
    names = set(map(plain, header))
    return {"u", "v"} <= names and bool({"key", "osmid", "reversed"} & names)


def directions(
    file: Records, links: pd.DataFrame, *, one_way: bool, two_way: bool, column: str | None
) -> tuple[Bools, Bools]:
    """Whether each of the kept `links` runs forwards, and whether it runs backwards."""
    if one_way + two_way + bool(column) > 1:
        raise InputError("Give only one of --one-way, --two-way and --direction.")
    every, found = np.ones(len(links), bool), direction_columns(file.sheet.header)
    if one_way or two_way:
        file.summary["Direction"] = "both ways" if two_way else "from the first node to the second"
        if found:
            flag = "--two-way" if two_way else "--one-way"
            file.warnings.append(f"The column '{found[0]}' is not used, because of {flag}.")
        return every, every & two_way
    if found and not column:
        if plain(found[0]) not in _VAGUE or _names_directions(file, found[0]):
            column = found[0]
        else:
            file.warnings.append(
                f"The column '{found[0]}' is not used. If it marks one-way links, name it with "
                "--direction."
            )
    if not column:
        return every, every & _run_both_ways(file, links)
    forward, backward = _stated(file, column)
    both = forward & backward
    file.summary["Direction"] = f"by '{column}': {(forward ^ backward).sum():,} one-way links"
    if is_from_osmnx(file.sheet.header):  # its way back is a row of its own, with its own length
        backward[both] = ~_is_listed_back(links[both])
    return forward, backward


def _run_both_ways(file: Records, links: pd.DataFrame) -> bool:
    """Whether the rows of a table with no column of directions are two-way links."""
    header = file.sheet.header
    shortest = links[links["tail"] != links["head"]].groupby(["tail", "head"], as_index=False).min()
    twice = _is_listed_back(shortest)
    # osmnx adds `from` and `to` when it makes a graph undirected.
    if is_from_osmnx(header) and not {"from", "to"} <= set(header):
        if twice.any():
            file.summary["Direction"] = "from u to v, as osmnx lists them. --two-way adds the rest"
            return False
        file.warnings.append(
            "No link is listed in both directions, as osmnx lists a two-way road, so all were "
            "taken to run both ways. If each row is one direction, add --one-way."
        )
    if twice.any() and not _is_listed_back(shortest, "km").all():
        file.warnings.append(
            f"{twice.sum():,} of the {len(twice):,} links are also listed the other way round, but "
            "every link was taken to run both ways. If each row is one direction, add --one-way. "
            "If not, --two-way says so."
        )
    file.summary["Direction"] = "both ways. --one-way takes each from its first node to its second"
    return True


def _is_listed_back(links: pd.DataFrame, *same: str) -> Bools:
    """Whether each link's reverse has a row too, with the same values in these columns."""
    there, back = (links[[*ends, *same]] for ends in (("tail", "head"), ("head", "tail")))
    return pd.MultiIndex.from_frame(back).isin(pd.MultiIndex.from_frame(there))


def _codes(cell: str | None) -> list[str]:
    """A cell's words. osmnx writes a list such as [False, True] where it has joined ways."""
    parts = re.split("[,;]", (cell or "").casefold()) if cell and cell[0] in "[{(" else [cell or ""]
    return [re.sub(r"[\s'\"\[\]{}()_]|(?<=\w)-|[.,]0+$", "", part.casefold()) for part in parts]


def _names_directions(file: Records, column: str) -> bool:
    codes = {code for cell in set(file.texts(column, "--direction")) for code in _codes(cell)}
    return bool(codes & _NAMED.keys()) and codes <= {*_NAMED, *_BLANK, "0", "1", "f", "t"}


def _stated(file: Records, column: str) -> tuple[Bools, Bools]:
    cells = file.texts(column, "--direction")[file.kept]
    codes = {cell: _codes(cell) for cell in dict.fromkeys(cells)}
    used = Counter(code for cell in cells for code in codes[cell])
    meaning = _meanings(file, column, set(used))
    ways = {}
    for cell, words in codes.items():
        if not meaning.keys() >= set(words):
            row = int(np.flatnonzero(file.kept)[list(cells).index(cell)])
            raise InputError(
                f"{file.sheet.place(row, column)}: {cell!r:.60} does not say which way the link "
                "runs. Write yes for one way, no for both, or -1 for one way backwards."
            )
        ways[cell] = np.all([meaning[word] for word in words], axis=0)
    forward, backward = np.array([ways[cell] for cell in cells]).T
    if used.keys() <= _BLANK:
        file.warnings.append(f"'{column}' is blank throughout, so every link runs both ways.")
    if changing := sum(used[word] for word in _CHANGING):
        file.warnings.append(f"{changing:,} reversible or alternating links were taken as two-way.")
    if closed := int((~forward & ~backward).sum()):
        file.notes.append(f"Left out {closed:,} links that '{column}' closes in both directions.")
    return forward, backward


def _meanings(file: Records, column: str, used: set[str]) -> dict[str, _Ways]:
    """What each code means in this column. F, T and N depend on the codes beside them."""
    name = plain(file.sheet.header[file.index(column, "--direction")]).rstrip("?")
    yes, no = (_BOTH, _FORWARD) if name in _TWO_WAY else (_FORWARD, _BOTH)
    meaning = dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, no) | _NAMED
    meaning |= dict.fromkeys(_BLANK, _BOTH if used.isdisjoint(_YES) else no)
    if used & {"ft", "tf"}:  # ArcGIS
        meaning["n"] = _CLOSED
    if "b" in used:  # Geofabrik's shapefiles, and HERE
        meaning |= {"f": _FORWARD, "t": _BACKWARD}
    elif used & {"f", "t"} and name not in _TWO_WAY:
        file.warnings.append(
            f"In '{column}', T was read as one way and F as both. If they mean to and from the "
            "first node, write -1 for T and yes for F."
        )
    return meaning
