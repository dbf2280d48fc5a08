"""The Proof part of joint-siting: counting arguments, a Lagrangian relaxation and a tree on it.

It also explains a city that has no plan.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from evplan.core import ROUNDING, Bools, Floats, Ints, Plan, PlanValues, Repair, excess
from evplan.models import FacilityLocation, Proof, RelaxableLimit, Tree
from evplan.models.joint_siting.arrays import CHARGE, KINDS, NONE, SWAP, City
from evplan.models.joint_siting.cuts import queue_floors
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.search import ZoneGenes, finds_a_plan
from evplan.models.parts import PricedRelaxation
from evplan.models.toolkit.compiling import Kernels
from evplan.models.toolkit.site_tree import StationSet

kernels = Kernels("evplan.models.joint_siting.kernels")

_MOST_RELAXED = 1_000_000  # pairs, at which one node of the tree takes about a third of a second


class JointSitingProof(Proof):
    """Bounds and reasons for infeasibility that need no solver."""

    start_effort = 10
    slow_imports = (kernels.module, "evplan.models.toolkit.site_kernels")
    model: JointSitingModel

    def quick_bound(self) -> float | None:
        """Every vehicle at its cheapest station, no queue, and capacity at its lowest price."""
        if self.infeasibility_reason():
            return None
        city = self.model.allowed
        cheapest = np.where(city.usable, city.vehicle_cost, np.inf).min(axis=2)
        diverting = city.most_diverted[SWAP].any(axis=1)
        cheapest[SWAP, diverting] = cheapest[:, diverting].min(axis=0)
        needed = city.vehicles > 0
        stations = city.yearly * _least_build_cost(city) + city.upkeep.sum()
        return float(cheapest[needed] @ city.vehicles[needed] + stations)

    def bounds(self, best: float) -> Iterator[float]:
        if self._is_relaxed:
            yield from relaxation(self.model.allowed).bounds(best)

    def tree(self, seed: int, *, run_to_end: bool) -> Tree | None:

        return (
            JointSitingTree(self.model, seed, run_to_end=run_to_end) if self._is_relaxed else None
        )

    def narrowed(self, model: JointSitingModel, best: float) -> JointSitingModel:
        """The model without the stations and links that only a plan dearer than `best` can use."""
        if not self._is_relaxed:
            return model
        return narrowed_to(model, *relaxation(model.allowed).worth_having(best))

    def with_fixed(self, values: PlanValues) -> JointSitingModel:
        """With the stations given, a zone need only be linked to those."""
        if "open" not in values:
            return self.model
        allowed = self.model.allowed
        built = np.zeros_like(allowed.offered)
        for station, at in allowed.stations().items():
            built[at] = station in values["open"]
        pairs = np.broadcast_to(
            built.any(axis=2, keepdims=True), allowed.usable.swapaxes(1, 2).shape
        )
        return narrowed_to(self.model, built[allowed.offered], pairs)

    def priced_relaxation(self) -> PricedRelaxation | None:
        if not self._is_relaxed:
            return None
        offered = self.model.allowed.offered.ravel()
        tree = relaxation(self.model.allowed).tree()

        def priced(prices: Floats, target: float) -> tuple[float, Floats]:
            chosen = np.zeros(len(offered))
            own = np.broadcast_to(prices, offered.shape)[offered]
            bound, chosen[offered] = tree.priced_bound(own, target)
            return bound, chosen

        return priced

    @property
    def _is_relaxed(self) -> bool:
        city = self.model.allowed
        return city.km.size <= _MOST_RELAXED and bool(city.usable.any())

    def infeasibility_reason(self) -> str | None:
        return self._reason

    @cached_property
    def _reason(self) -> str | None:
        allowed, budget = self.model.allowed, self.data.budget
        if reason := unserved_zone(self.model):
            return reason
        if budget is not None and excess(least := _least_build_cost(allowed), budget):
            return f"budget: at least {least:,.0f} is needed, {budget:,.0f} given."
        return None

    def quick_repairs(self) -> list[Repair]:
        return max_km_repairs(self.model)

    def other_cures(self) -> list[str]:
        data = self.data
        if data.shared_sites or finds_a_plan(data) or not finds_a_plan(data, shared_sites=True):
            return []
        return [
            "one_station: a site may hold a charging station or a swap station, but not both. "
            "With shared_sites = true it may, and the instance's limits can then be kept."
        ]

    def relaxable_limits(self) -> list[RelaxableLimit]:
        cure = "Take it out of the existing table, so that it may be replaced."
        optional = {
            "max_km": RelaxableLimit("max_km", "max_km", "max_km"),
            "existing": RelaxableLimit("existing", "existing", cure=cure),
        }
        given = [limit for key, limit in optional.items() if key in self.model.optional_inputs()]
        return [RelaxableLimit("budget", "budget", "budget"), *given]


def _least_build_cost(city: City) -> float:
    """For each kind, its cheapest station or, if that is more, the load that existing stations
    cannot hold at the lowest price of added capacity."""
    total, holds = 0.0, city.most_load(city.capacity[:-1])
    for kind in np.flatnonzero(city.vehicles.any(axis=1)).tolist():
        site, level = np.nonzero(city.offered[kind])
        today = city.existing[kind] @ holds
        cost, added = city.build_cost[site, level], holds[level] - today[site]
        per_vehicle = min(cost[added > 0] / added[added > 0], default=0.0)
        unmet = city.least_load(kind) - today.sum() * (1 + ROUNDING)
        total += max(cost.min(), per_vehicle * unmet)
    return total


# --------------------------------------------------------------------------------------------------
# Why a zone cannot be served, and how far `max_km` must rise. Neither needs a solver.


_SOLVER_SIZE = 5000  # up to which the solver finds the smallest max_km in a few seconds
_MOST_PAIRS = 1_000_000
_STRETCHES = (1, 1.05, 1.1, 1.2, 1.5, 2)  # of the least max_km that might do


def unserved_zone(model: JointSitingModel) -> str | None:
    """A zone for which no station can be built, or none that is large enough."""
    return _no_site(model.city) or _no_site_within_limits(model.city) or _no_room(model.allowed)


def max_km_repairs(model: JointSitingModel) -> list[Repair]:
    """Where `max_km` leaves a zone too few sites, a value at which the decoder finds a plan."""
    city, given = model.city, model.data.max_km
    if given is None or not 1 < len(city.sites) <= _MOST_PAIRS / len(city.zones):
        return []
    drives = _shortest_drives(city)
    least, zone = float(drives.max()), list(city.zones)[drives.argmax()]
    if least == np.inf or not excess(least, given):
        return []
    for stretch in _STRETCHES if model.size() > _SOLVER_SIZE else _STRETCHES[:1]:
        km = math.ceil(least * stretch * 1e5 * (1 - 1e-12)) / 1e5
        if finds_a_plan(model.data, max_km=km):
            return [
                Repair("max_km", f"zone {zone}", km - given, 0, stretch == 1, "max_km", given, km)
            ]
    return []


def _drives(city: City) -> Floats:
    """[kind, zone, site]: km, infinite where the site cannot serve, and 0 if nobody drives."""
    free = np.asarray((city.offered & city.keeps_existing).any(axis=2))
    km = np.where(city.usable & free[:, None], city.km, np.inf)
    return np.where(city.vehicles[..., None] > 0, km, 0.0)


def _shortest_drives(city: City) -> Floats:
    """[zone]: the least that its longer drive can be. Its two stations may need a site each."""
    km = _drives(city)
    first, second = np.moveaxis(np.partition(km, 1, axis=2)[..., :2], 2, 0)
    shared = (km[CHARGE].argmin(axis=1) == km[SWAP].argmin(axis=1)) & (not city.data.shared_sites)
    return np.asarray(np.maximum(first.max(axis=0), np.where(shared, second.min(axis=0), 0)))


def _no_site(city: City) -> str | None:
    zones = list(city.zones)
    for name, kind in KINDS.items():
        vehicles = city.vehicles[kind]
        if vehicles.any() and not city.offered[kind].any():
            return f"levels: there are {name} vehicles, and no {name} level."
        if stranded := np.flatnonzero((vehicles > 0) & ~city.usable[kind].any(axis=1)).tolist():
            zone = zones[stranded[0]]
            return f"distances: zone {zone} may use no site that offers a {name} station."
    return None


def _no_site_within_limits(city: City) -> str | None:
    """The zone whose nearest site is farthest, once existing stations have taken theirs."""
    nearest = _drives(city).min(axis=2)
    kind, i = np.unravel_index(nearest.argmax(), nearest.shape)
    name, zone, km = list(KINDS)[kind], list(city.zones)[i], nearest[kind, i]
    if km == np.inf:
        return (
            f"existing: zone {zone} needs a {name} station, and every site where it could use "
            "one holds a station of the other kind."
        )
    if city.km_too_far(nearest).any():
        return (
            f"max_km: zone {zone} is {km:.6g} km from the nearest site that can have a {name} "
            f"station, and {city.data.max_km:g} km is allowed."
        )
    return None


def _no_room(city: City) -> str | None:
    zones = list(city.zones)
    for name, kind in KINDS.items():
        room = np.where(city.usable[kind], city.largest_capacity()[kind], 0).max(axis=1)
        if too_large := np.flatnonzero(excess(city.never_diverted(kind), room)).tolist():
            i = too_large[0]
            brought, taken = (x[i] * city.visits_per_day for x in (city.vehicles[kind], room))
            return (
                f"visits_per_day: zone {zones[i]} brings {brought:.6g} {name} visits a day, "
                f"and the largest station that it may use takes {taken:.6g}."
            )
    return None


# --------------------------------------------------------------------------------------------------
# Joint siting as facility location with divisible zones, for `toolkit/site_tree.py`.


def relaxation(city: City) -> FacilityLocation:
    """It has no budget, the least costs and loads that diversion allows, and convex queue costs."""
    each, away = city.vehicle_cost.copy(), city.most_diverted[SWAP]
    charging = np.where(city.usable[CHARGE], each[CHARGE], np.inf).min(axis=1, keepdims=True)
    diverted = np.minimum(each[SWAP], charging + city.charge_hours * city.diversion_cost)
    each[SWAP] = (1 - away) * each[SWAP] + away * diverted  # a difference would lose small costs
    vehicles = city.vehicles[..., None]
    load = vehicles * np.stack([np.ones_like(away), 1 - away])
    kind, site, level = np.nonzero(city.offered)
    capacity = np.minimum(city.most_load(city.capacity), city.vehicles.sum())
    queued = city.piles.any()
    return FacilityLocation(
        cost=np.where(city.usable, vehicles * each, np.inf).swapaxes(1, 2).copy(),
        load=np.maximum(load.swapaxes(1, 2), 1e-12).copy(),
        kind=kind,
        site=site,
        capacity=capacity[level],
        fixed_cost=city.yearly * city.build_cost[site, level] + city.upkeep[kind, site],
        queue=level if queued else None,
        queue_costs=queue_floors(city, capacity) if queued else None,
        required=city.required,
        shared=bool(city.data.shared_sites),
    )


def narrowed_to(model: JointSitingModel, stations: Bools, pairs: Bools) -> JointSitingModel:
    """The model with only these of its relaxation's stations and pairs."""
    offered = model.allowed.offered.copy()
    offered[model.allowed.offered] = stations
    offered |= model.city.existing  # from which the formulation reads the sunk costs
    city = model.allowed.only(offered, pairs.swapaxes(1, 2))
    city.km = np.where(city.usable.any(axis=0), city.km, np.inf)  # keeps the Param small too
    return JointSitingModel(model.data, city)


# --------------------------------------------------------------------------------------------------
# Branching on the stations, with a search of each promising set.


_MOST_LEAVES = 40  # with more, it is whole zones that leave the gap, and those are the solver's
_FIRST_WORK = 80_000  # for each unit of the model's size
_MOST_WORK = 2_000_000
_LOOKS, _MOST_LOOKS = 4, 24  # longer searches of each set, and in all, when the tree has ended
_LONGER = 4
_WIDTHS = (2, 7)  # stations that a zone may try, on average. Full ones that hold few need more
_SEARCH_WORK = 1e8  # at most, so that the time limit holds


class JointSitingTree(Tree):
    """The relaxation names sets of stations, and ejection chains fit whole zones into them."""

    def __init__(self, model: JointSitingModel, seed: int, *, run_to_end: bool) -> None:
        self._model, self._siting, self._run_to_end = model, relaxation(model.allowed), run_to_end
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
        if self._run_to_end or tree.at_root:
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
                for width in _WIDTHS[int(again and self._rng.random() < 0.5) :]:
                    fitted = self._fit(found, own, needs, best, _LONGER if again else 1, width)
                    if fitted[0] < kernels.NEVER:
                        break
                known = self._fitted[key] = min(fitted, known or fitted, key=lambda x: x[0])
            total, site[kind, needs] = total + known[0], known[1]
        return self._genes.plan_for(site) if total < best else None

    def _fit(
        self, found: StationSet, own: Bools, needs: Bools, best: float, effort: int, width: int
    ) -> tuple[float, Ints]:
        """The cost and the sites of one kind's zones. Only pairs of little regret are tried."""
        siting, stations, price = self._siting, found.stations[own], found.room_price[own]
        at = siting.kind[stations], siting.site[stations]
        cost, load = (each[at].T[needs].clip(max=1e190) for each in (siting.cost, siting.load))
        regret = cost + price * load
        chosen = regret.argmin(axis=1)
        regret -= regret.min(axis=1, keepdims=True)
        rank = min(int(len(cost) * width * self._rng.uniform(0.8, 1.2)) + 40, regret.size - 1)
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
        cost_of_zones = kernels.reassign(chosen, pairs, *arrays, rounds, self._rng.integers(2**31))
        return cost_of_zones, at[1][chosen]
