"""The zones and costs are the paper's. It gives no queue, charging time or penalty, so ours are
assumed, and its costs cannot be matched. Claims about plans are tested on proven optima under three
readings: the bundled case, the same without queues, and with a swap station's capacity counted in
vehicles instead of daily visits. Under the last, Table 7's plans are only proven to within 1%.
`iga` and the conventional GA, `sga`, get the paper's 50 genomes and 200 generations, and stop after
50 without a better plan. The paper gives no mutation rate for `sga`, so we try 0.1 and 0.3 for each
child. The table shows the bundled case and a rate of 0.1."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evplan.api import Result, check, load
from evplan.core import ModelFile
from evplan.core.tolerance import OPTIMAL_GAP
from evplan.instances import Instance
from evplan.studies.papers.claims import (
    Claim,
    Exhibit,
    average,
    convergence,
    listed,
    proof,
    runs,
    solve_without_time_limit,
    value,
)
from evplan.studies.papers.evidence import (
    Evidence,
    beats,
    decided,
    inconclusive,
    more_often,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLE_5 = {
    ("9", "charge", "L2"): [13, 14, 22, 24, 2, 26, 28, 29],
    ("13", "charge", "L1"): [1, 4, 5, 6, 15, 16, 18, 19, 20, 23, 30],
    ("17", "charge", "L2"): [3, 7, 8, 9, 10, 11, 21, 27],
    ("26", "charge", "L3"): [2, 12, 17],
    ("1", "swap", "L1"): [2, 3, 5, 7, 8, 9, 10, 11, 12, 16, 17, 18, 20, 21, 23, 27],
    ("10", "swap", "L2"): [1, 4, 6, 14, 15, 19, 22, 24, 25, 26, 28, 29, 30],
}
_ITS_STATIONS = f"""
import pyomo.environ as pyo
def rules(m, data):
    built = {list(_TABLE_5)}
    m.table_5 = pyo.Constraint(m.stations, rule=lambda m, *key: m.open[key] == int(key in built))
"""
_MOVED = {"0": 0, "1/4": 1 / 4, "3/8": 3 / 8, "1/2": 1 / 2}  # of charging demand, to swapping
# In millions. The first of each is the sum of Table 5's stations at Table 2's costs.
_FIGURE_4: dict[str, tuple[list[str], list[float]]] = {
    "swap stations": (["swap"], [28, 32, 44, 48]),
    "all stations": (["swap", "charge"], [48.4, 50.3, 58.2, 61.1]),
}
_BUNDLED, _TIGHT = "as bundled", "swap capacity in vehicles"
_TIGHT_GAP = 0.01  # with more swapping, that reading fills its stations and is too slow to prove
_MUTATIONS = (0.1, 0.3)


class _Optima(NamedTuple):
    """The plans of section 4.2 under one reading of the paper."""

    theirs: Result
    """Table 5's stations, best assigned."""
    priced: Result
    """With the land prices of Table 6."""
    mixes: list[Result]
    """For each share in `_MOVED`."""

    @property
    def best(self) -> Result:
        return self.mixes[0]

    @property
    def closed(self) -> bool:
        """Whether every solve reached the gap that it was given."""
        solves = (self.theirs, self.priced, *self.mixes)
        return all(each.status == "optimal" or each.stopped_by == "gap" for each in solves)


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    city = load("zhang-2022-table-3")
    stations = [dict(zip(("site", "kind", "level"), key, strict=True)) for key in _TABLE_5]
    served = [{"zone": z, kind: site} for (site, kind, _), zones in _TABLE_5.items() for z in zones]
    broken = check(city, {"stations": stations, "assignment": served}).violations
    counted = decided(not broken, "We counted each zone's stations in the table as printed.")
    claim, where = "Its assignment serves each zone once", "; ".join(v.where for v in broken)
    yield Claim("Table 5", claim, counted, "yes", where, quick=True)

    readings = _readings(city) if full else {_BUNDLED: city}
    gap = 0 if full else 0.25
    optima = {
        name: _optima(each, gap, _TIGHT_GAP if name == _TIGHT else gap)
        for name, each in readings.items()
    }
    yield from _plans(optima)
    yield from _algorithms(optima[_BUNDLED].best, full)


def _readings(city: Instance) -> dict[str, Instance]:
    keys = dict(city)
    levels, daily = keys["levels"], keys["visits_per_year"] / 365
    capacity = levels["visits_per_day"] * np.where(levels["kind"] == "swap", daily, 1)
    return {
        _BUNDLED: city,
        "no queues": load(city, levels=levels.drop(columns=["piles", "waiting_places"])),
        _TIGHT: load(city, levels=levels.assign(visits_per_day=capacity)),
    }


def _optima(city: Instance, gap: float, shifted_gap: float) -> _Optima:
    zones, pinned = dict(city)["zones"], load(city)
    pinned._model = ModelFile("table-5", _ITS_STATIONS)
    priced = load(city, zones=dict(load("zhang-2022-table-6"))["zones"])
    charge, swap = zones["charge_vehicles"], zones["swap_vehicles"]
    mixes = [
        load(city, zones=zones.assign(charge_vehicles=charge - moved, swap_vehicles=swap + moved))
        for moved in (charge * share for share in _MOVED.values())
    ]
    theirs, with_prices, best = (
        solve_without_time_limit(c, "exact", gap=gap) for c in (pinned, priced, mixes[0])
    )
    shifted = [solve_without_time_limit(each, "exact", gap=shifted_gap) for each in mixes[1:]]
    return _Optima(theirs, with_prices, [best, *shifted])


def _plans(optima: Mapping[str, _Optima]) -> Iterator[Claim | Exhibit]:
    def judged(holds: Callable[[_Optima], bool], reason: str) -> Evidence:
        unproven = inconclusive("An optimum was not proven. A proof would settle it.")
        by_reading = {
            name: decided(holds(each), reason) if each.closed else unproven
            for name, each in optima.items()
        }
        return under_every_assumption("the reading of queues and capacity", by_reading)

    shown = optima[_BUNDLED]
    costs = listed([value(shown.theirs)]), proof(shown.best)
    unknown = untestable("The paper does not give its queues, charging time or penalties.")
    yield Claim("Table 5", "Its yearly cost is 26.83 million", unknown, "26,830,000", *costs)
    reason = (
        "We compared their least cost with the proven optimum. None of them serves its own zone in "
        "the table, so its numbers may not be those of Table 3."
    )
    optimal = judged(lambda each: _reaches(each.theirs, value(each.best)), reason)
    yield Claim("Table 5", "Its six stations, as numbered, are optimal", optimal, "yes", *costs)

    reason = "We compared the mean land price at the two proven optima."
    cheaper = judged(lambda each: _rise(_land_prices(each)[::-1]), reason)
    claim = "With land prices, charging stations move to cheaper land"
    prices = "mean price {:.2f}, then {:.2f}".format(*_land_prices(shown))
    yield Claim("Table 6", claim, cheaper, "yes", exact=prices)

    for words, (kinds, paper) in _FIGURE_4.items():
        reason = "We compared the exact plans with 0, 1/4, 3/8 and 1/2 of charging moved."
        dearer = judged(partial(_dearer, kinds), reason)
        claim = f"Each shift from charging to swapping raises the build cost of {words}"
        built = (f"{listed(each, '.1f')} million" for each in (paper, _millions(shown, kinds)))
        yield Claim("Table 7", claim, dearer, next(built), exact=next(built))

    for caption, result in {
        "Figure 2: the stations of Table 5, best assigned": shown.theirs,
        "Figure 2: the exact method's plan": shown.best,
        "Figure 3: the exact method's plan with the land prices of Table 6": shown.priced,
    }.items():
        yield Exhibit(caption, partial(_draw_plan, result))
    yield Exhibit("Figure 4: build cost as charging turns to swapping", partial(_draw_mix, optima))


def _algorithms(best: Result, full: bool) -> Iterator[Claim | Exhibit]:
    def searched(generations: int, seeds: int) -> tuple[list[Result], dict[str, list[Result]]]:
        params = {"generations": generations}
        return runs(best.instance, "iga", seeds, params=params), {
            str(rate): runs(best.instance, "sga", seeds, params=params | {"mutation": rate})
            for rate in (_MUTATIONS if full else _MUTATIONS[:1])
        }

    def judged(by_rate: dict[str, Evidence]) -> Evidence:
        return under_every_assumption("the mutation rate of sga", by_rate)

    seeds, first = 60 if full else 2, str(_MUTATIONS[0])
    iga, rivals = searched(200 if full else 60, seeds)
    pair = iga, rivals[first]

    def hits(results: Sequence[Result], target: float) -> int:
        return sum(_reaches(run, target) for run in results)

    # The paper has no proof, so its "optimal solution" can only be the best that it found.
    least = min(value(run) for each in (iga, *rivals.values()) for run in each)
    often = {r: more_often(hits(iga, least), hits(sga, least), seeds) for r, sga in rivals.items()}
    claim = "iga reaches the best plan found more often than the conventional GA"
    shares = listed((hits(each, least) / seeds for each in pair), ".0%")
    ours = f"{shares} reach {least:,.0f}"
    yield Claim("Table 8", claim, judged(often), "39.4; 7.6 times in 200", ours, proof(best))

    counts = [hits(each, value(best)) for each in pair]
    ours = f"{listed(counts)} of {seeds} runs"
    reached = decided(all(counts), f"The proven optimum was reached in {ours}.")
    if best.status != "optimal":
        reached = inconclusive("The optimum was not proven. A proof would settle it.")
    yield Claim("Table 8", "Both reach the optimum in some run", reached, "yes", ours, proof(best))

    early = searched(20, 20 if full else 2)
    for claim, (improved, others) in {
        "iga ends at a lower cost than the conventional GA": (iga, rivals),
        "iga improves faster at first (we compare after 20 generations)": early,
    }.items():
        costs = list(map(value, improved))
        lower = {r: beats(costs, list(map(value, sga)), "min") for r, sga in others.items()}
        means = listed([average(improved), average(others[first])])
        yield Claim("Figure 5", claim, judged(lower), "yes", means, proof(best))

    curves = {"iga": iga} | {f"sga, mutation {rate}": each for rate, each in rivals.items()}
    caption = f"Figure 5: the best cost so far, as the median of {seeds} runs"
    yield Exhibit(caption, partial(convergence, curves, best, "yearly cost"))


def _reaches(result: Result, cost: float) -> bool:
    return value(result) <= cost * (1 + OPTIMAL_GAP)


def _rise(values: Sequence[float]) -> bool:
    """Whether every step is up. A level step is no rise."""
    return all(before + 1e-9 < after for before, after in pairwise(values))


def _dearer(kinds: list[str], optima: _Optima) -> bool:
    return _rise(_millions(optima, kinds))


def _land_prices(optima: _Optima) -> list[float]:
    """The mean price under the charging stations that are planned without prices, and with them."""
    price = dict(optima.priced.instance)["zones"].set_index("zone")["cost_factor"]
    tables = (each.tables["stations"] for each in (optima.best, optima.priced))
    return [float(t["site"][t["kind"] == "charge"].map(price).mean()) for t in tables]


def _millions(optima: _Optima, kinds: list[str]) -> list[float]:
    tables = (each.tables["stations"] for each in optima.mixes)
    return [float(t["build_cost"][t["kind"].isin(kinds)].sum() / 1e6) for t in tables]


def _draw_plan(result: Result, figure: "Figure") -> None:
    result.plot(figure)


def _draw_mix(optima: Mapping[str, _Optima], figure: "Figure") -> None:
    figure.set_size_inches(9, 3.4)
    row, shares = figure.subplots(1, 2, sharey=True), list(_MOVED.values())
    for axes, (words, (kinds, paper)) in zip(row, _FIGURE_4.items(), strict=True):
        for (name, each), marker in zip(optima.items(), "osD", strict=False):
            axes.plot(shares, _millions(each, kinds), marker=marker, fillstyle="none", label=name)
        axes.plot(shares, paper, "k:x", label="the paper")
        axes.set(title=words.capitalize(), xlabel="share of charging moved")
        axes.set_xticks(shares, list(_MOVED))
    row[0].set(ylabel="build cost, millions", ylim=(0, None))
    row[1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
