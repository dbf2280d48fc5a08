"""What stations do to the feeder: in a full AC power flow, and linearised."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evplan.core import Floats, Ints, excess
from evplan.models.bilevel_allocation.arrays.feeder import Feeder, Flow, coincident_kw
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance

_STEP = 1e-3  # of a set, for central differences


class Limit(NamedTuple):
    """`sum(per_set * sets) <= room`."""

    per_set: Floats
    room: float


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
        parts = flat.voltage_pu, flat.branch_kw, flat.losses_kw, flat.converged
        return Flow(*(part.reshape(*part.shape[:-1], *load.shape[1:]) for part in parts))  # type: ignore[arg-type]

    def excesses(self, sets: Floats, flow: Flow) -> dict[str, Floats]:
        """How far each limit is broken, by constraint name, with the plan as the last axis."""
        data, limit_kw = self.data, self.feeder.branch_limit_kw[:, None, None]
        return {
            "bus_capacity": excess(data.set_kw * self.at_bus @ sets.T, self.bus_room_kw[:, None]),
            "power_flow": 1.0 - flow.converged,
            "min_voltage": excess(data.min_pu, flow.voltage_pu),
            "max_voltage": excess(flow.voltage_pu, data.max_pu),
            "branch_capacity": excess(np.abs(flow.branch_kw), limit_kw) * flow.converged,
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
        room = feeder.branch_limit_kw[:, None] - feeder.feeds @ feeder.base_kva.real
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

    def tangents(self, sets: Floats, most: int = 5) -> Iterator[Limit]:
        """For one plan, the worst broken AC limits, linearised there. Valid if loads only draw."""
        steps = _STEP * np.eye(len(sets))
        flow = self.flow(np.vstack([sets, sets + steps, sets - steps]))
        solved = flow.converged.all(axis=1)
        for over in (
            self.data.min_pu - flow.voltage_pu[:, solved],
            flow.branch_kw[:, solved] - self.feeder.branch_limit_kw[:, None, None],
        ):
            here = over[:, :, 0]
            for i in np.argsort(-here.max(axis=1, initial=0))[:most]:
                if here[i].max(initial=0) > 0:
                    value, *stepped = over[i, here[i].argmax()]
                    up, down = np.split(np.array(stepped), 2)
                    slope = (up - down) / (2 * _STEP)
                    margin = 1e-5 * np.abs(slope).sum()  # far more than the derivatives' error
                    yield Limit(slope, float(slope @ sets - value + margin))
