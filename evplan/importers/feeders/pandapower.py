"""A network that pandapower's `to_json` saved, as a grid. Each element goes by its index."""

import cmath
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from evplan.core import InputError
from evplan.core.json_text import parse_json
from evplan.importers.feeders.grid import Bus, Grid, Link
from evplan.tables.coordinates import Plane

_POWERS = ("load", "sgen", "gen", "storage", "shunt")
_READ = ("bus", "line", "trafo", "switch", "ext_grid", *_POWERS)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_VARYING = re.compile(r"const_[zi]_([pq]_)?percent")
_NO_LIMIT_KA = 9999  # converted cases write 99999 where they have no rating
_SWITCH_R_OVER_X = 2  # pandapower's default


@dataclass
class _Element:
    """A row of one of the network's tables."""

    source: str
    table: str
    index: str
    cells: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def fault(self, column: str, needed: str) -> InputError:
        given = f"{self.cells[column]!r:.30} is not" if column in self.cells else "missing. Give"
        return InputError(f"{self.source}, {self}, column '{column}': {given} {needed}.")

    def optional(self, column: str) -> float | None:
        value = self.cells.get(column)
        if value is None or value != value:
            return None
        if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e15:
            raise self.fault(column, "a number up to 1e15")
        return float(value)

    def number(self, column: str, default: float | None = None) -> float:
        value = default if (given := self.optional(column)) is None else given
        if value is None:
            raise self.fault(column, "a number")
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) < 1e-9:
            raise self.fault(column, "a number above 0")
        return value

    def flag(self, column: str, default: bool) -> bool:
        if (value := self.cells.get(column)) not in (True, False, None):
            raise self.fault(column, "true or false")
        return default if value is None else bool(value)

    def id(self, column: str) -> str:
        return f"{self.number(column):.15g}"

    def mva(self) -> complex:
        return complex(self.number("p_mw"), self.number("q_mvar", 0)) * self.number("scaling", 1)


def read_pandapower(text: str, grid: Grid) -> None:
    """Fill an empty grid from the JSON of pandapower 2 or 3."""
    net = _unwrapped(parse_json(text, grid.source), grid.source)
    if not isinstance(net, dict) or not isinstance(net.get("bus"), dict):
        raise InputError(f"{grid.source}: is not a network that pandapower's to_json saved.")
    tables = {
        name: _elements(grid.source, name, frame)
        for name, frame in net.items()
        if name in _READ or (isinstance(frame, dict) and frame.get("_class") == "DataFrame")
        if not name.startswith(("res_", "_")) and not name.endswith("geodata")
    }
    grid.rated_by_current = True  # as pandapower's loading_percent is, for transformers too
    _add_buses(grid, tables["bus"])
    _place_buses(grid, net, tables)
    opened = _open_switches(tables.get("switch", []))
    buses = {bus.index for bus in tables.pop("bus")}
    settings = {"f_hz": _unwrapped(net.get("f_hz"), grid.source)}  # a numpy number is wrapped
    hertz = _Element(grid.source, "the", "network", settings).positive("f_hz", 50)
    for element in (element for table in tables.values() for element in table):
        if _is_connected(grid, element, buses, opened):
            _add(grid, element, hertz)
    if any(each.flag("in_service", True) for each in tables.get("controller", [])):
        grid.warnings.append("The controllers were not run: each element is as the file left it.")
    loads = tables.get("load", [])
    if any(load.optional(c) for load in loads for c in load.cells if _VARYING.fullmatch(c)):
        grid.warnings.append("Loads that vary with the voltage were taken as constant power.")


def _unwrapped(node: Any, source: str) -> Any:
    """pandapower wraps each object with its class, and often writes it as JSON within JSON."""
    inner = node.get("_object", node) if isinstance(node, dict) else node
    return parse_json(inner, source) if isinstance(inner, str) else inner


def _elements(source: str, table: str, frame: Any) -> list[_Element]:
    """A table's rows, in the order of their indexes."""
    elements = [_Element(source, table, *row) for row in _rows(f"{source}, table '{table}'", frame)]
    elements.sort(key=lambda element: (len(element.index), element.index))
    if table not in _READ:  # a group has a row for each kind of member, all with one index
        return elements
    for element, following in pairwise(elements):
        if element.index == following.index:
            raise InputError(f"{source}, {element}: the index is repeated. Give each row its own.")
    if table in _POWERS and any("p_kw" in e.cells and "p_mw" not in e.cells for e in elements):
        raise InputError(f"{source}: is from pandapower 1. Open and save it in a later one.")
    return elements


def _rows(place: str, frame: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's index and cells. An index of floats, such as 3.0, names the same rows as 3."""
    match _unwrapped(frame, place):
        case {"columns": list(columns), "index": list(index), "data": list(data)}:
            is_whole = all(isinstance(cells, list) and len(cells) == len(columns) for cells in data)
            if not is_whole or len(index) != len(data):
                raise InputError(f"{place}: a row is damaged.")
            for key, cells in zip(index, data, strict=True):
                yield str(key).removesuffix(".0"), dict(zip(map(str, columns), cells, strict=True))
        case dict(by_column) if all(isinstance(each, dict) for each in by_column.values()):
            rows: dict[str, dict[str, Any]] = {}
            for column, cells in by_column.items():
                for key, cell in cells.items():
                    rows.setdefault(key.removesuffix(".0"), {})[column] = cell
            yield from rows.items()
        case _:
            raise InputError(f"{place}: is not as pandapower saves a table.")


def _add_buses(grid: Grid, buses: list[_Element]) -> None:
    for bus in buses:
        if bus.flag("in_service", True):
            limits = bus.optional("min_vm_pu") or None, bus.optional("max_vm_pu") or None
            name = None if bus.cells.get("name") is None else str(bus.cells["name"])
            grid.buses[bus.index] = Bus(bus.positive("vn_kv"), *limits, name)
        else:
            grid.left_out["buses out of service"] += 1


def _place_buses(grid: Grid, net: dict[str, Any], tables: dict[str, list[_Element]]) -> None:
    """Coordinates may be those of a diagram, so they count only if the lines' lengths fit."""
    given = {bus.index: bus.cells.get("geo") for bus in tables["bus"]}
    with suppress(InputError):  # as pandapower 2 has them
        rows = _rows(grid.source, net.get("bus_geodata"))
        given |= {bus: {"coordinates": [cells.get("x"), cells.get("y")]} for bus, cells in rows}
    places: dict[str, tuple[float, float]] = {}
    for bus, geo in given.items():
        with suppress(InputError, TypeError, KeyError, ValueError):
            lon, lat = map(float, _unwrapped(geo, grid.source)["coordinates"][:2])
            places |= (
                {bus: (round(lon, 7), round(lat, 7))} if abs(lon) <= 180 and abs(lat) < 90 else {}
            )
    detours = []
    for line in tables.get("line", []):
        with suppress(InputError, KeyError):
            ends = np.array([places[line.id("from_bus")], places[line.id("to_bus")]])
            if straight := math.dist(*Plane.around(ends).km(ends)):
                detours.append(line.number("length_km") / straight)
    if detours and 0.8 < np.median(detours) < 3:
        for bus in places.keys() & grid.buses.keys():
            grid.buses[bus].place = places[bus]


def _open_switches(switches: list[_Element]) -> set[str]:
    """The lines, transformers and bus couplers that a switch has opened."""
    opened = set()
    for switch in switches:
        if (kind := switch.cells.get("et")) not in ("b", "l", "t", "t3"):
            raise switch.fault("et", "b, l, t or t3")
        if not switch.flag("closed", True):
            table = {"l": "line", "t": "trafo"}.get(kind)
            opened.add(f"{table} {switch.id('element')}" if table else str(switch))
    return opened


def _is_connected(grid: Grid, element: _Element, buses: set[str], opened: set[str]) -> bool:
    columns = [column for column in _BUS_COLUMNS if column in element.cells]
    if element.table == "switch":
        if element.cells["et"] != "b":
            return False
        columns.append("element")
    elif element.table not in _READ and (not columns or element.table == "measurement"):
        return False  # costs, groups and the like
    elif element.table not in _READ and element.table in grid.without:
        return True  # it is left out whatever its buses are
    for column in columns:
        if element.id(column) not in buses:
            raise element.fault(column, "the index of a bus")
    is_live = all(element.id(column) in grid.buses for column in columns)
    if is_live and element.flag("in_service", True) and str(element) not in opened:
        return True
    grid.left_out[f"of table {element.table}, open or out of service"] += 1
    return False


def _add(grid: Grid, element: _Element, hertz: float) -> None:
    match element.table:
        case "line":
            _add_line(grid, element, hertz)
        case "trafo":
            _add_transformer(grid, element)
        case "switch":
            start, ohms = element.id("bus"), element.number("z_ohm", 0)
            impedance = (
                cmath.rect(ohms, math.atan(1 / _SWITCH_R_OVER_X)) / grid.buses[start].kv ** 2
            )
            grid.links.append(Link(str(element), start, element.id("element"), impedance))
        case "ext_grid" | "gen" if element.flag("slack", element.table == "ext_grid"):
            grid.add_slack(element.id("bus"), element.number("vm_pu"))
        case "gen":
            grid.cannot_hold("generators", f"{element} controls the voltage of its bus")
        case "load" | "storage":
            grid.draw("loads", element.id("bus"), element.mva())
        case "sgen":
            grid.draw("generators", element.id("bus"), -element.mva())
        case "shunt" if not element.flag("step_dependency_table", False):
            kv = grid.buses[bus := element.id("bus")].kv
            steps = element.number("step", 1) * (kv / element.positive("vn_kv", kv)) ** 2
            grid.draw("shunts", bus, element.mva() * steps)
        case table:
            grid.cannot_hold(table, f"there is {element}")


def _add_line(grid: Grid, line: _Element, hertz: float) -> None:
    ends = line.id("from_bus"), line.id("to_bus")
    kv, km, count = grid.buses[ends[0]].kv, line.number("length_km"), line.positive("parallel", 1)
    if not math.isclose(kv, grid.buses[ends[1]].kv, rel_tol=1e-3):
        raise line.fault("to_bus", f"a bus of {kv:g} kV, as its other end is")
    ohms = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * km / count
    ka = line.number("max_i_ka", 0)
    share = line.number("df", 1) * line.number("max_loading_percent", 100) / 100
    max_kva = 1000 * math.sqrt(3) * kv * ka * share * count if 0 < ka < _NO_LIMIT_KA else None
    grid.links.append(Link(str(line), *ends, ohms / kv**2, max_kva or None))  # 0 is no limit
    susceptance = 2 * math.pi * hertz * line.number("c_nf_per_km", 0) * 1e-9
    siemens = complex(line.number("g_us_per_km", 0) * 1e-6, -susceptance) * km * count
    for bus in ends:
        grid.draw("shunts", bus, siemens * kv**2 / 2)


def _add_transformer(grid: Grid, trafo: _Element) -> None:
    ends = trafo.id("hv_bus"), trafo.id("lv_bus")
    high, low = (
        trafo.positive(f"vn_{side}_kv") * _tap(grid, trafo, side) / grid.buses[bus].kv
        for side, bus in zip(("hv", "lv"), ends, strict=True)
    )
    count = trafo.positive("parallel", 1)
    mva = trafo.positive("sn_mva") * count
    z, r = trafo.number("vk_percent") / 100, trafo.number("vkr_percent") / 100
    if not 0 <= r <= z:
        raise trafo.fault("vkr_percent", "a number from 0 to vk_percent")
    impedance = complex(r, math.sqrt(z**2 - r**2)) / mva * low**2
    max_kva = 10 * mva * trafo.number("df", 1) * trafo.number("max_loading_percent", 100)
    shift = trafo.number("shift_degree", 0)
    grid.links.append(Link(str(trafo), *ends, impedance, max_kva or None, high / low, shift))
    iron_mw, idle_mva = (
        trafo.number("pfe_kw", 0) * count / 1000,
        trafo.number("i0_percent", 0) * mva / 100,
    )
    for bus in ends:
        grid.draw("shunts", bus, complex(iron_mw, math.sqrt(max(idle_mva**2 - iron_mw**2, 0))) / 2)


def _tap(grid: Grid, trafo: _Element, side: str) -> float:
    """What the tap changers multiply this side's rated voltage by."""
    factor = 1.0
    for tap in ("tap", "tap2"):
        position, neutral = trafo.optional(f"{tap}_pos"), trafo.optional(f"{tap}_neutral")
        if trafo.cells.get(f"{tap}_side") != side or position is None or position == neutral:
            continue
        if any(trafo.flag(c, False) for c in ("tap_dependency_table", "tap_dependent_impedance")):
            grid.cannot_hold("taps", f"{trafo} takes its tap's effect from a table")
            continue
        # pandapower 3 moves the voltage only for two types, and 2 unless it shifts the phase.
        kind = trafo.cells.get(f"{tap}_changer_type", "Ratio")
        if kind not in ("Ratio", "Symmetrical", None) or trafo.flag(f"{tap}_phase_shifter", False):
            continue
        percent = trafo.optional(f"{tap}_step_percent")
        if neutral is None or percent is None or kind is None:
            needed = {"neutral": neutral, "step_percent": percent, "changer_type": kind}
            blank = " or ".join(f"{tap}_{name}" for name, cell in needed.items() if cell is None)
            grid.warnings.append(
                f"{trafo} has no {blank}, so its {tap}_pos has no effect, as in pandapower."
            )
        elif not grid.leaves_out("taps"):
            angle = math.radians(trafo.number(f"{tap}_step_degree", 0))
            factor *= abs(1 + cmath.rect((position - neutral) * percent / 100, angle))
    if not 0.5 <= factor <= 2:
        raise trafo.fault("tap_pos", "a position within half of the rated voltage")
    return factor
