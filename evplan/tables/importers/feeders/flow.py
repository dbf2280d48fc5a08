"""One power flow of an imported feeder, in time and memory that grow only as its buses do."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from evplan.core import Floats, Ints
from evplan.tables.importers.feeders.radial import FeederTables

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
