"""The compiled search as Python calls it, with its temperatures, time limit and callbacks."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from evplan.algebra.patterns import Patterns
from evplan.core import Floats, Ints
from evplan.edits.search.network import BROKEN, OPENERS, ROW, network_of, rows_of_network
from evplan.models.toolkit.compiling import Kernels

kernels = Kernels("evplan.edits.search.kernels")

_RISES = 1000  # that are remembered for each kind of move
_RELAXED = 0.5  # of a lenient run
_BURN_IN = 0.3  # of a run that has one
_WATCHED_FROM = 2_000_000  # work, below which a run ends before anyone would notice
_POLL_SECONDS = 0.05


class Annealer:
    """Improves plans, each given as the values of the program's variables, in their order."""

    def __init__(self, patterns: Patterns, remaining: Callable[[], float]) -> None:
        """`remaining` gives the seconds that are left, after which a run ends."""
        self._net = net = network_of(patterns)
        self._rows = rows_of_network(patterns)
        self._graph, self._columns = patterns.program.graph, patterns.program.columns
        self._resting = np.clip(0, patterns.low, patterns.high)[self._columns]
        self._remaining, self._errors = remaining, list[BaseException]()
        self._best, self._rises = np.zeros(len(net.values)), np.full((BROKEN + 1, _RISES), np.inf)
        self._callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(self._call)
        net.state["callback"] = ctypes.cast(self._callback, ctypes.c_void_p).value
        self.size = len(net.uses) + len(net.nodes)
        self.has_sites = bool(net.state["enough"][0] >= 0)
        """Whether choices share capacities that must be opened."""

    @property
    def work(self) -> int:
        """A measure of the time spent so far that is the same in every run."""
        return int(self._net.state["work"][0])

    def kicked(self, rng: np.random.Generator, point: Floats, kicks: int) -> Floats:
        """The plan with its choices repaired, and then changed by some random moves."""
        self._run(rng, point, kicks, 0, 0.0, 0.0, np.zeros(BROKEN + 1))
        return self._net.values[self._columns]

    def annealed(
        self,
        rng: np.random.Generator,
        point: Floats,
        work: int,
        quantile: float,
        *,
        kicks: int = 0,
        leniency: float | None = None,
        moves_sites: bool = True,
        burn_in: bool = False,
    ) -> tuple[float, Floats]:
        """The best valid plan of a run with its cost, or else infinity and the last plan.

        The first temperature is this `quantile` of the costs of recent uphill moves. With a
        `leniency`, breaking a row costs that share of its first cost for the first part of the run.
        Unless it `moves_sites`, a site opens only for a customer who can go nowhere else. With a
        `burn_in`, the first plans do not count, so the run may end with one worse than its start.
        """
        net, rises = self._net, np.sort(self._rises)
        places = (quantile * np.isfinite(rises).sum(axis=1)).astype(int)
        temperatures = np.nan_to_num(rises[np.arange(len(rises)), places], posinf=0.0) * (
            quantile > 0
        )
        if leniency:
            is_soft = (net.nodes["kind"] == ROW) & ~net.nodes["firm"]
            net.nodes["cost"][is_soft] = leniency * net.nodes["first_cost"][is_soft]
            net.state["level"] = leniency
        net.state["last_start"][0, OPENERS] = net.state["first_start"][0, OPENERS + moves_sites]
        shares = _RELAXED if leniency else 0.0, _BURN_IN if burn_in else 0.0
        cost = self._run(rng, point, kicks, work, *shares, temperatures)
        net.state["last_start"][0, OPENERS] = net.state["first_start"][0, OPENERS + 1]
        return cost, (self._best if cost < np.inf else net.values)[self._columns]

    def placed(
        self, columns: Ints, given: Floats, choices: Ints, starts: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """The costs and violations of plans in which the `choices` are placed, and the last plan.

        `given[plan, k]` are the values of the other `columns`, and `starts[plan, k]` say where each
        choice starts looking.
        """
        found, net = np.zeros((2, len(given))), self._net
        net.values[self._columns] = self._resting
        kernels.place(net, columns, np.ascontiguousarray(given), choices, starts, found, self._best)
        if self._errors:
            raise self._errors.pop()
        return found[0], found[1], self._best[self._columns]

    def nodes_of_rows(self, rows: list[int]) -> Ints:
        return np.searchsorted(self._rows, rows) + len(self._graph.nodes)

    def options_of(self, choice: int) -> Ints:
        """The columns of a choice's node, in the order in which it looks through them."""
        node = self._net.nodes[choice]
        return self._net.terms["node"][node["first_term"] : node["last_term"]]

    def _run(
        self, rng: np.random.Generator, point: Floats, kicks: int, work: int, *rest: Any
    ) -> float:
        net, ended = self._net, threading.Event()

        def watch() -> None:
            while not ended.wait(_POLL_SECONDS):
                net.state["stop"] |= self._remaining() <= 0

        net.values[self._columns], net.state["stop"] = point, False
        if work >= _WATCHED_FROM:
            threading.Thread(target=watch, daemon=True).start()
        try:
            cost = kernels.anneal(
                net, rng.integers(2**31), kicks, work, *rest, self._best, self._rises
            )
        finally:
            ended.set()
        if self._errors:
            raise self._errors.pop()
        return cost

    def _call(self, column: int) -> float:
        """The value of a user's Python function, which may be slow."""
        node: Any = self._graph.nodes[column]
        try:
            self._net.state["stop"] |= self._remaining() <= 0
            if not self._errors:
                return node.data.at(tuple(self._net.values[list(node.args)].tolist()))
        except BaseException as error:  # such as Ctrl-C, which cannot pass through compiled code
            self._errors.append(error)
        self._net.state["stop"] = True
        return np.nan
