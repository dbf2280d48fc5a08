"""A gene for each kind and zone: its site. It reaches the plans that the paper's decoder cannot."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from evplan.core import Bools, Floats, Ints, Plan, excess
from evplan.models import Encoding
from evplan.models.joint_siting.arrays.city import CHARGE, NONE, SWAP, City
from evplan.models.joint_siting.arrays.layout import Layout, plan_of, read_layout
from evplan.models.joint_siting.scorer import Traffic
from evplan.models.joint_siting.search.encoding import SiteGenes, sized, violation
from evplan.models.joint_siting.search.kernels import NEVER, levels, recreate

_QUEUE_STEPS = 64
_QUEUE_WEIGHTS = (*0.5 ** np.arange(10), 0.0)
_MOST_ROUNDS = 4000
_MOST_WORK = 8_000_000  # rounds times zones in one descent, so that the time limit holds
_FEW_SITES = 10
_LEVEL_MOVES = 0.25  # of the neighbours, where there are genes for levels


class ZoneGenes(Encoding):
    """Stations stand where zones are sent, each at the best level for its load and its queue.

    That level is not always the best for the plan: a shorter queue draws swap drivers, which can
    relieve a full swap station, and a budget ties all the levels together. So a city of few sites
    has a further gene for each site: 0, or the place of its charging level in the site's menu.
    """

    integer = True

    def __init__(self, city: City) -> None:
        self._city, self._paper, self._needs = city, SiteGenes(city, None), city.vehicles > 0
        self._zone_genes = self._needs.size
        interact = city.data.budget is not None or city.most_diverted.any()
        choices = city.offered[CHARGE].sum(axis=1)
        self._level_genes = len(city.sites) <= _FEW_SITES and interact and choices.max() > 1
        self.high = (len(city.sites) - 1.0) * self._needs.ravel()
        if self._level_genes:
            self.high = np.append(self.high, choices)
        self.low, self.batch = 0 * self.high, self._paper.batch
        self.descent = min(_MOST_ROUNDS, 20 * len(city.zones), _MOST_WORK // len(city.zones))

        rows = self._paper.menu
        cost = city.yearly * city.build_cost[np.arange(len(city.sites))[:, None], rows]
        self._menu = np.stack([city.capacity[rows] + 1e-12, cost, rows], axis=-1)
        level = np.arange(len(city.capacity))[:, None].repeat(_QUEUE_STEPS + 2, axis=1)
        load = city.capacity[level] * np.minimum(np.arange(_QUEUE_STEPS + 2) / _QUEUE_STEPS, 1)
        self._queues = queues = city.queue_cost(level, load)
        self._station_cost = float(cost[rows != NONE].mean()) if (rows != NONE).any() else 1.0
        self._mean_capacity = float(city.capacity[:-1].mean()) or 1.0
        dearest = (city.vehicle_cost * city.vehicles[..., None]).max() + cost.max() + queues.max()
        self._penalty = 100 * dearest / (city.vehicles.mean() or 1.0)

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        city, (layout, traffic) = self._city, self._layout(genomes)
        shared = (layout.level != NONE).all(axis=0).sum(axis=1)
        return traffic.objective, violation(city, layout, traffic) + shared

    def _layout(self, genomes: Floats) -> tuple[Layout, Traffic]:
        site, place = np.hsplit(genomes.astype(np.int64), [self._zone_genes])
        site = site.reshape(len(genomes), 2, -1).swapaxes(0, 1)
        usable = self._city.usable[[[[CHARGE]], [[SWAP]]], np.arange(site.shape[2]), site]
        return sized(self._city, np.where(usable, site, NONE), partial(self._levels, place))

    def _levels(self, place: Ints, load: Floats, used: Bools) -> Ints:
        """The best level for each load. A plan over budget gives queues less and less weight."""
        city, level, over = self._city, np.full(load.shape, NONE), np.ones(load.shape[1], bool)
        used = used | city.required[:, None]  # an existing station stays, even if it serves nobody
        for weight in _QUEUE_WEIGHTS:
            for kind, here in enumerate(used & over[:, None]):
                at = np.nonzero(here)[1], np.maximum(load[kind][here], 1e-8)
                queues = weight * self._queues
                level[kind][here] = levels(self._menu[kind], queues, self._penalty, *at)
            if self._level_genes:
                named = self._paper.menu[CHARGE, np.arange(len(city.sites)), place - 1]
                level[CHARGE] = np.where(used[CHARGE] & (place > 0), named, level[CHARGE])
            if city.data.budget is None:
                break
            spent = city.build_cost[np.arange(len(city.sites)), level].sum(axis=(0, 2))
            if not (over := excess(spent, city.data.budget) > 0).any():
                break
        return level

    def decode(self, genome: Floats) -> Plan:
        return plan_of(self._city, self._layout(genome[None])[0])

    def plan_for(self, site: Ints) -> Plan:
        """The plan that sends the zones to `site[kind, zone]`, with levels to suit."""
        return self.decode(self._genomes(site[:, None])[0])

    def encode(self, plan: Plan) -> Floats:
        layout = read_layout(self._city, plan)[0]
        genome, level = self._genomes(layout.site)[0], layout.level[CHARGE, 0]
        if self._level_genes:
            place = (self._paper.menu[CHARGE] == level[:, None]).argmax(axis=1) + 1
            if (self._layout(genome[None])[0].level[CHARGE, 0] != level).any():
                genome[self._zone_genes :] = place * (level != NONE)
        return genome

    def _genomes(self, site: Ints) -> Floats:
        """From `site[kind, plan, zone]`, with each level left to suit its load."""
        genomes = np.zeros((site.shape[1], len(self.high)))
        genomes[:, : self._zone_genes] = np.hstack(list(site))
        return genomes.clip(self.low, self.high)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.vstack(list(self.sample_in_batches(rng, count)))

    def sample_in_batches(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for drawn in self._paper.sample_in_batches(rng, count):
            yield self._genomes(self._paper.layout(drawn)[0].site)

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """Zones move or, where there are genes for it, a charging station changes level."""
        moved, first = np.tile(genome, (count, 1)), self._zone_genes
        moved[:, :first] = self._zones_moved(rng, genome[:first], count)
        if self._level_genes:
            rows = np.flatnonzero(rng.random(count) < _LEVEL_MOVES)
            moved[rows[::2]] = genome  # the others do both
            zone = rng.integers(len(self._city.zones), size=len(rows))
            gene = first + moved[rows, zone].astype(np.int64)  # of that zone's charging station
            moved[rows, gene] = rng.integers(self.high[gene].astype(np.int64) + 1)
        return moved

    def _zones_moved(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """A zone goes to a nearby site, or its whole station does, trading with what is there."""
        zones, moved = len(self._city.zones), np.tile(genome, (count, 1))
        if not (high := self.high[: self._zone_genes]).any():
            return moved
        gene = rng.choice(np.flatnonzero(high), count)
        rank = (len(self._city.sites) * rng.random(count) ** 3).astype(int)
        old = genome[gene, None]
        new = self._city.km[gene % zones].argsort()[range(count), rank, None]
        whole = rng.random((count, 1)) < 0.5
        moved = np.where(whole & (moved == old), new, np.where(whole & (moved == new), old, moved))
        moved[range(count), gene] = new[:, 0]
        return moved.clip(0, high)

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The second parent's stations around a random site, and the first's elsewhere."""
        around = self._city.km[self._city.km.argmin(axis=0), rng.integers(len(self._city.sites))]
        inside = around <= rng.choice(around)
        taken = inside[np.stack([first, second])[:, : self._zone_genes].astype(int)].any(axis=0)
        return np.where(np.append(taken, inside) if self._level_genes else taken, second, first)

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        """Ruin and recreate each kind's assignments in turn, under simulated annealing."""
        city, site = self._city, genome[: self._zone_genes].astype(np.int64).reshape(2, -1)
        hot = self._station_cost * 10 ** rng.uniform(-2, -0.7)
        menu = self._menu.copy()
        if city.data.budget is not None:  # a guess at the budget's shadow price
            menu[..., 1] *= 10 ** max(rng.uniform(-1, 2.5), 0)
        kinds = [kind for kind in rng.permutation(2) if self._needs[kind].any()]
        for kind in kinds:
            cost, demand = self._cost_and_load(kind, site)
            if kind == kinds[-1] or rng.random() < 0.5:  # else it may take the other's sites
                cost[:, site[1 - kind, self._needs[1 - kind]]] = NEVER
            zones = self._needs[kind]
            nearest = np.ascontiguousarray(city.km[zones].T.argsort(axis=1))
            chosen, places = site[kind, zones], (cost[zones], demand[zones], nearest)
            # A mild penalty first, so that zones can pass through full stations.
            mild = self._station_cost / self._mean_capacity * 10 ** rng.uniform(0, 1)
            for penalty, heat, share in ((mild, hot, 0.7), (self._penalty, hot / 20, 0.3)):
                rounds, seed = int(effort * share / len(kinds)) + 1, rng.integers(2**31)
                recreate(menu[kind], self._queues, penalty, chosen, *places, heat, rounds, seed)
            site[kind, zones] = chosen
        return self._genomes(site[:, None])[0]

    def _cost_and_load(self, kind: int, site: Ints) -> tuple[Floats, Floats]:
        """[zone, site]: with the other kind's sites fixed, and diversion as if nobody waited."""
        city, zones = self._city, np.arange(site.shape[1])
        km = [np.where(np.isfinite(city.km), city.km, 0.0)] * 2
        each = list(city.vehicle_cost)
        for by_kind in (km, each):
            by_kind[1 - kind] = by_kind[1 - kind][zones, site[1 - kind], None]
        charging, swapping = city.vehicles[..., None]
        diverted = swapping * (charging > 0) * city.diverted_share(km[CHARGE], km[SWAP], 0.0)
        extra = each[CHARGE] - each[SWAP] + city.charge_hours * city.diversion_cost
        cost = city.vehicles[kind, :, None] * each[kind] + diverted * extra
        demand = charging + diverted if kind == CHARGE else swapping - diverted
        return np.where(city.usable[kind], cost, NEVER), np.maximum(demand, 1e-8)
