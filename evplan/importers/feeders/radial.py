"""A grid as the tables of bilevel-allocation, and a power flow that checks them.

The tables hold a tree of impedances for each substation.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError, Ints, StrPath, read_text, refuse, suggest
from evplan.core.files import reading
from evplan.importers.feeders.grid import Grid, Link
from evplan.importers.feeders.matpower import read_matpower
from evplan.importers.feeders.pandapower import read_pandapower

_MOST_BYTES = 50_000_000
_KINDS = ("generators", "shunts", "taps")
_MOST_NAMED = 40


@dataclass(frozen=True)
class FeederTables:
    """A feeder, ready for `evplan.load(case, buses=..., branches=..., **keys)`."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    keys: dict[str, Any]
    """`substations`, `base_kv` and `substation_pu`; `min_pu` and `max_pu` if the file has them."""
    left_out: dict[str, int]
    """How many elements were left out, by the reason."""
    warnings: list[str]


def read_feeder(
    file: StrPath,
    *,
    without: Collection[str] = (),
    substations: Collection[str] = (),
    base_kv: float | None = None,
) -> FeederTables:
    """Read a MATPOWER case or pandapower's JSON, without running either.

    `without` names kinds of element to leave out, such as generators, shunts or taps.
    `substations` keeps only what these slack buses feed. Impedances are referred to `base_kv`,
    which is by default the voltage of most buses.
    """
    grid = _read_grid(Path(file), without)
    _keep_substations(grid, substations)
    grid.links = _in_parallel(grid)
    _keep_trees(grid)
    _check_links(grid)
    refuse(grid.faults)
    substation_pu = _substation_pu(grid)
    base_kv = _base_kv(grid, base_kv)
    keys = {"substations": list(grid.slack_pu), "base_kv": base_kv, "substation_pu": substation_pu}
    keys |= _voltage_limits(grid, substation_pu)
    buses, branches = _buses(grid), _branches(grid, base_kv)
    return FeederTables(buses, branches, keys, dict(grid.left_out), grid.warnings)


def _read_grid(path: Path, without: Collection[str]) -> Grid:
    if path.suffix.lower() in (".mat", ".p", ".xlsx"):
        raise InputError(
            f"{path}: this format is not read. Save it with MATPOWER's savecase as a .m file, or "
            "with pandapower's to_json."
        )
    with reading(path, _MOST_BYTES):
        text = read_text(path)
    grid = Grid(str(path), set(without) - {"loads"})
    (read_pandapower if text.lstrip().startswith("{") else read_matpower)(text, grid)
    for kind in without:
        if kind not in _KINDS and f"{kind}, by --without" not in grid.left_out:
            raise InputError(
                f"--without {kind}: {path} has none to leave out. {suggest(kind, _KINDS)}"
            )
    return grid


def _check_links(grid: Grid) -> None:
    for at, link in enumerate(grid.links):
        if min(link.impedance.real, link.impedance.imag) < 0 or not 0.5 <= link.ratio <= 2:
            grid.faults.append(
                f"{grid.source}, {link.name}: a feeder's tables cannot hold a negative resistance "
                "or reactance, or a ratio that is off by more than a factor of 2."
            )
        elif math.isclose(link.ratio, 1):
            continue
        elif grid.slack_pu.keys().isdisjoint((link.start, link.end)):
            grid.cannot_hold("taps", f"{link.name} has a ratio of {link.ratio:.4g} in mid-feeder")
        elif grid.leaves_out("taps"):
            grid.links[at] = replace(link, ratio=1)


def _keep_substations(grid: Grid, chosen: Collection[str]) -> None:
    if not grid.slack_pu:
        raise InputError(
            f"{grid.source}: has no slack bus in service. Give the substation's bus the type 3 in "
            "MATPOWER, or an ext_grid in pandapower."
        )
    if unknown := [bus for bus in chosen if bus not in grid.slack_pu]:
        bus = unknown[0]
        raise InputError(f"--substation {bus}: is not a slack bus. {suggest(bus, grid.slack_pu)}")
    if chosen:
        touching, queue, reached = _touching(grid), list(chosen), set(chosen)
        for bus in queue:
            queue += (beyond := {other for other, _ in touching[bus]} - reached)
            reached |= beyond
        _remove(grid, grid.buses.keys() - reached, "buses of other substations")


def _remove(grid: Grid, buses: Collection[str], why: str) -> None:
    grid.left_out += Counter({why: len(buses)})
    grid.buses = {name: bus for name, bus in grid.buses.items() if name not in buses}
    grid.slack_pu = {name: pu for name, pu in grid.slack_pu.items() if name not in buses}
    grid.links = [link for link in grid.links if link.start not in buses]
    grid.draws = [draw for draw in grid.draws if draw.bus not in buses]


def _in_parallel(grid: Grid) -> list[Link]:
    """Links between the same two buses become one, which is full when the first of them is."""
    groups = defaultdict(list)
    for link in grid.links:
        groups[frozenset((link.start, link.end))].append(link)
    links = []
    for first, *others in groups.values():
        for other in others:
            is_turned = other.start != first.start and (first.ratio, first.shift_degrees) != (1, 0)
            if is_turned or (other.ratio, other.shift_degrees) != (
                first.ratio,
                first.shift_degrees,
            ):
                raise InputError(
                    f"{grid.source}: {first.name} and {other.name} make a loop between buses "
                    f"{first.start} and {first.end}, as their ratios or phase shifts differ."
                )
        links.append(_joined([first, *others]) if others else first)
    return links


def _joined(links: list[Link]) -> Link:
    name = " and ".join(link.name for link in links)
    if shorts := [link for link in links if abs(link.impedance) < 1e-30]:
        return replace(shorts[0], name=name)
    impedance = 1 / sum(1 / link.impedance for link in links)
    limits = [each.max_kva * abs(each.impedance / impedance) for each in links if each.max_kva]
    return replace(links[0], name=name, impedance=impedance, max_kva=min(limits, default=None))


def _touching(grid: Grid) -> dict[str, list[tuple[str, Link]]]:
    touching = defaultdict(list)
    for link in grid.links:
        touching[link.start].append((link.end, link))
        touching[link.end].append((link.start, link))
    return touching


def _trees(grid: Grid) -> dict[str, str | None]:
    """Each bus that is fed, with the bus before it. A loop is refused."""
    touching = _touching(grid)
    fed: dict[str, str | None] = dict.fromkeys(grid.slack_pu)
    queue = list(fed)
    for bus in queue:
        for other, link in touching[bus]:
            if other not in fed:
                fed[other] = bus
                queue.append(other)
            elif other != fed[bus]:
                raise _loop(grid, link, fed)
    return fed


def _loop(grid: Grid, link: Link, fed: dict[str, str | None]) -> InputError:
    def way_back(bus: str) -> list[str]:
        way = [bus]
        while (before := fed[way[-1]]) is not None:
            way.append(before)
        return way

    one, other = way_back(link.start), way_back(link.end)
    kind = "the loop" if one[-1] == other[-1] else "the path between two substations"
    while len(one) > 1 and len(other) > 1 and one[-2] == other[-2]:
        del one[-1], other[-1]
    buses = [*reversed(one), *other]
    if len(buses) > _MOST_NAMED:
        buses[_MOST_NAMED // 2 : -_MOST_NAMED // 2] = ["..."]
    return InputError(
        f"{grid.source}: the network is meshed, and a feeder must be radial. From bus {link.start} "
        f"to bus {link.end}, {link.name} closes {kind} {' - '.join(buses)}. "
        "Open one of its branches, or take it out of service."
    )


def _keep_trees(grid: Grid) -> None:
    fed = _trees(grid)
    if unfed := [bus for bus in grid.buses if bus not in fed]:
        kw = sum(d.kva.real for d in grid.draws if d.kind == "loads" and d.bus not in fed)
        more = ", ..." if len(unfed) > 8 else ""
        grid.warnings.append(
            f"No substation feeds bus {', '.join(unfed[:8])}{more}, so "
            f"{kw:,.1f} kW of load there is left out."
        )
        _remove(grid, set(unfed), "buses that no substation feeds")
    if not grid.links:
        raise InputError(f"{grid.source}: no branch in service leaves a slack bus.")
    if merged := sum(" and " in link.name for link in grid.links):
        grid.warnings.append(f"Parallel branches were joined into one, in {merged:,} places.")


def _substation_pu(grid: Grid) -> float:
    """The tables have no ratios, but one at a substation only changes the voltage that it gives."""
    voltages = {}
    for at, link in enumerate(grid.links):
        ratio = link.ratio
        if link.start in grid.slack_pu:
            voltages[link.name, link.start] = grid.slack_pu[link.start] / ratio
        elif link.end in grid.slack_pu:
            voltages[link.name, link.end] = grid.slack_pu[link.end] * ratio
            grid.links[at] = replace(link, impedance=link.impedance * ratio**2)
    for ((one, a), pu), ((other, b), other_pu) in pairwise(voltages.items()):
        if not math.isclose(pu, other_pu, rel_tol=1e-6):
            cures = ["import one with --substation"] if a != b else []
            if math.isclose(grid.slack_pu[a], grid.slack_pu[b]):
                cures.append("put the taps at neutral with --without taps")
            raise InputError(
                f"{grid.source}: {one} at bus {a} is fed at {pu:.4f} pu, and {other} at bus {b} at "
                f"{other_pu:.4f}, but an instance has one substation_pu. Either "
                f"{', or '.join(['change the file', *cures])}."
            )
    (_, bus), pu = next(iter(voltages.items()))
    if not math.isclose(pu, grid.slack_pu[bus]):
        grid.warnings.append(
            f"substation_pu includes the transformer's ratio: bus {bus} itself is at "
            f"{grid.slack_pu[bus]:g} pu."
        )
    return round(pu, 10)


def _base_kv(grid: Grid, given: float | None) -> float:
    """Per unit, a transformer at its nominal ratio is only an impedance, so one base will do."""
    levels = Counter(bus.kv for name, bus in grid.buses.items() if name not in grid.slack_pu)
    base_kv = levels.most_common(1)[0][0] if given is None else given
    if not 1e-3 <= base_kv <= 1e4:
        raise InputError(
            f"{grid.source}: {base_kv:g} kV is no nominal voltage. Give one with --base-kv."
        )
    if others := sorted({bus.kv for bus in grid.buses.values() if bus.kv > 0} - {base_kv}):
        grid.warnings.append(
            f"Some buses are at {', '.join(f'{kv:g}' for kv in others[:8])} kV. All ohms are "
            f"referred to {base_kv:g} kV, which leaves losses and per-unit voltages as they are."
        )
    return base_kv


def _voltage_limits(grid: Grid, substation_pu: float) -> dict[str, float]:
    """An instance has one pair of limits, so it gets the tightest."""
    limits = {}
    fed = [bus for name, bus in grid.buses.items() if name not in grid.slack_pu]
    for key, tightest in (("min_pu", max), ("max_pu", min)):
        if values := {getattr(bus, key) for bus in fed} - {None}:
            limits[key] = tightest(values)
        if len(values) > 1:
            grid.warnings.append(f"The buses differ in {key}, and the tightest was taken.")
    if not limits.get("min_pu", 0) <= substation_pu <= limits.get("max_pu", math.inf):
        grid.warnings.append("substation_pu is outside min_pu to max_pu. Widen them.")
    return limits


def _buses(grid: Grid) -> pd.DataFrame:
    kva = dict.fromkeys(grid.buses, 0j)
    for draw in grid.draws:
        kva[draw.bus] += draw.kva
    for kind, what in (("generators", "Generators"), ("shunts", "Shunts and line charging")):
        if draws := [draw.kva for draw in grid.draws if draw.kind == kind]:
            grid.warnings.append(
                f"{what} add {sum(draws).real:z,.1f} kW and {sum(draws).imag:z,.1f} kvar to the "
                f"loads, as constant power that load_share scales. --without {kind} omits them."
            )
    loads = [(bus, _tidy(each.real), _tidy(each.imag)) for bus, each in kva.items()]
    table = pd.DataFrame(loads, columns=["bus", "load_kw", "load_kvar"])
    if any(bus.name not in (None, index) for index, bus in grid.buses.items()):
        table["name"] = [bus.name for bus in grid.buses.values()]
    if any(bus.place for bus in grid.buses.values()):
        table[["lon", "lat"]] = [bus.place or (math.nan, math.nan) for bus in grid.buses.values()]
    return table


def _branches(grid: Grid, base_kv: float) -> pd.DataFrame:
    ohms = [link.impedance * base_kv**2 for link in grid.links]
    rows = [
        (link.start, link.end, _tidy(z.real), _tidy(z.imag))
        for link, z in zip(grid.links, ohms, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["from_bus", "to_bus", "r_ohm", "x_ohm"])
    if any(link.max_kva for link in grid.links):
        ratings = [link.max_kva and _tidy(link.max_kva) for link in grid.links]
        table["max_kw"] = table["max_kva"] = ratings
        if grid.rated_by_current:
            table["by_current"] = True
        grid.warnings.append("Each rating is in both max_kva and max_kw. To raise one, raise both.")
    return table


def _tidy(value: float) -> float:
    """Round away what the trip through per unit added."""
    return float(f"{value:z.12g}")


# --------------------------------------------------------------------------------------------------
# One power flow of an imported feeder, in time and memory that grow only as its buses do.


_MOST_SWEEPS = 200
_SETTLED_PU = 1e-10


@dataclass(frozen=True)
class PeakFlow:
    voltage_pu: Floats
    """In the order of the table of buses."""
    losses_kw: float


def peak_flow(feeder: FeederTables) -> PeakFlow | None:
    """Backward and forward sweeps at the listed loads. None if they do not converge."""
    order, feeding, ends = _depth_first(feeder)
    buses, branches, source_pu = feeder.buses, feeder.branches, feeder.keys["substation_pu"]
    kva = (buses["load_kw"].to_numpy() + 1j * buses["load_kvar"].to_numpy())[order]
    ohms = branches["r_ohm"].to_numpy() + 1j * branches["x_ohm"].to_numpy()
    impedance = np.where(feeding < 0, 0, ohms[feeding]) / (1000 * feeder.keys["base_kv"] ** 2)
    voltage = np.full(len(order), source_pu, dtype=complex)
    with np.errstate(all="ignore"):  # a collapsing flow may overflow
        for _ in range(_MOST_SWEEPS):
            # The branch that feeds a bus carries the current of that bus's run,
            drawn = np.append(0, np.cumsum((kva / voltage).conj()))
            current = drawn[ends] - drawn[:-1]
            # and its fall in voltage lasts from the start of the run to the end.
            falls = np.append(impedance * current, 0)
            np.subtract.at(falls, ends, impedance * current)
            before, voltage = voltage, source_pu - np.cumsum(falls[:-1])
            if np.abs(voltage - before).max() <= _SETTLED_PU:
                losses_kw = float(impedance.real @ np.abs(current) ** 2)
                return PeakFlow(np.abs(voltage)[np.argsort(order)], losses_kw)
    return None


def _depth_first(feeder: FeederTables) -> tuple[Ints, Ints, Ints]:
    """The buses' rows, ordered so that each bus starts a run of all those that it feeds.

    With them come the row of each one's feeding branch (-1 at a substation) and its run's end.
    """
    rows = {bus: row for row, bus in enumerate(feeder.buses["bus"])}
    touching = defaultdict(list)
    for branch, (a, b) in enumerate(feeder.branches[["from_bus", "to_bus"]].to_numpy()):
        touching[a].append((b, branch))
        touching[b].append((a, branch))
    order: list[int] = []
    feeding, parents = [], []
    stack = [(bus, -1, -1) for bus in feeder.keys["substations"]]
    while stack:
        bus, fed_by, parent = stack.pop()
        stack += [(other, by, len(order)) for other, by in touching[bus] if by != fed_by]
        order.append(rows[bus])
        feeding.append(fed_by)
        parents.append(parent)
    ends = list(range(1, len(order) + 1))
    for at, parent in reversed(list(enumerate(parents))):
        if parent >= 0:
            ends[parent] = max(ends[parent], ends[at])
    return np.array(order), np.array(feeding), np.array(ends)
