"""A road network as shortest drives from zones to sites."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from evplan.core import Floats, InputError, read_text
from evplan.tables.importers.directions import direction_columns, directions, is_from_osmnx
from evplan.tables.importers.locations import figure, named_unit, open_columns, span, tntp_sheet
from evplan.tables.importers.records import Records
from evplan.tables.importers.snapping import Snapper, node_ids
from evplan.tables.layout import Layout
from evplan.tables.sheet import plain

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
        for name, node in table[~table.isin(nodes)].items():
            raise InputError(
                f"{file.sheet.source}: has no node '{node}' for {kind} '{name}'. "
                f"Give the {kind}s a 'node' column, or give --nodes with their coordinates."
            )
    km = _shortest_paths(links, nodes, zones, sites, network.first_through)
    _summarise_drives(file, km, zones, sites)
    i, j = np.nonzero(np.isfinite(km))
    return pd.DataFrame({"zone": zones.index[i], "site": sites.index[j], "km": km[i, j].round(6)})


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
