"""Branching on the stations, with a search of each promising set. This module imports numba."""

import numpy as np

from evplan.core import Bools, Floats, Ints, Plan
from evplan.models import Tree
from evplan.models.joint_siting.arrays.city import NONE
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.proof.relaxation import narrowed_to, relaxation
from evplan.models.joint_siting.search.assignment import ZoneGenes
from evplan.models.joint_siting.search.ejection import reassign
from evplan.models.site_tree import StationSet

_MOST_LEAVES = 40  # with more, it is whole zones that leave the gap, and those are the solver's
_FIRST_WORK = 80_000  # for each unit of the model's size
_MOST_WORK = 2_000_000
_LOOKS, _MOST_LOOKS = 4, 24  # longer searches of each set, and in all, when the tree has ended
_LONGER = 4
_SEARCH_WORK = 1e8  # at most, so that the time limit holds


class JointSitingTree(Tree):
    """The relaxation names sets of stations, and ejection chains fit whole zones into them."""

    def __init__(self, model: JointSitingModel, seed: int, *, patient: bool) -> None:
        self._model, self._siting, self._patient = model, relaxation(model.allowed), patient
        self._tree, self._rng = self._siting.tree(), np.random.default_rng(seed)
        self._genes, self._size = ZoneGenes(model.allowed), model.size()
        self._sets: list[StationSet] = []
        self._again: list[StationSet] | None = None
        self._checked, self._frontier = _FIRST_WORK * self._size / 2, -np.inf
        self._fitted: dict[bytes, tuple[float, Ints]] = {}

    @property
    def bound(self) -> float:
        return self._tree.bound

    @property
    def is_done(self) -> bool:
        return self._again == []

    def narrowed(self, best: float) -> JointSitingModel:
        return narrowed_to(self._model, *self._tree.worth_having(best))

    def grow(self, best: float) -> Plan | None:
        if self._again is None and (self._tree.is_done or self._gives_up(best)):
            hopeful = sorted((s for s in self._sets if s.bound < best), key=lambda s: s.bound)
            self._again = (hopeful * _LOOKS)[:_MOST_LOOKS]
        if self._again is not None:
            return self._search(self._again.pop(0), best, again=True) if self._again else None
        if (found := self._tree.grow(best, propose=True)) is None:
            return None
        self._sets.append(found)
        return self._search(found, best, again=False)

    def _gives_up(self, best: float) -> bool:
        """Whether a solver would use the time better. Each doubling of the work closes about as
        much of the gap as the last one did, which tells how much work is left."""
        tree = self._tree
        if self._patient or tree.at_root:
            return False
        if tree.leaves > _MOST_LEAVES:
            return True
        if tree.work < self._checked:
            return False
        gain, self._frontier = tree.frontier - self._frontier, tree.frontier
        self._checked = 2 * tree.work
        doublings = np.log2(_MOST_WORK * self._size / tree.work)
        return bool(doublings < 0 or best - tree.frontier > gain * doublings)

    def _search(self, found: StationSet, best: float, *, again: bool) -> Plan | None:
        """A plan with these stations, if it costs less than `best` by the relaxation's costs."""
        if found.bound >= best:
            return None
        siting, site = self._siting, np.full(self._model.allowed.vehicles.shape, NONE)
        total = siting.fixed_cost[found.stations].sum()
        for kind, needs in enumerate(self._model.allowed.vehicles > 0):
            if not needs.any():
                continue
            own = siting.kind[found.stations] == kind
            known = self._fitted.get(key := found.stations[own].tobytes())
            if known is None or again:
                fitted = self._fit(found, own, needs, best, _LONGER if again else 1)
                known = self._fitted[key] = min(fitted, known or fitted, key=lambda x: x[0])
            total, site[kind, needs] = total + known[0], known[1]
        return self._genes.plan_for(site) if total < best else None

    def _fit(
        self, found: StationSet, own: Bools, needs: Bools, best: float, effort: int
    ) -> tuple[float, Ints]:
        """The cost and the sites of one kind's zones. Only pairs of little regret are tried."""
        siting, stations, price = self._siting, found.stations[own], found.room_price[own]
        at = siting.kind[stations], siting.site[stations]
        cost, load = (each[at].T[needs].clip(max=1e190) for each in (siting.cost, siting.load))
        regret = cost + price * load
        chosen = regret.argmin(axis=1)
        regret -= regret.min(axis=1, keepdims=True)
        rank = min(int(len(cost) * self._rng.uniform(1.6, 2.4)) + 40, regret.size - 1)
        limit = min(np.partition(regret, rank, axis=None)[rank], best - found.bound)
        tried = regret <= limit
        pairs = np.argwhere(tried & (tried.sum(axis=1, keepdims=True) > 1)).copy()
        a_round = 2 * len(pairs) ** 2 / len(stations) + 10 * len(cost)
        rounds = 1 + int(min(effort * len(pairs) / 2, _SEARCH_WORK / a_round))
        self._tree.work += rounds * a_round
        room = siting.capacity[stations] * (1 + 1e-10) + 1e-9
        penalty = np.full(len(stations), limit / load.mean() / 4)
        queues: Floats = np.zeros((len(stations), 2))
        if siting.queue is not None and siting.queue_costs is not None:
            queues = siting.queue_costs[siting.queue[stations]]
        arrays = map(np.ascontiguousarray, (cost, load, [room, price, penalty], queues))
        return reassign(chosen, pairs, *arrays, rounds, self._rng.integers(2**31)), at[1][chosen]
