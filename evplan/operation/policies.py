"""The built-in policies, and the forecast and window that they plan with.

None of them holds the day's orders.

`reserve` adds the orders that it expects to its window, in five steps:

1. It learns from the day so far. It counts the share `q` of arrivals that were not announced, and
   notes the longest notice that any order has had.
2. It forecasts from the announcements and from the recent past. Each announced order adds `q` of an
   expected order. Each recent arrival is assumed to recur one window later, and adds `q * q` of an
   order, or a whole one if no announcement reaches that far ahead. So with no notice at all, the
   recent arrivals are the forecast.
3. It looks far enough ahead. The window is at least as long as the mean of this battery's quickest
   and slowest charge.
4. It keeps a margin. With 9 expected orders, it tries to stay 3 batteries above the day's lowest
   stock so far. The margin is the square root of the expected orders, which is one standard
   deviation if their number is Poisson, as it assumes.
5. It keeps the limits. If the chargers, the power or the energy cannot take the expected orders
   too, it solves the window again without them.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from evplan.api import load
from evplan.api.loading import checked_options
from evplan.api.solving import blas_threads
from evplan.core import InputError, Limits, Plan, Run, suggest
from evplan.core.arguments import checking_types
from evplan.edits import assemble
from evplan.heuristics import HEURISTICS
from evplan.instances import Source
from evplan.models import Problem
from evplan.models.charge_scheme import PARTS, UnderWay, or_inf
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.operation.state import (
    Decision,
    Equipment,
    Order,
    Policy,
    StationState,
    checked_order,
    expected_from,
)
from evplan.solvers import METHODS, solve_once

# --------------------------------------------------------------------------------------------------
# The orders that a station can expect beyond those announced, from what it has seen so far.


_MOST_REPEATS = 4  # so that the day's first few arrivals are not taken for a rush


@dataclass
class Forecast:
    """Learns how many drivers give notice and how early, and what has come in lately."""

    arrived: list[Order] = field(default_factory=list)
    announced: set[str] = field(default_factory=set)
    reach_min: float = 0.0
    """The longest notice that any order has had."""
    counted: int = 0
    surprises: int = 0

    def observe(self, order: Order, announced: Sequence[Order]) -> None:
        """Take note of the battery in hand, and of the orders that are announced with it."""
        now, last = order.arrival_min, self.arrived[-1] if self.arrived else None
        if last is not None and now < last.arrival_min:  # a new day
            self.arrived = []
        elif last == order:  # the same question again
            self.arrived.pop()
        elif last is not None and now - last.arrival_min <= self.reach_min:
            self.counted += 1
            self.surprises += order.order not in self.announced
        self.arrived.append(order)
        self.announced = {each.order for each in announced}
        self.reach_min = max([self.reach_min, *(each.arrival_min - now for each in announced)])

    def expected(
        self, announced: Sequence[Order], quickest_min: float, slowest_min: float
    ) -> list[Order]:
        """Orders to add to those announced, given the charging times of the battery in hand.

        Each is a copy of an announced or a recent order, under an id that no other has.
        """
        if not self.surprises and self.reach_min > quickest_min:
            return []
        # A window that ends before the chargers differ would see no reason to hurry.
        ahead = max(self.reach_min, (quickest_min + slowest_min) / 2)
        likely = sorted(self._likely(announced, ahead), key=lambda pair: pair[0].arrival_min)
        whole = np.diff(np.floor(np.cumsum([weight for _, weight in likely]) + 0.5), prepend=0)
        longest_id = max(len(each.order) for each in (self.arrived[-1], *announced))
        return [
            replace(likely[row][0], order=f"{'+' * longest_id}{row}") for row in whole.nonzero()[0]
        ]

    def _likely(self, announced: Sequence[Order], ahead: float) -> Iterator[tuple[Order, float]]:
        """Orders, each with the part of an unannounced order that it stands for.

        With a share q unannounced, the announced orders and the recent ones each give an estimate
        of demand. The weights q and q * q trust the first by 1 - q, and the second by q. Beyond
        the reach of announcements, the recent orders stand for all that will come.
        """
        q = self.surprises / (self.counted + 1)
        yield from ((each, q) for each in announced)
        now = self.arrived[-1].arrival_min
        period = min(max(now - self.arrived[0].arrival_min, ahead / _MOST_REPEATS), ahead)
        for each in reversed(self.arrived):
            if each.arrival_min <= now - period:
                return
            for repeat in range(1, _MOST_REPEATS + 1):
                if (wait := each.arrival_min - now + repeat * period) <= ahead:
                    weight = q * q if wait <= self.reach_min else 1.0
                    yield replace(each, arrival_min=now + wait), weight


# --------------------------------------------------------------------------------------------------
# One decision as a small charge-scheme problem: the battery in hand, and those announced.


def window_problem(equipment: Equipment, state: StationState, orders: Sequence[Order]) -> Problem:
    """The problem of charging these orders, beside the charges under way. The first is in hand."""
    limit_kwh = equipment.instance.max_energy_kwh
    keys = {
        "orders": pd.DataFrame([vars(order) for order in orders]),
        "batteries": state.stock + len(state.charges),
        "max_energy_kwh": None if limit_kwh is None else max(limit_kwh - state.energy_kwh, 0),
    }
    now, types = orders[0].arrival_min, list(equipment.power_kw)
    under_way = UnderWay(
        charger=np.array([types.index(each.charger) for each in state.charges], dtype=int),
        finish_min=now + np.array([each.minutes_left for each in state.charges]),
        lowest_stock=or_inf(state.lowest_stock),
    )
    return assemble(PARTS, ChargeSchemeModel(equipment.instance.model_copy(update=keys), under_way))


# --------------------------------------------------------------------------------------------------
# The policies.


POLICIES = ("all-fast", "all-slow", "random", "exact", "reserve", *HEURISTICS)
"""The names that `policy` takes."""

_EVALUATIONS = 2000
_FORECAST = TypeAdapter(Forecast)


@checking_types
def policy(name: str, instance: Source, *, seed: int = 0, time_limit: float | None = 0.8) -> Policy:
    """A function that answers "which charger for this battery now?".

    Call it with a StationState, the Order in hand and the announced Orders. Of the instance it
    keeps the chargers and the limits, and not the orders. `time_limit` is the most seconds that
    it spends on solving a window.
    """
    if name not in POLICIES:
        raise InputError(f"policy: '{name}' is not known. {suggest(str(name), POLICIES)}")
    equipment, options = (
        Equipment(load(instance)),
        checked_options(seed=seed, time_limit=time_limit),
    )
    usable = equipment.usable
    if name == "random":
        return RandomChoice(usable, options.seed)
    if name in ("all-fast", "all-slow"):
        fixed = Decision(usable[0 if name == "all-fast" else -1])
        return lambda state, order, announced=(): fixed  # type: ignore[misc]
    if name == "reserve":
        return Reserve(equipment, "exact", options.seed, options.time_limit)
    return RollingHorizon(equipment, name, options.seed, options.time_limit)


class RandomChoice:
    """The policy that draws a usable type."""

    def __init__(self, usable: list[str], seed: int) -> None:
        self._usable, self._rng = usable, np.random.default_rng(seed)

    def __call__(
        self, state: StationState, order: Order, announced: Sequence[Order] = ()
    ) -> Decision:
        return Decision(self._usable[self._rng.integers(len(self._usable))])

    def memory(self) -> Any:
        """What `Station.save` keeps of this policy."""
        return self._rng.bit_generator.state

    def remember(self, memory: Any) -> None:
        """The reverse of `memory`."""
        self._rng.bit_generator.state = memory


class RollingHorizon:
    """The policy that solves a window at each arrival, and keeps only its first choice."""

    def __init__(self, equipment: Equipment, method: str, seed: int, seconds: float | None) -> None:
        self._equipment, self._method, self._seed = equipment, METHODS[method], seed
        self._limits = Limits(seconds, 0, None if self._method.uses_model else _EVALUATIONS)
        self._gentlest = min(reversed(equipment.usable), key=equipment.damage.__getitem__)
        self._planned: dict[Order, str] = {}
        self._proven: tuple[float, list[tuple[str, float]], float] | None = None
        """If the last plan was optimal: its lowest stock, the charges begun and all batteries."""
        self._parameters = self._method.parameters()
        window = window_problem(equipment, StationState(1), [Order("", 0, 0)])
        self._method.prepare(window, self._parameters)  # so that no decision waits for imports

    def __call__(
        self, state: StationState, order: Order, announced: Sequence[Order] = ()
    ) -> Decision:
        now = (order := checked_order(order)).arrival_min
        announced = expected_from(now, map(checked_order, announced))
        orders = [order, *announced]
        _ensure_consistent(self._equipment, state, orders)
        if (plan := self._plan(state, orders)) is None:
            self._planned, self._proven = {}, None
            return Decision(_soonest_full(self._equipment, state, order), fallback=True)
        self._planned = {each: plan["chargers"][each.order] for each in announced}
        charger = plan["chargers"][order.order]
        if self._proven:
            busy = [(each.charger, now + each.minutes_left) for each in state.charges]
            busy.append((charger, now + self._equipment.minutes(order, charger)))
            self._proven = self._proven[0], busy, state.stock + len(state.charges)
        return Decision(charger)

    def memory(self) -> Any:
        """What `Station.save` keeps of this policy: its last plan, from which the next starts."""
        planned = [[vars(order), charger] for order, charger in self._planned.items()]
        return {"planned": planned, "proven": self._proven}

    def remember(self, memory: Any) -> None:
        """The reverse of `memory`."""
        self._planned = {Order(**order): charger for order, charger in memory["planned"]}
        self._proven = memory["proven"]

    def _plan(self, state: StationState, orders: list[Order]) -> Plan | None:
        if any(each.waiting for each in state.charges):
            return None
        window = window_problem(self._equipment, state, orders)
        carried = {"chargers": {o.order: self._planned.get(o, self._gentlest) for o in orders}}
        run = Run(window, self._limits, self._seed, carried)
        score = run.offer(carried)
        if score.valid and self._is_still_optimal(state, orders, score.terms["lowest_stock"]):
            return carried
        run.tighten(window.proof.quick_bound())
        run.offer({"chargers": dict.fromkeys(carried["chargers"], self._gentlest)})
        if not run.stop_reason() and not window.proof.infeasibility_reason():
            with blas_threads().limit(limits=1):
                self._solve(run)
        proven = self._method.uses_model and run.stop_reason() == "gap"
        self._proven = (run.score.terms["lowest_stock"], [], 0) if proven else None
        return run.plan

    def _solve(self, run: Run[Problem]) -> None:
        if not self._method.uses_model:
            self._method.solve(run, self._parameters)
            return
        solve_once(run)

    def _is_still_optimal(self, state: StationState, orders: list[Order], stock: float) -> bool:
        """Whether all went as planned, and the new orders cost no stock on the gentlest type."""
        if self._proven is None or not self._planned.keys() <= set(orders):
            return False
        planned_stock, busy, batteries = self._proven
        now = orders[0].arrival_min
        expected = sorted((name, round(end - now, 6)) for name, end in busy if end > now + 1e-9)
        found = sorted((each.charger, round(each.minutes_left, 6)) for each in state.charges)
        same = expected == found and batteries == state.stock + len(found)
        return same and stock == planned_stock and state.lowest_stock is not None


class Reserve(RollingHorizon):
    """The policy whose window also has the orders that it expects, but has not been told of."""

    def __init__(self, equipment: Equipment, method: str, seed: int, seconds: float | None) -> None:
        super().__init__(equipment, method, seed, seconds)
        self._forecast = Forecast()

    def memory(self) -> Any:
        return super().memory() | {"forecast": _FORECAST.dump_python(self._forecast, mode="json")}

    def remember(self, memory: Any) -> None:
        super().remember(memory)
        self._forecast = _FORECAST.validate_python(memory["forecast"])

    def _plan(self, state: StationState, orders: list[Order]) -> Plan | None:
        order, *announced = orders
        self._forecast.observe(order, announced)
        quickest, slowest = (self._equipment.usable[i] for i in (0, -1))
        expected = self._forecast.expected(
            announced, *(self._equipment.minutes(order, each) for each in (quickest, slowest))
        )
        if not expected:
            return super()._plan(state, orders)
        # Lend the window a battery for each, so that a forecast of running out still has a plan.
        lent, floor = len(expected), state.lowest_stock
        if floor is not None:
            # Planning down to the day's lowest would set a new one whenever more come than
            # expected. Keep one standard deviation of their number (as if Poisson) above it.
            floor += lent + round(lent**0.5)
        richer = replace(state, stock=state.stock + lent, lowest_stock=floor)
        self._proven = None
        plan = super()._plan(richer, orders + expected)
        self._proven = None  # it holds only for this forecast
        return plan or super()._plan(state, orders)  # a guess must not make a real battery wait


def _soonest_full(equipment: Equipment, state: StationState, order: Order) -> str:
    """The fallback: the type that would have this battery full first, counting the wait for it."""
    running = [each for each in state.charges if not each.waiting]

    def full_in(charger: str) -> float:
        queue = [c.minutes_left for c in state.charges if c.waiting and c.charger == charger]
        if not queue and equipment.is_free(charger, (each.charger for each in running)):
            return equipment.minutes(order, charger)
        own = [each.minutes_left for each in running if each.charger == charger]
        free_in = sorted(own or [each.minutes_left for each in running] or [0.0])
        for minutes in queue:
            heapq.heapreplace(free_in, free_in[0] + minutes)
        return free_in[0] + equipment.minutes(order, charger)

    return min(equipment.usable, key=full_in)


def _ensure_consistent(equipment: Equipment, state: StationState, orders: list[Order]) -> None:
    if len({each.order for each in orders}) < len(orders):
        raise InputError(
            "Two orders have the same id. Leave the one in hand out of those announced."
        )
    if unknown := {each.charger for each in state.charges} - set(equipment.power_kw):
        name = next(iter(unknown))
        raise InputError(
            f"charges: there is no charger '{name}'. {suggest(name, equipment.power_kw)}"
        )
