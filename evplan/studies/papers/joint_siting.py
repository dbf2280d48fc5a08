"""The zones and costs are the paper's. It gives no queue, charging time or penalty, so ours are
assumed, and its costs cannot be matched."""

from collections.abc import Iterator

from evplan.api import Result, check, load
from evplan.core import ModelFile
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
    plan = {
        "stations": [dict(zip(("site", "kind", "level"), key, strict=True)) for key in _TABLE_5],
        "assignment": [
            {"zone": z, kind: site} for (site, kind, _), zones in _TABLE_5.items() for z in zones
        ],
    }
    broken = check(city, plan).violations
    yield Claim(
        "Table 5",
        "Its assignment serves each zone once",
        not broken,
        "yes",
        "; ".join(each.where for each in broken),
    )

    best, pinned = solved(city, "exact", gap=gap), load(city)
    pinned._model = ModelFile("table-5", _ITS_STATIONS)
    theirs = value(solved(pinned, "exact"))
    yield Claim("Table 5", "Its yearly cost", None, "26,830,000", listed([theirs]), proof(best))
    yield Claim(
        "Table 5",
        "Its six stations, best assigned, are optimal",
        theirs <= value(best),
        "yes",
        listed([theirs]),
        proof(best),
    )

    priced = load("zhang-2022-table-6")
    price = dict(zip(priced.zones["zone"], priced.zones["cost_factor"], strict=True))  # type: ignore[attr-defined]
    iga = [solved(each, "iga") for each in (city, priced)]
    means = [
        [each.tables["stations"]["site"].map(price).mean() for each in pair]
        for pair in (iga, (best, solved(priced, "exact", gap=gap)))
    ]
    claim = "With land prices, stations move to cheaper land (mean price before and after)"
    yield Claim(
        "Table 6", claim, means[1][1] < means[1][0], "yes", *(listed(each, ".2f") for each in means)
    )

    zones, shifted = dict(city)["zones"], []
    for share in (1 / 4, 3 / 8, 1 / 2):
        moved = zones["charge_vehicles"] * share
        shifted.append(
            load(
                city,
                zones=zones.assign(
                    charge_vehicles=zones["charge_vehicles"] - moved,
                    swap_vehicles=zones["swap_vehicles"] + moved,
                ),
            )
        )
    answers = [
        [solved(each, "iga") for each in shifted],
        [solved(each, "exact", gap=gap) for each in shifted],
    ]
    for kinds, words, paper in (
        (["swap"], "swap stations", "32; 44; 48"),
        (["swap", "charge"], "all stations", "50.3; 58.2; 61.1"),
    ):
        spent = [[_millions(each, kinds) for each in results] for results in answers]
        claim = f"As 1/4, 3/8 and 1/2 of charging turns to swapping, {words} cost more (millions)"
        yield Claim(
            "Table 7", claim, rises(spent[1]), paper, *(listed(each, ".1f") for each in spent)
        )

    found = [
        runs(city, name, 50 if full else 3, evaluations=10_000 if full else 3000)
        for name in ("iga", "ga")
    ]
    hits = [
        sum(value(run) <= value(best) * (1 + 1e-6) for run in each) / len(each) for each in found
    ]
    reached = hits[0] > hits[1] if best.status == "optimal" else None
    yield Claim(
        "Table 8",
        "iga reaches the optimum more often than ga (needs the full run's proof)",
        reached,
        "20%; 4%",
        listed(hits, ".0%") * (reached is not None),
        proof(best),
    )
    costs = [average(each) for each in found]
    yield Claim(
        "Figure 5",
        "iga ends at a lower cost than ga",
        costs[0] < costs[1],
        "yes",
        listed(costs),
        proof(best),
    )


def _millions(result: Result, kinds: list[str]) -> float:
    stations = result.tables["stations"]
    return float(stations["build_cost"][stations["kind"].isin(kinds)].sum() / 1e6)
