"""The station itself. It owns what happens, and tells a policy only what a station could know."""

import json
import math
import time
from bisect import bisect_right, insort
from collections.abc import Iterable
from dataclasses import fields, replace
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd

from evplan.api.loading import load_alone
from evplan.core import (
    Amount,
    InputError,
    Number,
    Strict,
    StrPath,
    suggest,
    validated,
    write_files,
)
from evplan.core.arguments import checking_types
from evplan.core.json_text import read_json
from evplan.instances import Source
from evplan.operation import policies
from evplan.operation.batteries import Batteries, Job, Swap
from evplan.operation.state import (
    Equipment,
    Order,
    Policy,
    StationState,
    checked_order,
    expected_from,
)
from evplan.report import records

_ARRIVAL = attrgetter("arrival_min")
_UNEXPECTED = TypeError, KeyError, ValueError, AttributeError


class _Settings(Strict):
    policy: str | None
    """The name of a built-in policy, or null for a function of the user's own."""
    lookahead_min: Amount
    seed: int
    time_limit: float | None


class _Saved(Strict):
    """The file that `save` writes."""

    format: Literal[1]
    instance: dict[str, Any]
    settings: _Settings
    now: float | None
    announced: list[Order]
    batteries: Batteries
    events: list[dict[str, Any]]
    unreported: list[str]
    memory: Any


class Station:
    """A swap station that runs live, and that `simulate` runs on too.

        station = evplan.Station("wu-2017-table-3")
        station.announce(Order("b", arrival_min=615, soc=0.2))
        swap = station.arrive(Order("a", arrival_min=600, soc=0.3))
        swap.charger, swap.start_min

    Of a charge-scheme instance it keeps the chargers, the stock and the limits, but not the orders.
    `policy` is a name that `evplan.policy` takes, with that function's `seed` and `time_limit`, or
    else a function of your own. It sees the announced orders that are due within `lookahead_min`.
    """

    @checking_types
    def __init__(
        self,
        instance: Source,
        policy: str | Policy = "exact",
        *,
        lookahead_min: float = 240.0,
        seed: int = 0,
        time_limit: float | None = 0.8,
    ) -> None:
        data = load_alone(instance, None, "A station")
        self._equipment, name = Equipment(data), policy if isinstance(policy, str) else None
        if isinstance(policy, str):
            policy = policies.policy(policy, data, seed=seed, time_limit=time_limit)
        given = {"lookahead_min": lookahead_min, "seed": seed, "time_limit": time_limit}
        self._policy, self._settings = policy, validated(_Settings, {"policy": name, **given}, str)
        stock = self._equipment.instance.batteries
        self._batteries = Batteries(stock, stock, stock)
        self._now: float | None = None
        self._announced: dict[str, Order] = {}
        self._due: list[Order] = []
        """The same orders, by their time of arrival."""
        self._events: list[dict[str, Any]] = []
        self._unreported: dict[str, Swap] = {}
        """The batteries that had to wait, until `advance` has told of their start."""

    # ---- What happens

    def announce(self, order: Order) -> None:
        """A driver will come. A second announcement with the same id replaces the first."""
        order = self._new(order)
        if order.order in self._announced:
            self.cancel(order.order)
        self._announced[order.order] = order
        insort(self._due, order, key=_ARRIVAL)

    def cancel(self, order: Any) -> None:
        """A driver will not come. Until this is said, a late one is expected at any moment."""
        if (name := checked_order(Order(order, 0, 0)).order) not in self._announced:
            hint = f" {suggest(name, self._announced)}" if self._announced else ""
            raise InputError(f"order {order}: is not announced, or has arrived already.{hint}")
        self._due.remove(self._announced.pop(name))

    def arrive(self, order: Order) -> Swap:
        """A driver is here, announced or not. The answer has the battery's charger and start time.

        If the battery must wait, its times are those that hold unless a later one fits in first.
        """
        swap = self._serve(self._new(order))
        if swap.served and swap.start_min is None:
            return self._batteries.foreseen(self._equipment, swap.order)[swap.order]
        return replace(swap)

    def advance(self, minute: float) -> list[Swap]:
        """Let time pass, and return the waiting batteries that have started since the last call.

        `math.inf` runs on to the end of the last charge.
        """
        self._run_until(minute)
        started = [swap for swap in self._unreported.values() if swap.start_min is not None]
        return [replace(self._unreported.pop(swap.order)) for swap in started]

    def _run_until(self, minute: float) -> None:
        if minute != math.inf:
            minute = validated(_Minute, {"minute": minute}, str).minute
        if self._now is not None and minute < self._now:
            raise InputError(
                f"The station is at minute {self._now:g}, and cannot go back to {minute:g}. "
                "Count the minutes on past midnight."
            )
        for now in self._batteries.run(self._equipment, minute):
            self._log(now)
            self._now = now
        self._now = self._now if minute == math.inf else minute

    def start_day(self) -> None:
        """Count the energy and the lowest stock afresh, and forget the swaps that are over."""
        own = self._batteries
        own.lowest, own.energy_kwh, self._events = own.stock, 0.0, []
        in_hand = {job.order: own.swaps[job.order] for job in (*own.charging, *own.waiting)}
        own.swaps = self._unreported | in_hand
        if self._now is not None:
            own.start_what_fits(self._equipment, self._now)
            self._log(self._now)

    def _new(self, order: Order) -> Order:
        if (order := checked_order(order)).order in self._batteries.swaps:
            raise InputError(f"order {order.order}: has arrived already. Give each its own id.")
        return order

    def _serve(self, order: Order) -> Swap:
        """If the policy fails, only time has passed, and the order can be given again."""
        now, batteries = order.arrival_min, self._batteries
        self._run_until(now)
        if not self._events:
            self._log(now)
        is_announced = order.order in self._announced
        swap = Swap(**vars(order), announced=is_announced, served=batteries.stock > 0)
        charger = self._decide(order, swap) if swap.served else None
        if is_announced:
            self.cancel(order.order)
        batteries.swaps[order.order] = swap
        if charger is not None:
            job = Job(order.order, charger, self._equipment.minutes(order, charger))
            batteries.exchange(self._equipment, swap, job)
            if swap.start_min is None:
                self._unreported[swap.order] = swap
            self._log(now)
        return swap

    def _decide(self, order: Order, swap: Swap) -> str:
        now, usable = order.arrival_min, self._equipment.usable
        due = self._due[: bisect_right(self._due, now + self._settings.lookahead_min, key=_ARRIVAL)]
        ahead = expected_from(now, (each for each in due if each.order != order.order))
        began = time.perf_counter()
        decision = self._policy(self.state, order, ahead)
        swap.decision_seconds = time.perf_counter() - began
        if (charger := getattr(decision, "charger", None)) not in usable:
            fault = f"order {order.order}: {decision!r} is no Decision for a usable charger."
            raise InputError(f"{fault} {suggest(str(charger), usable)}")
        swap.charger, swap.fallback = decision.charger, bool(decision.fallback)
        return decision.charger

    def _log(self, now: float) -> None:
        power_kw, batteries = self._equipment.power_kw, self._batteries
        in_use = dict.fromkeys(power_kw, 0)
        for job in batteries.charging:
            in_use[job.charger] += 1
        event = {"minute": now, "stock": batteries.stock, "waiting": len(batteries.waiting)}
        event["power_kw"] = sum(power_kw[name] * n for name, n in in_use.items())
        self._events.append(event | {f"on_{name}": n for name, n in in_use.items()})

    # ---- What it knows

    @property
    def state(self) -> StationState:
        """The stock, the charges and the day's energy, at the last minute that it was told of."""
        return self._batteries.state(self._now or 0.0)

    @property
    def announced(self) -> list[Order]:
        """The orders that are still to come, late ones first."""
        return list(self._due)

    @property
    def schedule(self) -> pd.DataFrame:
        """Each battery that is on charge or waits, with its charger and its expected times."""
        table = _table(self._batteries.foreseen(self._equipment).values())
        waiting = table["order"].isin([job.order for job in self._batteries.waiting])
        return table[["order", "charger", "start_min", "finish_min"]].assign(waiting=waiting)

    @property
    def orders(self) -> pd.DataFrame:
        """A row for each of the day's arrivals, as in a simulation."""
        return _table(self._batteries.swaps.values())

    @property
    def events(self) -> pd.DataFrame:
        """The stock, the power and the chargers in use, after each arrival and each finish."""
        return pd.DataFrame(self._events)

    # ---- Saving

    @checking_types
    def save(self, file: StrPath) -> None:
        """Write everything that `restore` needs to one JSON file, which is replaced whole.

        A policy of your own is saved if it has `memory()`, which gives what JSON can hold, and
        `remember(memory)`.
        """
        data, path = self._equipment.instance, Path(file)
        keys = {key: value for key, value in data if key != "orders"}
        saved = _Saved.model_construct(
            format=1,
            instance=keys | {"chargers": records(data.chargers)},
            settings=self._settings,
            now=self._now,
            announced=self._due,
            batteries=self._batteries,
            events=self._events,
            unreported=list(self._unreported),
            memory=self._policy.memory() if hasattr(self._policy, "memory") else None,
        )
        try:
            text = json.dumps(saved.model_dump(), indent=1)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"policy: its memory() must give what JSON can hold. {error}."
            ) from None
        write_files(path.parent, {path.name: f"{text}\n"})

    @classmethod
    @checking_types
    def restore(cls, file: StrPath, policy: Policy | None = None) -> Self:
        """The station as it was saved. A policy of your own must be given again."""
        document = read_json(Path(file))
        if not isinstance(document, dict) or "settings" not in document:
            raise InputError(f"{file}: is not a station that Station.save wrote.")
        saved = validated(_Saved, document, lambda field: f"{file}, {field}")
        settings, keys = dict(saved.settings), saved.instance
        if ((name := settings.pop("policy")) is None) == (policy is None):
            fault = (
                f"the policy {name}, so give none"
                if name
                else "a policy of your own. Give it again"
            )
            raise InputError(f"{file}: was saved with {fault}.")
        try:
            stand_in = pd.DataFrame({"order": ["none"], "arrival_min": 0, "soc": 1})
            tables = {"chargers": pd.DataFrame(keys["chargers"]), "orders": stand_in}
            station = cls(
                {"problem": "charge-scheme", **keys, **tables}, policy or str(name), **settings
            )
            station._take_up(saved)
        except _UNEXPECTED as error:
            raise InputError(f"{file}: is damaged ({error}).") from None
        return station

    def _take_up(self, saved: _Saved) -> None:
        self._now, self._batteries, self._events = saved.now, saved.batteries, saved.events
        self._announced, self._due = {each.order: each for each in saved.announced}, saved.announced
        for job in (*saved.batteries.charging, *saved.batteries.waiting):
            if job.order not in saved.batteries.swaps or job.charger not in self._equipment.usable:
                raise ValueError(f"order {job.order} has no swap, or no usable charger")
        self._unreported = {order: saved.batteries.swaps[order] for order in saved.unreported}
        if saved.memory is not None:
            self._policy.remember(saved.memory)  # type: ignore[attr-defined]


class _Minute(Strict):
    minute: Number


def _table(swaps: Iterable[Swap]) -> pd.DataFrame:
    given = [{name: x for name, x in vars(swap).items() if x is not None} for swap in swaps]
    return pd.DataFrame(given).reindex(columns=[each.name for each in fields(Swap)])
