"""A radial feeder, and its AC power flow for many cases at once (equation 8)."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from evplan.core import Bools, Floats, excess
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance
from evplan.models.geography import rows_by_id
from evplan.tables import Fault

_MOST_SWEEPS = 200
_SETTLED_PU = 1e-12
_DENSE_BUSES = 150  # up to here, one dense product is quicker than two sparse ones


@dataclass(frozen=True)
class Flow:
    """Arrays whose last axis is the case. A case that did not converge has meaningless values."""

    voltage_pu: Floats
    branch_kw: Floats
    """At the end nearer the substation."""
    losses_kw: Floats
    converged: Bools


def _trace(data: BilevelAllocationInstance) -> tuple[dict[int, tuple[int, int]], list[int]]:
    """Outwards from the substations: each bus's parent and branch, and the branches left over."""
    buses, touching = rows_by_id(data.buses["bus"]), defaultdict(list)
    for branch, (a, b) in enumerate(data.branches[["from_bus", "to_bus"]].to_numpy()):
        touching[buses[a]].append((buses[b], branch))
        touching[buses[b]].append((buses[a], branch))
    fed_by = {buses[bus]: (-1, -1) for bus in data.substations}
    queue, closing = deque(fed_by), set()
    while queue:
        bus = queue.popleft()
        for other, branch in touching[bus]:
            if other not in fed_by:
                fed_by[other] = bus, branch
                queue.append(other)
            elif branch != fed_by[bus][1]:
                closing.add(branch)
    return fed_by, sorted(closing)


class Feeder:
    """Buses and branches are in the order of their tables. Power is in kVA."""

    def __init__(self, data: BilevelAllocationInstance) -> None:
        from scipy import sparse

        self.buses, self.branches = rows_by_id(data.buses["bus"]), list(data.branch_names())
        self.source_pu = data.substation_pu
        self.branch_limit_kw: Floats = data.branches["max_kw"].fillna(np.inf).to_numpy(float)
        ohms = data.branches["r_ohm"].to_numpy() + 1j * data.branches["x_ohm"].to_numpy()
        self.impedance = ohms / (1000 * data.base_kv**2)
        """Per unit, on a base of 1 kVA."""
        peak_kva = data.buses["load_kw"].to_numpy() + 1j * data.buses["load_kvar"].to_numpy()
        self.base_kva = np.outer(peak_kva, data.hours["load_share"])
        """[bus, hour]: the load before any station is built."""

        paths: dict[int, list[int]] = {}
        self.sending_bus = np.zeros(len(self.branches), dtype=int)
        fed_by = _trace(data)[0]
        self.tree = np.array([(bus, *by) for bus, by in fed_by.items() if by[0] >= 0])
        """(bus, parent, branch), outwards from the substations."""
        for bus, (parent, branch) in fed_by.items():
            paths[bus] = [] if parent < 0 else [*paths[parent], branch]
            if parent >= 0:
                self.sending_bus[branch] = parent
        self.paths = {bus: [self.branches[k] for k in paths[i]] for bus, i in self.buses.items()}
        """By bus id, the names of the branches between it and its substation."""
        at = np.array([(branch, bus) for bus, path in paths.items() for branch in path]).T
        shape = len(self.branches), len(paths)
        self.feeds: Any = sparse.csr_array((np.ones(at.shape[1]), tuple(at)), shape)
        """[branch, bus]: 1 if the bus's power passes through the branch."""
        self._drop = (self.feeds.T * self.impedance).tocsr()
        self._dense = (self._drop @ self.feeds).toarray() if len(paths) <= _DENSE_BUSES else None

    def drop(self, current: Any) -> Any:
        """[bus, case]: the fall in voltage that these currents, by bus, cause."""
        return self._drop @ (self.feeds @ current) if self._dense is None else self._dense @ current

    def solve(self, load_kva: Any) -> Flow:
        """Backward and forward sweeps, for loads of constant power given as [bus, case]."""
        voltage = np.full(load_kva.shape, self.source_pu, dtype=complex)
        moved = np.full(load_kva.shape[1], np.inf)
        with np.errstate(all="ignore"):  # a collapsing case may overflow
            active = slice(None)
            for _ in range(_MOST_SWEEPS):
                before = voltage[:, active]
                after = self.source_pu - self.drop((load_kva[:, active] / before).conj())
                moved[active] = np.abs(after - before).max(axis=0)
                voltage[:, active] = after
                unsettled = moved > _SETTLED_PU
                if not unsettled.any():
                    break
                if unsettled.mean() < 0.2:  # so that one hard case does not hold up the rest
                    active = np.flatnonzero(unsettled)  # type: ignore[assignment]
            converged = moved <= _SETTLED_PU
            voltage[:, ~converged] = self.source_pu
            current = self.feeds @ (load_kva / voltage).conj()
        return Flow(
            voltage_pu=np.abs(voltage),
            branch_kw=(voltage[self.sending_bus] * current.conj()).real,
            losses_kw=self.impedance.real @ np.abs(current) ** 2,
            converged=converged,
        )


def feeder_faults(data: BilevelAllocationInstance) -> Iterator[Fault]:
    """A feeder must be radial and connected, and keep its limits before any station is built."""
    fed_by, closing = _trace(data)
    for row in closing:
        a, b = data.branches.loc[row, "from_bus"], data.branches.loc[row, "to_bus"]
        fault = f"the branch from bus {a!s} to bus {b!s} closes a loop, or joins two substations."
        yield Fault("branches", row, "to_bus", f"{fault} Leave out a branch that is normally open.")
    for bus, row in rows_by_id(data.buses["bus"]).items():
        if row not in fed_by:
            yield Fault("buses", row, "bus", f"no branch joins bus {bus} to a substation. Add one.")
    if closing or len(fed_by) < len(data.buses):
        return
    if not data.min_pu <= data.substation_pu <= data.max_pu:
        fault = f"the voltage at bus {data.substations[0]} is outside min_pu to max_pu."
        yield Fault.of_key("substation_pu", fault)
        return
    yield from _overloaded(data, Feeder(data))


def _overloaded(data: BilevelAllocationInstance, feeder: Feeder) -> Iterator[Fault]:
    flow, hours, buses = feeder.solve(feeder.base_kva), list(data.hours["hour"]), list(feeder.buses)
    before = "before any station is built"
    if not flow.converged.all():
        hour = int(flow.converged.argmin())
        row = int(feeder.drop(feeder.base_kva[:, hour].conj()).real.argmax())
        fault = f"the power flow of hour {hours[hour]} does not converge {before}"
        advice = f"bus {buses[row]} is the weakest. Check the units."
        yield Fault("buses", row, "load_kw", f"{fault}; {advice}")
        return
    outside = excess(data.min_pu, flow.voltage_pu) + excess(flow.voltage_pu, data.max_pu)
    if outside.any():
        row, hour = divmod(int(outside.argmax()), len(hours))
        pu = flow.voltage_pu[row, hour]
        fault = f"bus {buses[row]} is at {pu:.4f} pu in hour {hours[hour]} {before}"
        advice = "Widen min_pu and max_pu, or check the loads."
        yield Fault("buses", row, "load_kw", f"{fault}. {advice}")
    peak_kw = np.abs(flow.branch_kw).max(axis=1)
    for row in np.flatnonzero(excess(peak_kw, feeder.branch_limit_kw)).tolist():
        fault = f"the branch {feeder.branches[row]} carries {peak_kw[row]:,.1f} kW {before}"
        yield Fault("branches", row, "max_kw", f"{fault}. Raise its limit, or check the loads.")
    taken = coincident_kw(data)
    for row in np.flatnonzero(excess(taken, data.buses["max_kw"].fillna(np.inf))).tolist():
        fault = f"bus {buses[row]} has {taken[row]:,.1f} kW connected {before}"
        yield Fault("buses", row, "max_kw", f"{fault}. Raise its limit, or check its load.")


def coincident_kw(data: BilevelAllocationInstance) -> Floats:
    """By bus, the other load that counts against its connection (equation 11)."""
    peak_share = data.hours["load_share"].max()
    return data.simultaneous_rate * data.buses["load_kw"].to_numpy() * peak_share
