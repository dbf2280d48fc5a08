"""A gene for each site: -1 a swap station, 0 none, 1 a charging station (section 3.1).

The decoder fills in the rest: the nearest station with room for each zone, and the cheapest level
that fits for each station. It cannot reach every plan. It also keeps the existing stations, and
adds what `max_km` calls for.
"""

from collections.abc import Callable

import numpy as np

from evplan.core import Bools, Floats, Ints, Plan, excess
from evplan.models import Encoding, Rules
from evplan.models.joint_siting.arrays.city import CHARGE, KINDS, NONE, SWAP, City
from evplan.models.joint_siting.arrays.layout import Layout, lost_stations, plan_of, read_layout
from evplan.models.joint_siting.scorer import Traffic, totals

_GENE = {CHARGE: 1, SWAP: -1}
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
        self.low, self.high = -wanted[SWAP].astype(float), wanted[CHARGE].astype(float)
        self._pinned = self._required.any(axis=0)
        self._largest = city.largest_capacity()
        # For each kind and site, the levels on offer from the cheapest, padded with NONE.
        cost = np.where(city.offered, city.build_cost[:, :-1], np.inf)
        menu = cost.argsort(axis=2, kind="stable")[:, :, : max(city.offered.sum(axis=2).max(), 1)]
        self.menu = np.where(np.take_along_axis(city.offered, menu, axis=2), menu, NONE)
        self.batch = max(1, _BATCH_CELLS // city.km.size)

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
            if len(set(site.tolist())) == 1:
                wanted = np.zeros_like(offered[:, 0])
                wanted[kind, level] = True
                offered[:, site[0]] &= wanted
                self._required[:, site[0]] = offered[:, site[0]].any(axis=1)
        return city.only(offered, np.where(tied.any(axis=2, keepdims=True), tied, usable))

    def decode(self, genome: Floats) -> Plan:
        return plan_of(self._city, self.layout(genome[None])[0])

    def encode(self, plan: Plan) -> Floats:
        built = read_layout(self._city, plan)[0].level[:, 0] != NONE
        return np.clip(built[CHARGE].astype(float) - built[SWAP], self.low, self.high)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """From as few stations as could hold the demand, to twice as many as small ones need."""
        city, genomes = self._city, np.zeros((count, len(self.low)))
        for kind, gene in _GENE.items():
            if not (wanted := city.usable[kind].any(axis=0)).any():
                continue
            sizes = np.maximum(city.capacity[:-1][city.level_kind == kind], 1e-9)
            needed = np.ceil(city.vehicles[kind].sum() / sizes).clip(max=wanted.sum()).astype(int)
            stations = rng.integers(needed.min(), 2 * needed.max() + 1, (count, 1))
            draw = np.where(wanted, rng.random(genomes.shape) + (genomes != 0), np.inf)
            genomes[(draw.argsort(axis=1).argsort(axis=1) < stations) & wanted] = gene
        return genomes

    def clusters(self, genomes: Floats) -> Ints:
        """A station and the empty sites in its catchment belong together (section 3.3.3)."""
        km, own = self._city.km, super().clusters(genomes)
        between = km[km.argmin(axis=0)]  # site to site, measured from each site's nearest zone
        for labels, built in zip(own, genomes != 0, strict=True):
            if built.any():
                stations = np.flatnonzero(built)
                labels[~built] = stations[between[np.ix_(~built, built)].argmin(axis=1)]
        return own

    def layout(self, genomes: Floats) -> tuple[Layout, Traffic]:
        """The plans that the genomes decode to, and their traffic."""
        if self._pinned.any():  # a required site gets a station, of a kind that is allowed there
            kept = (genomes > 0) & self._required[CHARGE] | (genomes < 0) & self._required[SWAP]
            allowed = np.where(self._required[CHARGE], 1, -1)
            genomes = np.where(self._pinned & ~kept, allowed, genomes)
        if self._city.data.max_km is not None:
            genomes = self._within_reach(genomes)
        site = np.stack([self._assign(kind, genomes == _GENE[kind]) for kind in KINDS.values()])
        pinned = self._pinned & np.stack([genomes > 0, genomes < 0])
        return sized(self._city, site, lambda load, used: self._levels(load, used | pinned))

    def _within_reach(self, genomes: Floats) -> Floats:
        """Add stations until each zone has one within `max_km`, as few random genomes do.

        Each goes to the empty site that reaches the most zones still without one.
        """
        genomes = genomes.copy()
        for kind, gene in _GENE.items():
            reaches = self._city.usable[kind].astype(np.float32)
            plans = np.arange(len(genomes))
            while len(plans):
                stranded = (genomes[plans] == gene) @ reaches.T == 0
                gain = (stranded @ reaches) * (genomes[plans] == 0)
                helped = gain.any(axis=1)
                plans = plans[helped]
                genomes[plans, gain[helped].argmax(axis=1)] = gene
        return genomes

    def _assign(self, kind: int, built: Bools) -> Ints:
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
        room = self._largest[kind][stations]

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
