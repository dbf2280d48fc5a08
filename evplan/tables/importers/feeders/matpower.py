"""A MATPOWER case as a grid. Its power is in MW, and its impedances are per unit on `baseMVA`."""

import re

import numpy as np

from evplan.core import InputError
from evplan.tables.importers.feeders.grid import Bus, Grid, Link
from evplan.tables.importers.feeders.matlab import Workspace

_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "dcline": "fbus tbus status",
    "baseMVA": "baseMVA",
}
_MAY_BE_INFINITE = {"area", "Va", "zone", "Qmax", "Qmin", "mBase", "rateA", "rateB", "rateC"}
_PV, _SLACK, _ISOLATED = 2, 3, 4

_Rows = list[dict[str, float]]


def read_matpower(text: str, grid: Grid) -> None:
    """Fill an empty grid from the text of a case file, of version 1 or 2."""
    case = Workspace(text, grid.source)
    buses, generators, branches, dc_lines, base = (_rows(case, n, grid.source) for n in _COLUMNS)
    if len(base) != 1 or base[0]["baseMVA"] < 1e-9:
        raise InputError(f"{grid.source}: baseMVA must be one number above 0.")
    types = _add_buses(grid, buses)
    _add_generators(grid, generators, types)
    for row in buses:
        if row["type"] == _SLACK and _id(row["bus_i"]) not in grid.slack_pu:
            grid.add_slack(_id(row["bus_i"]), row["Vm"])
    _add_branches(grid, branches, types, base[0]["baseMVA"])
    for number, row in enumerate(dc_lines, start=1):
        if row["status"] > 0:
            grid.cannot_hold("dcline", f"row {number} of dcline is a DC line")
    if not case.changed and (unit := re.search(r"%.*?\b(ohms?|kW)\b", text, re.IGNORECASE)):
        grid.warnings.append(
            f"A comment speaks of {unit[1]}, but no line converts anything, so loads were read in "
            "MW and impedances per unit, as MATPOWER would."
        )


def _rows(case: Workspace, name: str, source: str) -> _Rows:
    matrix = case.values.get(f"{case.struct}.{name}", case.values.get(name))
    if matrix is None or not matrix.size:
        if name in ("gen", "dcline"):
            return []
        raise InputError(
            f"{source}: has no {case.struct}.{name}. Give a MATPOWER case, or pandapower's JSON."
        )
    columns = _COLUMNS[name].split()
    if matrix.shape[1] < len(columns):
        raise InputError(
            f"{source}: {name} has {matrix.shape[1]} columns, but needs {', '.join(columns)}."
        )
    for row, at in np.argwhere(~(abs(matrix[:, : len(columns)]) <= 1e15)).tolist():
        if columns[at] not in _MAY_BE_INFINITE:
            raise InputError(
                f"{source}, row {row + 1} of {name}, column {columns[at]}: {matrix[row, at]} is "
                "not a number up to 1e15."
            )
    return [dict(zip(columns, row, strict=False)) for row in matrix.tolist()]


def _id(number: float) -> str:
    return f"{number:.15g}"


def _add_buses(grid: Grid, rows: _Rows) -> dict[str, float]:
    """Gives each bus's type, also of those that are isolated."""
    types: dict[str, float] = {}
    for number, row in enumerate(rows, start=1):
        bus, place = _id(row["bus_i"]), f"{grid.source}, row {number} of bus"
        if bus in types:
            raise InputError(f"{place}: bus {bus} is repeated. Give each its own number.")
        if row["type"] not in (1, _PV, _SLACK, _ISOLATED):
            raise InputError(f"{place}, column type: {row['type']:g} is not 1, 2, 3 or 4.")
        types[bus] = row["type"]
        if row["type"] == _ISOLATED:
            grid.left_out["buses out of service"] += 1
            continue
        grid.buses[bus] = Bus(row["baseKV"], row["Vmin"] or None, row["Vmax"] or None)
        grid.draw("loads", bus, complex(row["Pd"], row["Qd"]))
        grid.draw("shunts", bus, complex(row["Gs"], -row["Bs"]))
    return types


def _known(grid: Grid, number: float, types: dict[str, float], place: str) -> str:
    if (bus := _id(number)) not in types:
        raise InputError(f"{grid.source}, {place}: there is no bus {bus}.")
    return bus


def _add_generators(grid: Grid, rows: _Rows, types: dict[str, float]) -> None:
    for number, row in enumerate(rows, start=1):
        bus = _known(grid, row["bus"], types, f"row {number} of gen")
        if row["status"] <= 0 or types[bus] == _ISOLATED:
            grid.left_out["generators out of service"] += 1
        elif types[bus] == _SLACK:
            grid.add_slack(bus, row["Vg"])
        elif types[bus] == _PV:
            grid.cannot_hold("generators", f"the generator at bus {bus} controls its voltage")
        else:
            grid.draw("generators", bus, -complex(row["Pg"], row["Qg"]))


def _add_branches(grid: Grid, rows: _Rows, types: dict[str, float], base_mva: float) -> None:
    for number, row in enumerate(rows, start=1):
        name = f"row {number} of branch"
        start, end = (_known(grid, row[side], types, name) for side in ("fbus", "tbus"))
        if row["status"] not in (0, 1):
            raise InputError(f"{grid.source}, {name}: the status {row['status']:g} is not 0 or 1.")
        if not row["status"] or _ISOLATED in (types[start], types[end]):
            grid.left_out["branches open or out of service"] += 1
            continue
        impedance = complex(row["r"], row["x"]) / base_mva
        max_kva = 1000 * row["rateA"] if 0 < row["rateA"] < 1e9 else None
        ratio = row["ratio"] or 1
        grid.links.append(Link(name, start, end, impedance, max_kva, ratio, row["angle"]))
        for bus in (start, end):
            grid.draw("shunts", bus, -0.5j * row["b"] * base_mva)
