"""The station itself. It owns what happens, and tells a policy only what a station could know."""

import hashlib
import time
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from typing import Any

import pandas as pd

from evplan.core import InputError, excess, same_moment, suggest
from evplan.operation.state import Charge, Equipment, Order, Policy, StationState

_ORDER_COLUMNS = [
    *("order", "arrival_min", "soc", "soh", "announced", "served", "charger", "fallback"),
    *("start_min", "finish_min", "energy_kwh", "battery_in", "soh_after", "battery_out", "soh_out"),
    "decision_seconds",
]


def health_lost(damage: float) -> float:
    """The health lost in one charge (equation 15, which the paper leaves open).

    It gives 640, 600, 560 and 520 cycles to a 20% fade at damages of 0, 1/3, 2/3 and 1. We assume
    that each cycle takes an equal part.
    """
    return 0.2 / (640 - 120 * damage)


def is_announced(order: str, notice: float, seed: int) -> bool:
    """A draw with chance `notice`, from the order's own id so that no other order can change it."""
    digest = hashlib.sha256(f"{seed}:{order}".encode()).digest()
    return int.from_bytes(digest[:6]) / 2**48 < notice


@dataclass(eq=False)
class _Job:
    """A battery that is waiting or on charge, with its row of the orders table."""

    battery: str
    soh: float
    charger: str
    minutes: float
    record: dict[str, Any]
    finish_min: float = 0.0


class Simulator:
    """The stock, the chargers and the queue for them, through one day."""

    def __init__(self, equipment: Equipment, batteries: int) -> None:
        self._equipment = equipment
        self._unused = batteries
        """Batteries left from the opening stock. They are numbered as they are handed out."""
        self._batteries, self._lowest, self._energy_kwh = batteries, batteries, 0.0
        self._full: deque[tuple[str, float]] = deque()
        self._charging: list[_Job] = []
        self._waiting: list[_Job] = []
        self._events: list[dict[str, Any]] = []

    def run(
        self, orders: list[Order], announced: set[str], lookahead_min: float, policy: Policy
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each order, and a row for each event. `orders` are in order of arrival."""
        arrivals, records = [order.arrival_min for order in orders], []
        self._log(arrivals[0])
        for i, order in enumerate(orders):
            self._advance(order.arrival_min)
            record = {
                **vars(order),
                "announced": order.order in announced,
                "served": self._stock > 0,
            }
            records.append(record)
            if record["served"]:
                ahead = orders[i + 1 : bisect_right(arrivals, order.arrival_min + lookahead_min)]
                self._swap(
                    order, [each for each in ahead if each.order in announced], policy, record
                )
        self._advance(float("inf"))
        return pd.DataFrame(records).reindex(columns=_ORDER_COLUMNS), pd.DataFrame(self._events)

    @property
    def _stock(self) -> int:
        return self._unused + len(self._full)

    def _swap(
        self, order: Order, ahead: list[Order], policy: Policy, record: dict[str, Any]
    ) -> None:
        now, equipment = order.arrival_min, self._equipment
        charges = [Charge(job.charger, job.finish_min - now) for job in self._charging]
        charges += [Charge(job.charger, job.minutes, waiting=True) for job in self._waiting]
        began = time.perf_counter()
        decision = policy(
            StationState(self._stock, tuple(charges), self._lowest, self._energy_kwh), order, ahead
        )
        record["decision_seconds"] = time.perf_counter() - began
        if (charger := getattr(decision, "charger", None)) not in equipment.usable:
            fault = f"order {order.order}: {decision!r} is no Decision for a usable charger."
            raise InputError(f"{fault} {suggest(str(charger), equipment.usable)}")

        if self._unused:  # first in, first out
            self._unused -= 1
            taken = f"stock {self._batteries - self._unused}", 1.0
        else:
            taken = self._full.popleft()
        battery = f"order {order.order}"
        record |= {"charger": decision.charger, "fallback": decision.fallback}
        record |= {"battery_in": battery, "battery_out": taken[0], "soh_out": taken[1]}
        minutes = equipment.minutes(order, decision.charger)
        self._waiting.append(_Job(battery, order.soh, decision.charger, minutes, record))
        self._start_what_fits(now)
        self._finish(now)
        self._lowest = min(self._lowest, self._stock)
        self._log(now)

    def _advance(self, until: float) -> None:
        while self._charging and (now := min(j.finish_min for j in self._charging)) <= same_moment(
            until
        ):
            self._finish(now)
            self._start_what_fits(min(now, until))
            self._log(min(now, until))

    def _finish(self, now: float) -> None:
        latest = float(same_moment(now))
        for job in [job for job in self._charging if job.finish_min <= latest]:
            self._charging.remove(job)
            soh = job.record["soh_after"] = job.soh - health_lost(
                self._equipment.damage[job.charger]
            )
            self._full.append((job.battery, soh))

    def _start_what_fits(self, now: float) -> None:
        """In order of arrival. A battery that cannot start does not hold up one that can."""
        equipment, blocked = self._equipment, set()
        for job in list(self._waiting):
            if job.charger in blocked and job.minutes:
                continue
            kwh = job.minutes * equipment.power_kw[job.charger] / 60
            in_use = (each.charger for each in self._charging)
            if job.minutes and not equipment.is_free(job.charger, in_use):
                blocked.add(job.charger)
            elif not excess(self._energy_kwh + kwh, equipment.max_energy_kwh):
                self._waiting.remove(job)
                self._charging.append(job)
                self._energy_kwh += kwh
                job.finish_min = now + job.minutes
                job.record |= {"start_min": now, "finish_min": job.finish_min, "energy_kwh": kwh}

    def _log(self, now: float) -> None:
        equipment = self._equipment
        in_use = dict.fromkeys(equipment.power_kw, 0)
        for job in self._charging:
            in_use[job.charger] += 1
        event = {"minute": now, "stock": self._stock, "waiting": len(self._waiting)}
        event["power_kw"] = sum(equipment.power_kw[name] * n for name, n in in_use.items())
        self._events.append(event | {f"on_{name}": n for name, n in in_use.items()})
