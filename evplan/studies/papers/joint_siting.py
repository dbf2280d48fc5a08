"""The zones and costs are the paper's. It gives no queue, charging time or penalty, so ours are
assumed, and its costs cannot be matched."""

from collections.abc import Iterator

from evplan.api import Result, check, load
from evplan.core import ModelFile
from evplan.instances import Instance
from evplan.studies.papers.claims import Claim, average, listed, proof, rises, runs, value
from evplan.studies.tasks import solved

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


def claims(full: bool) -> Iterator[Claim]:
    city, gap = load("zhang-2022-table-3"), 0.0 if full else 0.01
    stations = [dict(zip(("site", "kind", "level"), key, strict=True)) for key in _TABLE_5]
    served = [{"zone": z, kind: site} for (site, kind, _), zones in _TABLE_5.items() for z in zones]
    broken = check(city, {"stations": stations, "assignment": served}).violations
    where = "; ".join(each.where for each in broken)
    yield Claim("Table 5", "Its assignment serves each zone once", not broken, "yes", where)

    best, pinned = solved(city, "exact", gap=gap), load(city)
    pinned._model = ModelFile("table-5", _ITS_STATIONS)
    theirs = value(solved(pinned, "exact"))
    yield Claim("Table 5", "Its yearly cost", None, "26,830,000", listed([theirs]), proof(best))
    claim = "Its six stations, best assigned, are optimal"
    yield Claim("Table 5", claim, theirs <= value(best), "yes", listed([theirs]), proof(best))

    priced = load("zhang-2022-table-6")
    ours = [_mean_price(solved(each, "iga"), priced) for each in (city, priced)]
    exact = [_mean_price(each, priced) for each in (best, solved(priced, "exact", gap=gap))]
    claim = "With land prices, stations move to cheaper land (mean price before and after)"
    cheaper = exact[1] < exact[0]
    yield Claim("Table 6", claim, cheaper, "yes", listed(ours, ".2f"), listed(exact, ".2f"))

    zones, shifted = dict(city)["zones"], []
    charge, swap = zones["charge_vehicles"], zones["swap_vehicles"]
    for moved in (charge * share for share in (1 / 4, 3 / 8, 1 / 2)):
        table = zones.assign(charge_vehicles=charge - moved, swap_vehicles=swap + moved)
        shifted.append(load(city, zones=table))
    searched = [solved(each, "iga") for each in shifted]
    proven = [solved(each, "exact", gap=gap) for each in shifted]
    for kinds, words, paper in (
        (["swap"], "swap stations", "32; 44; 48"),
        (["swap", "charge"], "all stations", "50.3; 58.2; 61.1"),
    ):
        ours, exact = ([_millions(r, kinds) for r in results] for results in (searched, proven))
        claim = f"As 1/4, 3/8 and 1/2 of charging turns to swapping, {words} cost more (millions)"
        shown = listed(ours, ".1f")
        yield Claim("Table 7", claim, rises(exact), paper, shown, listed(exact, ".1f"))

    seeds, evaluations = (50, 10_000) if full else (3, 3000)
    found = [runs(city, name, seeds, evaluations=evaluations) for name in ("iga", "ga")]
    hits = [sum(value(run) <= value(best) * (1 + 1e-6) for run in each) / seeds for each in found]
    held = hits[0] > hits[1] if best.status == "optimal" else None
    shown = "" if held is None else listed(hits, ".0%")
    claim = "iga reaches the optimum more often than ga (needs the full run's proof)"
    yield Claim("Table 8", claim, held, "20%; 4%", shown, proof(best))
    costs, claim = [average(each) for each in found], "iga ends at a lower cost than ga"
    yield Claim("Figure 5", claim, costs[0] < costs[1], "yes", listed(costs), proof(best))


def _mean_price(result: Result, priced: Instance) -> float:
    price = dict(priced)["zones"].set_index("zone")["cost_factor"]
    return float(result.tables["stations"]["site"].map(price).mean())


def _millions(result: Result, kinds: list[str]) -> float:
    stations = result.tables["stations"]
    return float(stations["build_cost"][stations["kind"].isin(kinds)].sum() / 1e6)
