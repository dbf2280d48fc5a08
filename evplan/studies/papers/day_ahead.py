"""Its tariff, PV and demand are only drawn, so every claim is tested on a synthetic day for its
station, with assumed penalties, and only directions can be compared."""

from collections.abc import Iterator

from evplan.api import load
from evplan.studies.catalogue import study
from evplan.studies.papers.claims import Claim, average, listed, proof, rises, runs, value
from evplan.studies.tasks import solved

_DAY = "synthetic-24-hours"


def claims(full: bool) -> Iterator[Claim]:
    gap = 0.0 if full else 0.003
    for key, levels, penalty in (
        ("alpha", (0.6, 0.7, 0.8, 0.9), "unmet_swaps_penalty"),
        ("beta", (0.8, 0.9, 0.95, 0.99), "underestimate_penalty"),
    ):
        days = (load(_DAY, model=None, **{key: level}) for level in levels)
        results = [solved(day, "exact", gap=gap) for day in days]
        costs, penalties = [value(r) for r in results], [r.measures[penalty] for r in results]
        claim, exact = f"The cost rises with {key} ({listed(levels, 'g')})", map(proof, results)
        yield Claim("Figure 4", claim, rises(costs), "yes", listed(costs), "; ".join(exact))
        claim = f"The {penalty.replace('_', ' ')} falls with it"
        yield Claim("Figure 5", claim, rises(penalties[::-1]), "yes", listed(penalties, ".2f"))

    yield from _against_scenarios(full)

    best = solved(_DAY, "exact", gap=gap)
    yield Claim("Table 1", "The cost itself", None, "6,276", "", proof(best))
    settings = {"generations": 500} if full else {"generations": 60, "population": 40}
    means = [
        average(runs(_DAY, "vpga", 5 if full else 1, params={**settings, "encoding": name}))
        for name in ("margin", "plain")
    ]
    claim = "The GA ends lower with load margins than without"
    yield Claim("Figure 8", claim, means[0] < means[1], "yes", listed(means), proof(best))


def _against_scenarios(full: bool) -> Iterator[Claim]:
    table = study("scenarios", _DAY, time_limit=60 if full else 3).table
    if len(table) < 2:
        claim = "Chance constraints beat scenarios"
        yield Claim("Table 1", claim, None, "yes", "no schedule in time")
        return
    cost, total = list(table["promised_cost"]), list(table["total"])
    risk = [whole - part for whole, part in zip(total, cost, strict=True)]
    claim = "Chance constraints and scenarios cost about the same (we allow 1%)"
    yield Claim("Table 1", claim, abs(cost[0] / cost[1] - 1) < 0.01, "6,276; 6,296", listed(cost))
    claim = "Chance constraints have the lower penalty"
    yield Claim("Table 1", claim, risk[0] < risk[1], "58.6; 325.1", listed(risk, ".1f"))
    claim = "And the lower total"
    yield Claim("Table 1", claim, total[0] < total[1], "6,335; 6,621", listed(total))
