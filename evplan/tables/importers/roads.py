"""A road network as shortest drives from zones to sites."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from evplan.core import Floats, InputError, read_text
from evplan.tables.coordinates import Plane
from evplan.tables.importers.records import Records
from evplan.tables.layout import Layout
from evplan.tables.sheet import Sheet, from_file, plain

_MOST_PAIRS = 2_000_000
_BATCH = 5_000_000  # distances held at once


@dataclass
class Network:
    """A file of road links, with what a TNTP file says about its nodes."""

    links: Records
    zones: list[str] = field(default_factory=list)  # the nodes that the file calls zones
    first_through: int = 0  # no path passes through a node numbered below this


def read_tntp(layout: Layout) -> Network:
    """The format of the Transportation Networks for Research collection."""
    text = read_text(layout.file)
    stated = {name: int(value) for name, value in re.findall(r"<([A-Z ]+)>\s*(\d{1,7})\b", text)}
    sheet = Sheet(str(layout.file), layout, ["from", "to", "capacity", "length"], [[], [], [], []])
    for number, line in enumerate(text.splitlines(), start=1):
        if (cells := line.replace(";", " ").split()) and cells[0][0] not in "<~":
            sheet.labels.append(number)
            for column, cell in zip(sheet.columns, [*cells, None, None, None], strict=False):
                column.append(cell)
    if unit := re.search(r"length \((ft|miles|km|m)\)", text, re.IGNORECASE):
        sheet.header[3] = unit[0]
    zones = [str(node) for node in range(1, stated.get("NUMBER OF ZONES", 0) + 1)]
    return Network(Records(sheet), zones, stated.get("FIRST THRU NODE", 0))


def _places(file: Path, key: str, nodes: Path | None, notes: list[str]) -> "pd.Series[str]":
    """Each place's node: its `node` column, or the nearest of `nodes`, or else its own id."""
    table = Records(from_file(Layout(file=file), [key, "zone", "node"]))
    header = set(map(plain, table.sheet.header))
    ids = table.texts(key if key in header or "zone" not in header else "zone", f"a '{key}' header")
    if "node" in header or nodes is None:
        return pd.Series(table.texts("node", "") if "node" in header else ids, ids)
    junctions = Records.open(Layout(file=nodes), "node", "lon", "lat")
    known, wanted = _degrees(junctions), _degrees(table)
    plane = Plane.around(known)
    km, nearest = KDTree(plane.km(known)).query(plane.km(wanted))
    notes.append(f"Moved each {key} to its nearest node, {km.max():.2f} km at most.")
    return pd.Series(junctions.texts("node", "a 'node' header")[nearest], ids)


def distances(
    network: Network,
    links: pd.DataFrame,
    zones_file: Path | None,
    sites_file: Path | None,
    nodes_file: Path | None,
) -> pd.DataFrame:
    """The shortest drive from each zone to each site. Without a file, the nodes are the places."""
    every = network.zones or list(dict.fromkeys([*links["tail"], *links["head"]]))
    notes, zones = network.links.notes, pd.Series(every, every)
    zones = _places(zones_file, "zone", nodes_file, notes) if zones_file else zones
    sites = _places(sites_file, "site", nodes_file, notes) if sites_file else zones
    source = network.links.sheet.source
    if len(zones) * len(sites) > _MOST_PAIRS:
        raise InputError(
            f"{source}: {len(zones):,} zones by {len(sites):,} sites is past the limit of "
            f"{_MOST_PAIRS:,} pairs. Give shorter tables with --zones and --sites."
        )
    nodes = pd.Index(pd.unique(pd.concat([links["tail"], links["head"]])))
    for kind, table in (("zone", zones), ("site", sites)):
        for name, node in table[~table.isin(nodes)].items():
            raise InputError(
                f"{source}: has no node '{node}' for {kind} '{name}'. "
                f"Give the {kind}s a 'node' column, or give --nodes with their lon and lat."
            )
    # A node that cannot be passed through is split in two: one to enter, and one to leave.
    closed = pd.to_numeric(nodes, errors="coerce") < (network.first_through or -np.inf)
    way_out = np.arange(len(nodes)) + len(nodes) * closed
    shortest = links.groupby(["tail", "head"], as_index=False).min()
    tail, head = (nodes.get_indexer(pd.Index(shortest[end])) for end in ("tail", "head"))
    graph = csr_array((shortest["km"], (way_out[tail], head)), shape=(2 * len(nodes),) * 2)
    start, end = (nodes.get_indexer(pd.Index(each)) for each in (zones, sites))
    batches = np.array_split(start, len(start) * 2 * len(nodes) // _BATCH + 1)
    km = np.vstack([dijkstra(graph, indices=way_out[b])[:, end] for b in batches if len(b)])
    km[start[:, None] == end] = 0
    if cut_off := int(np.isinf(km).sum()):
        notes.append(f"Left out {cut_off:,} pairs with no path, which forbids them.")
    i, j = np.nonzero(np.isfinite(km))
    return pd.DataFrame({"zone": zones.index[i], "site": sites.index[j], "km": km[i, j].round(6)})


def read_links(
    file: Records, ends: tuple[str, str], length: str, unit: str | None, *, one_way: bool
) -> pd.DataFrame:
    """The usable links, as a table of `tail`, `head` and `km` with a row for each direction."""
    tail, head = file.texts(ends[0], "--from"), file.texts(ends[1], "--to")
    km = file.measured(length, "--length", "km", unit)
    file.drop(pd.isna(tail) | pd.isna(head), "an end is missing")
    file.drop(~(km >= 0), "no length, or a negative one")
    links = pd.DataFrame({"tail": tail, "head": head, "km": km})[file.kept]
    if one_way:
        return links
    file.notes.append("Took each link as running both ways. --one-way does not.")
    return pd.concat([links, links.rename(columns={"tail": "head", "head": "tail"})])


def _degrees(table: Records) -> Floats:
    degrees = np.column_stack(table.numbers(("lon", "that header"), ("lat", "that header")))
    for row in np.flatnonzero(~(abs(degrees) <= (180, 90)).all(axis=1)).tolist():
        raise InputError(f"{table.sheet.place(row, 'lon')}: lon and lat are needed, in degrees.")
    return degrees
