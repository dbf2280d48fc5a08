"""How heuristics search joint-siting.

The paper's encoding has a gene for each site. The local search's has a gene for each zone.

In `memetic`, a move changes the site of a zone or of a whole station, and each station takes the
level that suits its load. The descent removes and reinserts zones, with trades between stations and
annealing, for one kind of station at a time.

With up to 10 sites, a move may also change a charging station's level, because a shorter queue can
draw drivers away from a full swap station. With more sites, a few plans are out of reach under a
tight budget, or where drivers divert.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from evplan.core import Bools, Floats, Ints, Plan, excess
from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.joint_siting.arrays import (
    CHARGE,
    KINDS,
    NONE,
    SWAP,
    City,
    Layout,
    lost_stations,
    plan_of,
    read_layout,
)
from evplan.models.joint_siting.instance import JointSitingInstance
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.scorer import Traffic, totals
from evplan.models.toolkit.compiling import Kernels

kernels = Kernels("evplan.models.joint_siting.kernels")


class JointSitingSearch(SearchSpace):
    """Offers the encodings. The local search's takes no rules of a modeller's."""

    local_search_imports = (kernels.module,)
    model: JointSitingModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> "SiteGenes":
        return SiteGenes(self.model.allowed, rules)

    def local_search_encoding(self) -> Encoding:
        return ZoneGenes(self.model.allowed)

    def first_stage_encoding(self, rules: Rules | None = None) -> Encoding:
        return StationGenes(self.model.allowed, rules)


# --------------------------------------------------------------------------------------------------
# A gene for each site: -1 a swap station, 0 none, 1 a charging station (section 3.1).
#
# The decoder fills in the rest: the nearest station with room for each zone, and the cheapest level
# that fits for each station. It cannot reach every plan. It also keeps the existing stations, and
# adds what `max_km` calls for. With `shared_sites`, each kind has a row of genes to itself.


_GENE = {CHARGE: 1, SWAP: -1}
_TRIES = 20
_BATCH_CELLS = 2_000_000  # plans times zones times sites


def violation(city: City, layout: Layout, traffic: Traffic) -> Floats:
    """The share of vehicles with no room, plus the share of the budget that is overspent, plus
    the existing stations that a rule has cost the plan."""
    stranded = (city.vehicles[:, None] * (layout.site == NONE)).sum(axis=(0, 2))
    broken = (stranded + traffic.overload.sum(axis=(0, 2))) / (city.vehicles.sum() or 1.0)
    broken += lost_stations(city, layout).sum(axis=(0, 2))
    return broken + traffic.overspend / (city.data.budget or 1.0)


def sized(
    city: City, site: Ints, levels_for: Callable[[Floats, Bools], Ints]
) -> tuple[Layout, Traffic]:
    """Complete the assignments `site` with the levels that `levels_for(load, used)` chooses."""
    own = np.stack([totals(site[k], city.vehicles[k], len(city.sites)) for k in KINDS.values()])
    traffic = Traffic(city, layout := Layout(levels_for(own, own > 0), site))
    if traffic.diverted.any():  # which moves load from swap stations to charging ones
        traffic = Traffic(city, layout := Layout(levels_for(traffic.load, own > 0), site))
    return layout, traffic


class SiteGenes(Encoding):
    """The paper's encoding. It never builds a station or uses a link that a rule forbids."""

    integer = True

    def __init__(self, city: City, rules: Rules | None) -> None:
        self.use_rules(rules, 1)
        self._required = city.required.copy()
        self._city = city = city if rules is None else self._narrowed(city, rules)
        wanted = np.asarray(city.usable.any(axis=1)) | self._required
        self._shared, sites = bool(city.data.shared_sites), len(city.sites)
        self._genes_of = slice(0, sites), slice(-sites, None)
        """By kind, the genes that may call for such a station."""
        self.low, self.high = (
            self._joined(0 * wanted[0], wanted[SWAP]),
            self._joined(wanted[CHARGE], 0 * wanted[0]),
        )
        self._largest = city.largest_capacity()
        # For each kind and site, the levels on offer from the cheapest, padded with NONE.
        cost = np.where(city.offered, city.build_cost[:, :-1], np.inf)
        menu = cost.argsort(axis=2, kind="stable")[:, :, : max(city.offered.sum(axis=2).max(), 1)]
        self.menu = np.where(np.take_along_axis(city.offered, menu, axis=2), menu, NONE)
        self.batch = max(1, _BATCH_CELLS // city.km.size)

    def _joined(self, charge: ArrayLike, swap: ArrayLike) -> Floats:
        """Genomes, from what each kind has at each site."""
        halves = np.asarray(charge, float), 0 - np.asarray(swap, float)
        return np.concatenate(halves, axis=-1) if self._shared else halves[0] + halves[1]

    def _by_kind(self, genomes: Floats) -> Floats:
        """[kind, plan, site]: the reverse of `_joined`."""
        return np.stack([gene * genomes[:, self._genes_of[k]] for k, gene in _GENE.items()]).clip(0)

    def _between_genes(self) -> Floats:
        """The km from site to site, measured from each one's nearest zone. Rows are far apart."""
        between = self._city.km[self._city.km.argmin(axis=0)]
        far = np.full(between.shape, np.inf)
        return np.block([[between, far], [far, between]]) if self._shared else between

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        layout, traffic = self.layout(genomes)
        scored = traffic.objective, violation(self._city, layout, traffic)
        if not self.rules:
            return scored
        parts = [(layout.level, self._open_columns), (layout.site, self._serve_columns)]
        parts = parts[: 1 + self._serve_matters]
        columns = np.hstack([np.hstack((first + at) * (at != NONE)) for at, first in parts])
        present = np.hstack([np.hstack(at != NONE) for at, _ in parts])
        return self.apply_rules(*scored, columns, present, quantities=traffic)

    def _narrowed(self, city: City, rules: Rules) -> City:
        """The city without what the rules forbid. Stations that they require are noted."""
        first, end = city.offered.size, city.offered.size + city.usable.size
        self._open_columns = np.arange(0, first, city.offered.shape[2]).reshape(2, 1, -1)
        self._serve_columns = np.arange(first, end, len(city.sites)).reshape(2, 1, -1)
        self._serve_matters = bool(rules.matrix[:, first:].nnz or rules.cost[first:].any())
        usable, tied = (x[first:].reshape(city.usable.shape) > 0 for x in (rules.most, rules.least))
        offered = city.offered & (rules.most[:first].reshape(city.offered.shape) > 0)
        self._required |= tied.any(axis=1)
        for group in (group for group in rules.needs if len(group) and group.max() < first):
            kind, site, level = np.unravel_index(group, offered.shape)
            kinds = list(set(kind.tolist()) if city.data.shared_sites else KINDS.values())
            if len(set(site.tolist())) == 1 and not (city.data.shared_sites and len(kinds) > 1):
                wanted = np.zeros_like(offered[:, 0])
                wanted[kind, level] = True
                offered[kinds, site[0]] &= wanted[kinds]
                self._required[kinds, site[0]] = offered[kinds, site[0]].any(axis=1)
        return city.only(offered, np.where(tied.any(axis=2, keepdims=True), tied, usable))

    def decode(self, genome: Floats) -> Plan:
        return plan_of(self._city, self.layout(genome[None])[0])

    def encode(self, plan: Plan) -> Floats:
        built = read_layout(self._city, plan)[0].level[:, 0] != NONE
        return np.clip(self._joined(*built), self.low, self.high)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """From as few stations as could hold the demand, to twice as many as small ones need."""
        city, genomes = self._city, np.zeros((count, len(self.low)))
        for kind, gene in _GENE.items():
            if not (wanted := city.usable[kind].any(axis=0)).any():
                continue
            sizes = np.maximum(city.capacity[:-1][city.level_kind == kind], 1e-9)
            needed = np.ceil(city.vehicles[kind].sum() / sizes).clip(max=wanted.sum()).astype(int)
            stations = rng.integers(needed.min(), 2 * needed.max() + 1, (count, 1))
            own = genomes[:, self._genes_of[kind]]
            draw = np.where(wanted, rng.random(own.shape) + (own != 0), np.inf)
            own[(draw.argsort(axis=1).argsort(axis=1) < stations) & wanted] = gene
        return genomes

    def clusters(self, genomes: Floats) -> Ints:
        """A station and the empty sites in its catchment belong together (section 3.3.3)."""
        between, own = self._between_genes(), super().clusters(genomes)
        for labels, built in zip(own, genomes != 0, strict=True):
            if built.any():
                stations = np.flatnonzero(built)
                labels[~built] = stations[between[np.ix_(~built, built)].argmin(axis=1)]
        return own

    def layout(self, genomes: Floats) -> tuple[Layout, Traffic]:
        """The plans that the genomes decode to, and their traffic."""
        required = self._required[:, None]
        if self._shared:
            genomes = self._joined(*np.maximum(self._by_kind(genomes), required))
        elif required.any():  # a required site gets a station, of a kind that is allowed there
            kept = (genomes > 0) & required[CHARGE] | (genomes < 0) & required[SWAP]
            allowed = np.where(required[CHARGE], 1, -1)
            genomes = np.where(required.any(axis=0) & ~kept, allowed, genomes)
        if self._city.data.max_km is not None:
            genomes = self._within_reach(genomes)
        built = self._by_kind(genomes) > 0
        site = np.stack([self._assign(k, built[k], self._largest[k]) for k in _GENE])
        pinned = built & required
        return sized(self._city, site, lambda load, used: self._levels(load, used | pinned))

    def _within_reach(self, genomes: Floats) -> Floats:
        """Add stations until each zone has one within `max_km`, as few random genomes do.

        Each goes to the empty site that reaches the most zones still without one.
        """
        genomes = genomes.copy()
        for kind, gene in _GENE.items():
            reaches = self._city.usable[kind].astype(np.float32)
            plans, own = np.arange(len(genomes)), genomes[:, self._genes_of[kind]]
            while len(plans):
                stranded = (own[plans] == gene) @ reaches.T == 0
                gain = (stranded @ reaches) * (own[plans] == 0)
                helped = gain.any(axis=1)
                plans = plans[helped]
                own[plans, gain[helped].argmax(axis=1)] = gene
        return genomes

    def _assign(self, kind: int, built: Bools, room: Floats) -> Ints:
        """[plan, zone]: the nearest station. A full one sends its farthest zones to their next."""
        city = self._city
        vehicles, width = city.vehicles[kind], int(built.sum(axis=1).max())
        if not width:
            return np.full((len(built), len(vehicles)), NONE)
        # Work on each plan's stations alone, as [plan, station, zone]: most sites are empty.
        stations = np.argsort(~built, axis=1, kind="stable")[:, :width]
        real = np.take_along_axis(built, stations, axis=1)
        km = city.usable_km[kind, stations]
        km[~real] = np.inf
        reachable, nearest = np.isfinite(km).any(axis=1), km.argmin(axis=1)
        choice = np.where(reachable, nearest, NONE)
        room = np.take_along_axis(np.broadcast_to(room, built.shape), stations, axis=1)

        while True:
            plan, full = np.nonzero(excess(totals(choice, vehicles, width), room))
            if not len(plan):
                break
            queue = city.nearest_first[stations[plan, full]]
            here = choice[plan[:, None], queue] == full[:, None]
            beyond = excess((vehicles[queue] * here).cumsum(axis=1), room[plan, full, None]) > 0
            row, place = np.nonzero(here & beyond)
            if not len(row):
                break
            plan, zone = plan[row], queue[row, place]
            km[plan, full[row], zone] = np.inf
            left = km[plan, :, zone]
            choice[plan, zone] = np.where(np.isfinite(left).any(axis=1), left.argmin(axis=1), NONE)

        choice = np.where(choice == NONE, nearest, choice)  # no room anywhere: the scorer judges
        return np.where(reachable, np.take_along_axis(stations, choice, axis=1), NONE)

    def _levels(self, load: Floats, used: Bools) -> Ints:
        """[kind, plan, site]: the cheapest level that holds the load, or else the largest."""
        kind, _, site = np.nonzero(used)
        menu = self.menu[kind, site]
        over = excess(load[used][:, None], self._city.capacity[menu])
        short = np.where(menu == NONE, np.inf, over)
        level = np.full(load.shape, NONE)
        level[used] = menu[np.arange(len(menu)), short.argmin(axis=1)]
        return level


def finds_a_plan(data: JointSitingInstance, **changes: object) -> bool:
    """Whether a few genomes decode to a valid plan, once these keys are changed."""
    genes = SiteGenes(City(data.model_copy(update=changes)).within_limits(), None)
    drawn = genes.sample(np.random.default_rng(0), min(_TRIES, genes.batch))
    return not genes.evaluate(np.vstack([drawn, 0 * genes.high, genes.low + genes.high]))[1].all()


class StationGenes(SiteGenes):
    """For scenarios and phases, a gene names the level too, so no demand can change what is built.

    3 is the site's third cheapest charging level, and -3 its third cheapest swap level.
    """

    def __init__(self, city: City, rules: Rules | None) -> None:
        super().__init__(city, rules)
        self._paper = SiteGenes(city, rules)
        most = (self.menu != NONE).sum(axis=2).astype(float)
        only = self._required & (self._shared | ~self._required[::-1])
        least = only * np.minimum(1, most)
        most *= self._shared | ~only[::-1]
        self.low = self._joined(least[CHARGE], most[SWAP])
        self.high = self._joined(most[CHARGE], least[SWAP])
        self._nearest = self._between_genes().argsort(axis=1, kind="stable")

    def layout(self, genomes: Floats) -> tuple[Layout, Traffic]:
        place, sites = self._by_kind(genomes).astype(np.int64), np.arange(len(self._city.sites))
        chosen = self.menu[[[[CHARGE]], [[SWAP]]], sites, (place - 1).clip(0)]
        level = np.where(place > 0, chosen, NONE)
        room = self._city.capacity[level]
        site = np.stack([self._assign(k, level[k] != NONE, room[k]) for k in _GENE])
        return (layout := Layout(level, site)), Traffic(self._city, layout)

    def _genomes(self, level: Ints) -> Floats:
        """From `level[kind, plan, site]`."""
        place = ((self.menu[:, None] == level[..., None]).argmax(axis=3) + 1) * (level != NONE)
        return np.clip(self._joined(*place), self.low, self.high)

    def encode(self, plan: Plan) -> Floats:
        return self._genomes(read_layout(self._city, plan)[0].level)[0]

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._genomes(self._paper.layout(self._paper.sample(rng, count))[0].level)

    def keeping(self, earlier: Floats, later: Floats) -> Floats:
        return np.where(later * np.sign(earlier) < np.abs(earlier), earlier, later)

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """A station moves nearby, grows, shrinks, or passes a level to a nearby site."""
        moved, rows = np.tile(genome, (count, 1)), np.arange(count)
        if not genome.any():
            return super().neighbours(rng, genome, count)
        station, move = rng.choice(np.flatnonzero(genome), count), rng.random(count)
        rank = np.minimum(rng.geometric(0.2, count), len(genome) - 1)
        other, step = self._nearest[station, rank], np.sign(genome[station])
        takes = (move >= 0.55) & (genome[other] * step >= 0)
        moved[rows, other] += step * takes
        moved[rows, station] += step * np.select([move < 0.35, move < 0.42, move < 0.9], [0, 1, -1])
        trades = rows[move < 0.35]
        moved[trades, station[trades]] = genome[other[trades]]
        moved[trades, other[trades]] = genome[station[trades]]
        return moved.clip(self.low, self.high)

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The second parent's stations around a random site, and the first's elsewhere."""
        inside = self._nearest[rng.integers(len(first)), : 1 + rng.integers(len(first))]
        return np.where(np.isin(np.arange(len(first)), inside), second, first)


# --------------------------------------------------------------------------------------------------
# A gene for each kind and zone: its site. It reaches the plans that the paper's decoder cannot.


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
        clashes = 0 if city.data.shared_sites else (layout.level != NONE).all(axis=0).sum(axis=1)
        return traffic.objective, violation(city, layout, traffic) + clashes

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
                level[kind][here] = kernels.levels(self._menu[kind], queues, self._penalty, *at)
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
        start_temperature = self._station_cost * 10 ** rng.uniform(-2, -0.7)
        menu = self._menu.copy()
        if city.data.budget is not None:  # a guess at the budget's shadow price
            menu[..., 1] *= 10 ** max(rng.uniform(-1, 2.5), 0)
        kinds = [kind for kind in rng.permutation(2) if self._needs[kind].any()]
        for kind in kinds:
            cost, demand = self._cost_and_load(kind, site)
            gives_way = (
                kind == kinds[-1] or rng.random() < 0.5
            )  # else it may take the other's sites
            if gives_way and not city.data.shared_sites:
                cost[:, site[1 - kind, self._needs[1 - kind]]] = kernels.NEVER
            zones = self._needs[kind]
            nearest = np.ascontiguousarray(city.km[zones].T.argsort(axis=1))
            chosen, places = site[kind, zones], (cost[zones], demand[zones], nearest)
            # A mild penalty first, so that zones can pass through full stations.
            mild = self._station_cost / self._mean_capacity * 10 ** rng.uniform(0, 1)
            stages = (mild, start_temperature, 0.7), (self._penalty, start_temperature / 20, 0.3)
            for penalty, temperature, share in stages:
                rounds, seed = int(effort * share / len(kinds)) + 1, rng.integers(2**31)
                kernels.recreate(
                    menu[kind], self._queues, penalty, chosen, *places, temperature, rounds, seed
                )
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
        return np.where(city.usable[kind], cost, kernels.NEVER), np.maximum(demand, 1e-8)
