"""A station's batteries: those in stock, those on charge and those that wait for a charger."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from evplan.core import excess, same_moment
from evplan.operation.state import Charge, Equipment, StationState


def health_lost(damage: float) -> float:
    """The health lost in one charge (equation 15, which the paper leaves open).

    It gives 640, 600, 560 and 520 cycles to a 20% fade at damages of 0, 1/3, 2/3 and 1. We assume
    that each cycle takes an equal part.
    """
    return 0.2 / (640 - 120 * damage)


@dataclass
class Swap:
    """What became of one order. A time is None until its charge starts, or is expected to."""

    order: str
    arrival_min: float
    soc: float
    soh: float
    announced: bool
    served: bool
    """False if no full battery was in stock, so that the driver kept the empty one."""
    charger: str | None = None
    fallback: bool | None = None
    start_min: float | None = None
    finish_min: float | None = None
    energy_kwh: float | None = None
    battery_in: str | None = None
    soh_after: float | None = None
    battery_out: str | None = None
    """The full battery that the driver takes."""
    soh_out: float | None = None
    decision_seconds: float | None = None


@dataclass
class Job:
    """A battery that waits or is on charge."""

    order: str
    charger: str
    minutes: float
    finish_min: float = 0.0


@dataclass
class Batteries:
    """Plain data, so that it can be saved. Each method is given the station's equipment."""

    opening: int
    """The opening stock, whose batteries are numbered as they are handed out."""
    unused: int
    lowest: int
    energy_kwh: float = 0.0
    full: list[tuple[str, float]] = field(default_factory=list)
    """The name and the health of each that has been charged, from the first."""
    charging: list[Job] = field(default_factory=list)
    waiting: list[Job] = field(default_factory=list)
    swaps: dict[str, Swap] = field(default_factory=dict)

    @property
    def stock(self) -> int:
        return self.unused + len(self.full)

    def state(self, now: float) -> StationState:
        """What a policy is told."""
        charges = [Charge(job.charger, job.finish_min - now) for job in self.charging]
        charges += [Charge(job.charger, job.minutes, waiting=True) for job in self.waiting]
        return StationState(self.stock, tuple(charges), self.lowest, self.energy_kwh)

    def exchange(self, equipment: Equipment, swap: Swap, job: Job) -> None:
        """Hand out a full battery, first in and first out, and queue the empty one."""
        if self.unused:
            self.unused -= 1
            swap.battery_out, swap.soh_out = f"stock {self.opening - self.unused}", 1.0
        else:
            swap.battery_out, swap.soh_out = self.full.pop(0)
        swap.battery_in = f"order {swap.order}"
        self.waiting.append(job)
        self.start_what_fits(equipment, swap.arrival_min)
        self._finish(equipment, swap.arrival_min)
        self.lowest = min(self.lowest, self.stock)

    def run(self, equipment: Equipment, until: float) -> Iterator[float]:
        """Let the charges run, and yield each minute at which one has just finished."""
        latest = same_moment(until)
        while self.charging and (now := min(job.finish_min for job in self.charging)) <= latest:
            self._finish(equipment, now)
            self.start_what_fits(equipment, min(now, until))
            yield min(now, until)

    def _finish(self, equipment: Equipment, now: float) -> None:
        latest = float(same_moment(now))
        for job in [job for job in self.charging if job.finish_min <= latest]:
            self.charging.remove(job)
            swap = self.swaps[job.order]
            swap.soh_after = swap.soh - health_lost(equipment.damage[job.charger])
            self.full.append((f"order {job.order}", swap.soh_after))

    def start_what_fits(self, equipment: Equipment, now: float) -> None:
        """In order of arrival. A battery that cannot start does not hold up one that can."""
        blocked = set()
        for job in list(self.waiting):
            if job.charger in blocked and job.minutes:
                continue
            kwh = job.minutes * equipment.power_kw[job.charger] / 60
            in_use = (each.charger for each in self.charging)
            if job.minutes and not equipment.is_free(job.charger, in_use):
                blocked.add(job.charger)
            elif not excess(self.energy_kwh + kwh, equipment.max_energy_kwh):
                self.waiting.remove(job)
                self.charging.append(job)
                self.energy_kwh += kwh
                job.finish_min, swap = now + job.minutes, self.swaps[job.order]
                swap.start_min, swap.finish_min, swap.energy_kwh = now, job.finish_min, kwh

    def foreseen(self, equipment: Equipment, order: str | None = None) -> dict[str, Swap]:
        """The swaps of the batteries in hand, as they would go if no other driver came.

        It looks only as far as the start of the charge of `order`, if that is given.
        """
        charging, waiting = (
            [replace(job) for job in jobs] for jobs in (self.charging, self.waiting)
        )
        swaps = {job.order: replace(self.swaps[job.order]) for job in (*charging, *waiting)}
        future = replace(self, full=[], charging=charging, waiting=waiting, swaps=swaps)
        for _ in future.run(equipment, math.inf):
            if not waiting or (order is not None and swaps[order].start_min is not None):
                break
        return {name: replace(swap, soh_after=None) for name, swap in swaps.items()}
