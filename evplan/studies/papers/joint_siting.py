"""The zones and costs are the paper's. It gives no queue, charging time or penalty, so ours are
assumed, and its costs cannot be matched. Claims about plans are tested on proven optima under three
readings: the bundled case, the same without queues, and with a swap station's capacity counted in
vehicles instead of daily visits. `iga` and the conventional GA, `sga`, each run 200 times with 50
genomes, in 20 batches of 10. They get the paper's 50 generations for Table 8, and its 200 for
Figure 5. The readings there are `sga`'s mutation rate: 0.1 or 0.3 for each child. We read Table 8's
counts as out of 200 runs, and the first build costs of Table 7 are our sums for Table 5.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evplan.api import Result, check, load
from evplan.core import Bools, Floats, ModelFile
from evplan.core.tolerance import OPTIMAL_GAP
from evplan.edits import problem_for
from evplan.instances import Instance
from evplan.studies.papers.claims import (
    Claim,
    Exhibit,
    convergence,
    listed,
    proof,
    proven_range,
    runs,
    solve_without_time_limit,
    value,
    values,
)
from evplan.studies.papers.evidence import (
    METHOD_MARGIN,
    Evidence,
    at_least,
    decided,
    gain,
    half_of,
    inconclusive,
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
_OTHER_STATIONS = """
import pyomo.environ as pyo
def rules(m, data):
    built = {built}
    same = sum(m.open[key] for key in m.stations if key[:2] in built)
    others = sum(m.open[key] for key in m.stations if key[:2] not in built)
    m.differs = pyo.Constraint(expr=same - others <= len(built) - 1)
"""
_LAND_PRICES = (1.0475, 0.9975)  # Table 6's mean under its charging stations, before and after
_MOVED = {"0": 0, "1/4": 1 / 4, "3/8": 3 / 8, "1/2": 1 / 2}  # of charging demand, to swapping
# In millions. The first of each is the sum of Table 5's stations at Table 2's costs.
_FIGURE_4: dict[str, tuple[list[str], list[float]]] = {
    "swap stations": (["swap"], [28, 32, 44, 48]),
    "all stations": (["swap", "charge"], [48.4, 50.3, 58.2, 61.1]),
}
_BUNDLED, _TIGHT = "as bundled", "swap capacity in vehicles"
_MUTATIONS = (0.1, 0.3)
_TABLE_8 = (39.4 / 200, 7.6 / 200)  # the share of runs that reach the best plan: iga, and sga
_UNPROVEN = inconclusive("An optimum was not proven.")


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
    def are_proven(self) -> bool:
        """A gap on the total cost, however small, would leave the build costs open."""
        solves = (self.theirs, self.priced, *self.mixes)
        return all(each.status == "optimal" for each in solves)


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    city = load("zhang-2022-table-3")
    stations = [dict(zip(("site", "kind", "level"), key, strict=True)) for key in _TABLE_5]
    served = [{"zone": z, kind: site} for (site, kind, _), zones in _TABLE_5.items() for z in zones]
    broken = check(city, {"stations": stations, "assignment": served}).violations
    counted = decided(not broken, "We counted each zone's stations in the table as printed.")
    claim, where = "Its assignment serves each zone once", "; ".join(v.where for v in broken)
    yield Claim("Table 5", claim, counted, "yes", where, quick=True)

    readings = _readings(city) if full else {_BUNDLED: city}
    optima = {name: _optima(each, gap=0 if full else 0.25) for name, each in readings.items()}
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


def _optima(city: Instance, gap: float) -> _Optima:
    zones = dict(city)["zones"]
    charge, swap = zones["charge_vehicles"], zones["swap_vehicles"]

    def best(case: Instance) -> Result:
        return solve_without_time_limit(case, "exact", gap=gap)

    def best_for(charging: Floats, swapping: Floats) -> Result:
        return best(
            load(city, zones=zones.assign(charge_vehicles=charging, swap_vehicles=swapping))
        )

    return _Optima(
        theirs=best(_under(_ITS_STATIONS, city)),
        priced=best(load(city, zones=dict(load("zhang-2022-table-6"))["zones"])),
        mixes=[best_for(charge * (1 - s), swap + charge * s) for s in _MOVED.values()],
    )


def _under(rules: str, city: Instance) -> Instance:
    ruled = load(city)
    ruled._model = ModelFile("rules", rules)
    return ruled


def _plans(optima: Mapping[str, _Optima]) -> Iterator[Claim | Exhibit]:
    def judged(test: Callable[[_Optima], Evidence]) -> Evidence:
        tested = {
            name: test(each) if each.are_proven else _UNPROVEN for name, each in optima.items()
        }
        return under_every_assumption("the reading", tested)

    shown = optima[_BUNDLED]
    costs = listed([value(shown.theirs)]), proof(shown.best)
    unknown = untestable("The paper does not give its queues, charging time or penalties.")
    yield Claim("Table 5", "Its yearly cost is 26.83 million", unknown, "26,830,000", *costs)
    claim = "Its six stations, as numbered, are optimal"
    yield Claim("Table 5", claim, judged(_theirs_are_optimal), "yes", *costs)

    claim = "With land prices, charging stations move to cheaper land"
    paper, exact = (listed(each, ".2f") for each in (_LAND_PRICES, _land_prices(shown)))
    yield Claim("Table 6", claim, judged(_cheaper_land), paper, exact=exact)

    for words, (kinds, stated) in _FIGURE_4.items():
        claim = f"Each shift from charging to swapping raises the build cost of {words}"
        paper, exact = (f"{listed(m, '.1f')} million" for m in (stated, _millions(shown, kinds)))
        yield Claim("Table 7", claim, judged(partial(_dearer, kinds, stated)), paper, exact=exact)

    claim = "More demand need not mean more stations (for swapping, at each shift)"
    exact = listed(_swap_stations(shown))
    yield Claim("Table 7", claim, judged(_no_more_stations), "2; 2; 3; 3", exact=exact)

    for caption, result in {
        "Figure 2: the stations of Table 5, best assigned": shown.theirs,
        "Figure 2: the exact method's plan": shown.best,
        "Figure 3: the exact method's plan with the land prices of Table 6": shown.priced,
    }.items():
        yield Exhibit(caption, partial(_draw_plan, result))
    yield Exhibit("Figure 4: build cost as charging turns to swapping", partial(_draw_mix, optima))


def _theirs_are_optimal(optima: _Optima) -> Evidence:
    dearer = gain(value(optima.theirs), value(optima.best))
    reason = (
        f"Best assigned, they cost {dearer:.1%} more. None serves its own zone in the table, so "
        "its numbers may not be those of Table 3."
    )
    return decided(bool(dearer <= OPTIMAL_GAP), reason)


def _cheaper_land(optima: _Optima) -> Evidence:
    before, after = _land_prices(optima)
    fall, least = before - after, half_of(np.subtract(*_LAND_PRICES))
    return decided(fall > least, f"Their mean price falls by {fall:.3f}; needs {least:.3f}.")


def _dearer(kinds: list[str], stated: Sequence[float], optima: _Optima) -> Evidence:
    costs = _millions(optima, kinds)
    rises = int((np.diff(costs) > 1e-9).sum())
    found, least = gain(costs[-1], costs[0]), half_of(gain(stated[-1], stated[0]))
    reason = f"It rises at {rises} of 3 shifts, by {found:.0%} in all; needs 3, and {least:.0%}."
    return decided(rises == len(costs) - 1 and bool(found > least), reason)


def _no_more_stations(optima: _Optima) -> Evidence:
    level = int((np.diff(_swap_stations(optima)) <= 0).sum())
    return decided(level > 0, f"Of 3 shifts, the optimum meets {level} with no more; needs 1.")


def _swap_stations(optima: _Optima) -> list[int]:
    return [int((each.tables["stations"]["kind"] == "swap").sum()) for each in optima.mixes]


def _algorithms(best: Result, full: bool) -> Iterator[Claim | Exhibit]:
    batches, size, share = (20, 10, 1.0) if full else (1, 2, 0.3)
    rivals = {str(rate): f"sga[mutation={rate}]" for rate in _MUTATIONS}
    found = {
        generations: {
            name: runs(
                best.instance,
                name,
                batches * size,
                params={"generations": round(share * generations)},
            )
            for name in ("iga", *rivals.values())
        }
        for generations in (20, 50, 200)
    }
    costs = {
        generations: {name: values(each).reshape(batches, size) for name, each in by_name.items()}
        for generations, by_name in found.items()
    }
    shown = "iga", rivals[str(_MUTATIONS[0])]

    def judged(test: Callable[[str], Evidence]) -> Evidence:
        tested = {rate: test(name) for rate, name in rivals.items()}
        return under_every_assumption("sga's mutation rate", tested)

    # Hardly a run ends at the same best plan, so the target is as rare as the paper's was.
    def hits(sga: str) -> Floats:
        """[method, batch]: the share of runs that reach it."""
        pair = np.array([costs[50]["iga"], costs[50][sga]])
        return _reach(pair, float(np.quantile(pair, np.mean(_TABLE_8)))).mean(axis=2)

    stated = half_of(np.subtract(*_TABLE_8))
    often = judged(lambda sga: at_least(np.subtract(*hits(sga)), stated, "batches", "+.0%"))
    claim = "iga reaches the optimum (for us, the best 12% of runs) more often than sga"
    ours = listed(hits(shown[1]).mean(axis=1), ".1%")
    yield Claim("Table 8", claim, often, listed(_TABLE_8, ".1%"), ours)

    lowest = [min(by_name[name].min() for by_name in costs.values()) for name in shown]
    reached = _both_reach(lowest, best) if best.status == "optimal" else _UNPROVEN
    yield Claim("Table 8", "Both reach the optimum", reached, "yes", listed(lowest), proof(best))

    def cheaper(generations: int, sga: str) -> Evidence:
        ours, theirs = (costs[generations][name].mean(axis=1) for name in ("iga", sga))
        return at_least(-gain(ours, theirs), METHOD_MARGIN, "batches")

    for claim, generations in {
        "iga ends at a lower cost than sga": 200,
        "iga improves faster at first (we compare after 20 generations)": 20,
    }.items():
        means = listed(costs[generations][name].mean() for name in shown)
        yield Claim(
            "Figure 5", claim, judged(partial(cheaper, generations)), "yes", means, proof(best)
        )

    caption = f"Figure 5: the best cost so far, as the median of {batches * size} runs"
    yield Exhibit(caption, partial(convergence, found[200], best, "yearly cost"))


def _reach(costs: Floats | list[float], target: float) -> Bools:
    return gain(costs, target) <= OPTIMAL_GAP


def _both_reach(lowest: list[float], best: Result) -> Evidence:
    """If no run does, the reason says whether any genome at all decodes to the optimum."""
    if _reach(lowest, value(best)).all():
        return decided(True, "Each does in some run.")
    assert best.plan is not None
    encoding = problem_for(best.instance).search.encoding()
    (decoded,), _ = encoding.evaluate(encoding.encode(best.plan)[None])
    if _reach([decoded], value(best)).all():
        return decided(False, "One never does, though a genome decodes to it.")
    built = [(each["site"], each["kind"]) for each in best.plan["stations"]]
    others = _under(_OTHER_STATIONS.format(built=built), best.instance)
    floor, _ = proven_range(solve_without_time_limit(others, "exact"))
    reason = f"The decoder assigns the optimum's stations at {gain(decoded, value(best)):.1%} more"
    if _reach([floor], value(best)).all():
        return decided(False, f"{reason}, and no run finds other stations that are as good.")
    return decided(False, f"No genome can. {reason}, and all other stations are proven dearer.")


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
