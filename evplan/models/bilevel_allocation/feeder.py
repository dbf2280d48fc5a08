"""A radial feeder, its AC power flow for many cases at once (equation 8), and its limits."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evplan.core import Bools, Floats, Ints, excess
from evplan.models.toolkit.geography import rows_by_id
from evplan.tables import Fault

if TYPE_CHECKING:
    from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance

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
    branch_kva: Floats
    """At the same end. For a branch that is rated by current, over any voltage below 1 pu."""


class Rating(NamedTuple):
    """One column of limits on the branches, and what a power flow makes them carry."""

    column: str
    unit: str
    carried: Floats
    limit: Floats
    """By branch, with further axes of length 1 to match `carried`."""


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
        self.branch_limit_kw = data.branch_ratings("max_kw")
        self.branch_limit_kva = data.branch_ratings("max_kva")
        by_current = data.branches.get("by_current", [False] * len(self.branches))
        self.by_current: Bools = np.array(by_current, bool)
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

    def heads(self) -> Ints:
        """By bus, the first bus past the substation on its way. Feeders differ in this head."""
        heads, fed = np.arange(len(self.buses)), set(self.tree[:, 0].tolist())
        for bus, parent, _ in self.tree.tolist():
            heads[bus] = heads[parent] if parent in fed else bus
        return heads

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
        voltage_pu, sent = np.abs(voltage), voltage[self.sending_bus] * current.conj()
        kva = np.abs(sent)
        kva[self.by_current] /= voltage_pu[self.sending_bus[self.by_current]].clip(max=1)
        return Flow(
            voltage_pu=voltage_pu,
            branch_kw=sent.real,
            losses_kw=self.impedance.real @ np.abs(current) ** 2,
            converged=converged,
            branch_kva=kva,
        )

    def ratings(self, flow: Flow) -> list[Rating]:
        """The limits in kW, and those in kVA if there are any."""
        shape = -1, *[1] * (flow.branch_kw.ndim - 1)
        power = Rating("max_kw", "kW", np.abs(flow.branch_kw), self.branch_limit_kw.reshape(shape))
        apparent = Rating("max_kva", "kVA", flow.branch_kva, self.branch_limit_kva.reshape(shape))
        return [power, apparent] if np.isfinite(apparent.limit).any() else [power]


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
    for column, unit, carried, limit in feeder.ratings(flow):
        for row in np.flatnonzero(excess(carried, limit).any(axis=1)).tolist():
            fault = f"the branch {feeder.branches[row]} carries {carried[row].max():,.1f} {unit}"
            advice = "Raise its limit, or check the loads."
            yield Fault("branches", row, column, f"{fault} {before}. {advice}")
    taken = coincident_kw(data)
    for row in np.flatnonzero(excess(taken, data.buses["max_kw"].fillna(np.inf))).tolist():
        fault = f"bus {buses[row]} has {taken[row]:,.1f} kW connected {before}"
        yield Fault("buses", row, "max_kw", f"{fault}. Raise its limit, or check its load.")


def coincident_kw(data: BilevelAllocationInstance) -> Floats:
    """By bus, the other load that counts against its connection (equation 11)."""
    peak_share = data.hours["load_share"].max()
    return data.simultaneous_rate * data.buses["load_kw"].to_numpy() * peak_share


# --------------------------------------------------------------------------------------------------
# What stations do to the feeder: in a full AC power flow, and linearised.


_STEP = 1e-3  # of a set, for central differences


class Limit(NamedTuple):
    """`sum(per_set * sets) <= room`."""

    per_set: Floats
    room: float


def _room_kw(base_kva: Any, limit_kva: Floats, kvar_per_kw: float) -> Floats:
    """The charging that takes a flow without losses to its limit on apparent power.

    Losses could cancel a part of the flow that runs backwards, so such a part counts as 0.
    """
    kw, kvar, k = base_kva.real, base_kva.imag, kvar_per_kw
    with np.errstate(all="ignore"):
        along = (kw + k * kvar) / (1 + k**2)
        both = np.sqrt(along**2 + (limit_kva**2 - np.abs(base_kva) ** 2) / (1 + k**2)) - along
        one = np.minimum(limit_kva - kw, (limit_kva - kvar) / k if k else np.inf)
        return np.where((kw + both >= 0) & (kvar + k * both >= 0), both, one)


class Grid:
    """The feeder with stations on it. `sets` is [plan, site], unless a method says otherwise."""

    def __init__(self, data: BilevelAllocationInstance) -> None:
        self.data, self.feeder = data, Feeder(data)
        self.share: Floats = data.hours["charging_share"].to_numpy(float)
        self.at_bus = np.zeros((len(data.buses), len(data.sites)))
        """[bus, site]: 1 where the site is connected."""
        self.at_bus[data.sites["bus"].map(self.feeder.buses), np.arange(len(data.sites))] = 1
        kvar_per_kw = math.tan(math.acos(data.power_factor))
        self.set_kva = data.set_kw / data.efficiency * (1 + 1j * kvar_per_kw)
        self.bus_room_kw = data.buses["max_kw"].fillna(np.inf).to_numpy() - coincident_kw(data)
        self.only_draws = bool((data.buses[["load_kw", "load_kvar"]] >= 0).to_numpy().all())
        """Whether no bus generates. Then voltages fall and flows rise convexly with the sets."""

    def hardest_hours(self) -> Ints:
        """A plan that keeps the limits in these hours keeps them in all."""
        loads = np.column_stack([self.share, self.data.hours["load_share"]])
        loads, hours = np.unique(loads, axis=0, return_index=True)
        beaten = (loads[:, None] <= loads).all(axis=2).sum(axis=1) > 1
        return hours[~beaten] if self.only_draws else hours

    def flow(self, sets: Floats) -> Flow:
        """Every hour of every plan, with the last axes [hour, plan]."""
        added = self.set_kva * (self.at_bus @ sets.T)[:, None] * self.share[:, None]
        load = self.feeder.base_kva[:, :, None] + added
        flat = self.feeder.solve(load.reshape(len(load), -1))
        parts = vars(flat).values()
        return Flow(*(part.reshape(*part.shape[:-1], *load.shape[1:]) for part in parts))

    def excesses(self, sets: Floats, flow: Flow) -> dict[str, Floats]:
        """How far each limit is broken, by constraint name, with the plan as the last axis."""
        data, ratings = self.data, self.feeder.ratings(flow)
        overload = reduce(np.maximum, (excess(each.carried, each.limit) for each in ratings))
        return {
            "bus_capacity": excess(data.set_kw * self.at_bus @ sets.T, self.bus_room_kw[:, None]),
            "power_flow": 1.0 - flow.converged,
            "min_voltage": excess(data.min_pu, flow.voltage_pu),
            "max_voltage": excess(flow.voltage_pu, data.max_pu),
            "branch_capacity": overload * flow.converged,
        }

    def linear_voltage_limits(self) -> dict[str, Limit]:
        """LinDistFlow leaves out the losses, so its voltages are never below the true ones."""
        data, feeder = self.data, self.feeder
        room = data.substation_pu**2 - data.min_pu**2 - 2 * feeder.drop(feeder.base_kva.conj()).real
        per_set = 2 * feeder.drop((self.set_kva * self.at_bus).conj()).real
        return self._tightest_hours(list(feeder.buses), per_set, room)

    def linear_branch_limits(self) -> dict[str, Limit]:
        """LinDistFlow's branch flows are likewise never above the true ones."""
        feeder = self.feeder
        base = feeder.feeds @ feeder.base_kva
        room = np.minimum(
            feeder.branch_limit_kw[:, None] - base.real,
            _room_kw(base, feeder.branch_limit_kva[:, None], self.set_kva.imag / self.set_kva.real),
        )
        per_set = feeder.feeds @ self.at_bus * self.set_kva.real
        return self._tightest_hours(feeder.branches, per_set, room)

    def linear_limits(self) -> tuple[Floats, Floats]:
        """All the linearised limits and the connections, as `per_set[limit, site]` and `room`."""
        connections = map(Limit, self.at_bus * self.data.set_kw, self.bus_room_kw)
        limits = *self.linear_voltage_limits().values(), *self.linear_branch_limits().values()
        per_set, room = map(np.array, zip(*connections, *limits, strict=True))
        return per_set, room

    def most_sets(self) -> Floats:
        """By site, what the linearised limits allow if no other site has any."""
        per_set, room = self.linear_limits()
        most = np.divide(room[:, None], per_set, out=per_set + np.inf, where=per_set > 0)
        return np.floor(most.min(axis=0) + 1e-4)

    def _tightest_hours(self, names: list[str], per_set: Floats, room: Floats) -> dict[str, Limit]:
        """Each limit in its tightest hour, which implies the others, if any plan can reach it."""
        charging = self.share > 0
        least = (room[:, charging] / self.share[charging]).min(axis=1, initial=np.inf)
        reachable = per_set @ self.data.sites["max_sets"].to_numpy() > least
        return {names[i]: Limit(per_set[i], float(least[i])) for i in np.flatnonzero(reachable)}

    def tangents(self, sets: Floats, most: int = 5, sites: Ints | None = None) -> Iterator[Limit]:
        """For one plan, the worst broken AC limits, linearised there. Valid if loads only draw.

        It is quicker if told the only `sites` that are on the feeders with such a limit.
        """
        varied = np.eye(len(sets))[slice(None) if sites is None else sites]
        steps = _STEP * varied
        flow = self.flow(np.vstack([sets, sets + steps, sets - steps]))
        solved = flow.converged.all(axis=1)
        rated = np.isfinite(self.feeder.branch_limit_kva)
        kva, most_kva = flow.branch_kva[rated], self.feeder.branch_limit_kva[rated, None, None]
        for over in (
            self.data.min_pu - flow.voltage_pu[:, solved],
            flow.branch_kw[:, solved] - self.feeder.branch_limit_kw[:, None, None],
            # Squares, as it is the square of a current that is convex.
            (kva[:, solved] ** 2 - most_kva**2) / (2 * most_kva.clip(1)),
        ):
            here = over[:, :, 0]
            for i in np.argsort(-here.max(axis=1, initial=0))[:most]:
                if here[i].max(initial=0) > 0:
                    value, *stepped = over[i, here[i].argmax()]
                    up, down = np.split(np.array(stepped), 2)
                    slope = (up - down) / (2 * _STEP) @ varied
                    margin = 1e-5 * np.abs(slope).sum()  # far more than the derivatives' error
                    yield Limit(slope, float(slope @ sets - value + margin))
