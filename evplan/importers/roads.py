"""A road network as shortest drives from zones to sites.

In a column such as `oneway`, a cell says which way its link runs:

- `yes`, `true`, `1`, `forward`, `FT`: from its first node to its second.
- `-1`, `reverse`, `backward`, `TF`: from its second node to its first.
- `no`, `false`, `0`, `both`, or blank: both ways.
- `reversible`, `alternating`: both ways, with a warning.
- `F`, `T`, `B`: forwards, backwards and both ways. If the column has no `B`, then `F` and `T` mean
  false and true, with a warning.
- `N`, in a column with `FT` or `TF`: neither way.
- A list, such as `[False, True]`: only in the directions that every item allows.

Without such a column, links run both ways, except in TNTP files, and in osmnx files that list some
link in both directions. Any other file that does so may mean that the rest are one-way. If that
could change a drive, you get a warning: add `--one-way` if each row is one direction, or else
`--two-way`. Either flag overrides a column.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from evplan.core import Bools, Floats, InputError, read_text
from evplan.importers.locations import figure, named_unit, open_columns, span, tntp_sheet
from evplan.importers.records import Records
from evplan.importers.snapping import Snapper, node_ids
from evplan.tables.coordinates import DEGREES, KM, end_columns
from evplan.tables.header import plain
from evplan.tables.schema import Layout

# --------------------------------------------------------------------------------------------------
# Which way each road link may be driven.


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


# --------------------------------------------------------------------------------------------------
# The network, and the drives on it.


_MOST_PAIRS = 2_000_000
_BATCH = 5_000_000  # distances held at once
_SHORT_LINK_KM, _LONG_LINK_KM = 0.005, 60  # what the median link of a real network lies between
_ENDS = (
    ("from", "to"),
    ("u", "v"),
    ("source", "target"),
    ("fromnodeid", "tonodeid"),
    ("initnode", "termnode"),
    ("startnode", "endnode"),
)


@dataclass
class Network:
    """A file of road links, with what a TNTP file says about its nodes."""

    links: Records
    zones: list[str] = field(default_factory=list)  # the nodes that the file calls zones
    first_through: int = 0  # no path passes through a node numbered below this
    is_directed: bool = False  # whether the format lists each direction as a link


def read_tntp(layout: Layout) -> Network:
    """The format of the Transportation Networks for Research collection."""
    text = read_text(layout.file)
    stated = {name: int(value) for name, value in re.findall(r"<([A-Z ]+)>\s*(\d{1,7})\b", text)}
    sheet = tntp_sheet(layout, text, ["from", "to", "capacity", "length"])
    if unit := re.search(r"length \((ft|miles|km|m)\)", text, re.IGNORECASE):
        sheet.header[3] = unit[0]
    zones = [str(node) for node in range(1, stated.get("NUMBER OF ZONES", 0) + 1)]
    return Network(Records(sheet), zones, stated.get("FIRST THRU NODE", 0), is_directed=True)


def open_network(
    layout: Layout, ends: tuple[str | None, str | None], length: str, direction: str | None
) -> tuple[Network, tuple[str, str]]:
    """A table of links or a TNTP file, and its columns of ends, which are sought if not named."""
    tail, head = ends[0] or "from", ends[1] or "to"
    if layout.file.suffix.lower() == ".tntp":
        return read_tntp(layout), (tail, head)

    def found(header: list[str]) -> tuple[str, str]:
        names = set(map(plain, header))
        usual = (pair for pair in _ENDS if not any(ends) and set(pair) <= names)
        return next(usual, (tail, head))

    sought = [tail, head, length, direction, "oneway"]
    file = open_columns(layout, sought, lambda header: [*found(header), *direction_columns(header)])
    return Network(file), found(file.sheet.header)


def read_links(
    file: Records,
    ends: tuple[str, str],
    length: str,
    unit: str | None,
    *,
    one_way: bool,
    two_way: bool = False,
    direction: str | None = None,
) -> pd.DataFrame:
    """The usable links, as a table of `tail`, `head` and `km` with a row for each direction."""
    named = (ends[0], "--from"), (ends[1], "--to"), (length, "--length")
    headers = [file.sheet.header[file.index(*each)] for each in named]
    if len(set(headers)) < len(headers):
        raise InputError("--from, --to and --length must name three different columns.")
    tail, head = (node_ids(file, *each) for each in named[:2])
    is_metres = is_from_osmnx(file.sheet.header) and headers[2] == "length"
    if headers[:2] == ["u", "v"] and {"from", "to"} <= set(file.sheet.header):
        file.warnings.append("In an undirected graph of osmnx, one-way links run by from and to.")
    unit = unit or ("m" if is_metres else None)
    for row, cell in enumerate(file.texts(*named[2])):
        if cell and cell.startswith("["):
            raise InputError(
                f"{file.sheet.place(row, headers[2])}: {cell!r:.60} is a list. "
                "Give the whole link's length as one number."
            )
    scale = file.factor(*named[2], "km", unit)
    km = scale * file.numbers(named[2])[0]
    file.drop(pd.isna(tail) | pd.isna(head), "an end is missing")
    file.drop(~(km >= 0), "no length, or a negative one")
    links = pd.DataFrame({"tail": tail, "head": head, "km": km})[file.kept]
    file.summary["Columns"] = "from '{}' to '{}', with '{}'".format(*headers) + (
        " in km" if scale == 1 else f" times {scale:g} as km"
    )
    _summarise_links(file, links["km"].to_numpy())
    forward, backward = directions(file, links, one_way=one_way, two_way=two_way, column=direction)
    if not (forward | backward).any():
        raise InputError(f"{file.sheet.source}: every link is closed in both directions.")
    back = links[backward].rename(columns={"tail": "head", "head": "tail"})
    return pd.concat([links[forward], back])


def _summarise_links(file: Records, km: Floats) -> None:
    file.summary["Links"] = f"{len(km):,}, of {span(km, 'km')}, {figure(km.sum())} km in all"
    if not _SHORT_LINK_KM <= (usual := float(np.median(km))) <= _LONG_LINK_KM:
        likely = "metres" if usual > _LONG_LINK_KM else "a larger unit"
        file.warnings.append(
            f"A link is typically {figure(usual)} km long. If the lengths are in {likely}, "
            "set --unit."
        )
    if dropped := len(file.kept) - len(km):
        file.warnings.append(f"Drives may be too long without the {dropped:,} dropped links.")


def distances(
    network: Network,
    links: pd.DataFrame,
    zones_file: Path | None,
    sites_file: Path | None,
    nodes_file: Path | None,
    *,
    xy_unit: str | None = None,
    snap_km: float | None = None,
) -> pd.DataFrame:
    """The shortest drive from each zone to each site. Without a file, the nodes are the places."""
    if not nodes_file and (xy_unit or snap_km is not None):
        raise InputError("--xy-unit and --snap-km need --nodes.")
    file, nodes = network.links, pd.Index(pd.unique(pd.concat([links["tail"], links["head"]])))
    snapper = Snapper(file, links, nodes_file, named_unit(xy_unit, "--xy-unit"), snap_km)
    every = network.zones or list(nodes)
    zones = snapper.nodes_of(zones_file, "zone") if zones_file else pd.Series(every, every)
    sites = snapper.nodes_of(sites_file, "site") if sites_file else zones
    if len(zones) * len(sites) > _MOST_PAIRS:
        raise InputError(
            f"{file.sheet.source}: {len(zones):,} zones by {len(sites):,} sites is past the limit "
            f"of {_MOST_PAIRS:,} pairs. Give shorter tables with --zones and --sites."
        )
    for kind, table in (("zone", zones), ("site", sites)):
        if not (unknown := table[~table.isin(nodes)]).empty:
            name, node = unknown.index[0], unknown.iloc[0]
            raise InputError(
                f"{file.sheet.source}: has no node '{node}' for {kind} '{name}'. "
                f"Give the {kind}s a 'node' column, or give --nodes with their coordinates."
            )
    km = _shortest_paths(links, nodes, zones, sites, network.first_through)
    _summarise_drives(file, km, zones, sites)
    i, j = np.nonzero(np.isfinite(km))
    return pd.DataFrame({"zone": zones.index[i], "site": sites.index[j], "km": km[i, j].round(6)})


def road_map(
    network: Network, links: pd.DataFrame, nodes_file: Path, xy_unit: str | None = None
) -> pd.DataFrame:
    """The `roads` table, for a report's maps: a straight line for each pair of linked nodes."""
    quiet = Records(network.links.sheet)  # `distances` has reported on the nodes already
    nodes = Snapper(quiet, links, nodes_file, named_unit(xy_unit, "--xy-unit"), None).maps[0]
    axes, places = (DEGREES, nodes.plane.degrees(nodes.km)) if nodes.plane else (KM, nodes.km)
    ends = [pd.Index(nodes.ids).get_indexer(pd.Index(links[end])) for end in ("tail", "head")]
    pairs = np.unique(np.sort(ends, axis=0).T, axis=0)
    lines = places[pairs[pairs[:, 0] >= 0]].reshape(-1, 4).round(6)
    table = pd.DataFrame(lines, columns=end_columns(axes))
    table.insert(0, "road", np.arange(1, len(table) + 1))
    return table


def _shortest_paths(
    links: pd.DataFrame,
    nodes: "pd.Index[str]",
    zones: "pd.Series[str]",
    sites: "pd.Series[str]",
    first_through: int,
) -> Floats:
    """[zone, site]: the km between their nodes, or infinity."""
    # A node that cannot be passed through is split in two: one to enter, and one to leave.
    closed = pd.to_numeric(nodes.to_numpy(), errors="coerce") < (first_through or -np.inf)
    way_out = np.arange(len(nodes)) + len(nodes) * closed
    shortest = links.groupby(["tail", "head"], as_index=False).min()
    tail, head = (nodes.get_indexer(pd.Index(shortest[end])) for end in ("tail", "head"))
    arcs = np.array([way_out[tail], head], np.int32)  # scipy takes 64 bits only from 1.15
    graph = csr_array((shortest["km"], tuple(arcs)), shape=(2 * len(nodes),) * 2)
    start, end = (nodes.get_indexer(pd.Index(each)) for each in (zones, sites))
    batches = np.array_split(start, len(start) * 2 * len(nodes) // _BATCH + 1)
    km = np.vstack([dijkstra(graph, indices=way_out[b])[:, end] for b in batches if len(b)])
    km[start[:, None] == end] = 0
    return km


def _summarise_drives(
    file: Records, km: Floats, zones: "pd.Series[str]", sites: "pd.Series[str]"
) -> None:
    has_path = np.isfinite(km)
    if not has_path.any():
        raise InputError(
            f"{file.sheet.source}: no path leads from any zone to any site. Check that the links "
            "join up, and which way they run."
        )
    file.summary["Drives"] = (
        f"{has_path.sum():,} from {len(zones):,} zones to {len(sites):,} sites, of "
        f"{span(km[has_path], 'km')}, {figure(km[has_path].mean())} km on average"
    )
    if cut_off := int((~has_path).sum()):
        file.notes.append(f"Left out {cut_off:,} pairs with no path, which forbids them.")
        file.warnings.append(
            f"{cut_off / km.size:.1%} of the pairs have no path, such as zone "
            f"'{zones.index[np.argwhere(~has_path)[0, 0]]}' to site "
            f"'{sites.index[np.argwhere(~has_path)[0, 1]]}'. Check for gaps and one-way dead ends."
        )
    elif km.size > 1 and not km.any():
        file.warnings.append("Every drive is 0 km. Check that the roads cover the places.")
