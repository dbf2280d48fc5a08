"""Its tariff, PV and demand are only drawn, so every claim is tested on a synthetic day for its
station, with assumed penalties, and only directions can be compared."""

from collections.abc import Iterator

from evplan.api import load
from evplan.studies.papers.claims import Claim, average, listed, proof, rises, runs, value
from evplan.studies.running import study
from evplan.studies.tasks import solved

_DAY = "synthetic-24-hours"


def claims(full: bool) -> Iterator[Claim]:
    gap = 0.0 if full else 0.003
    for key, levels, penalty in (
        ("alpha", (0.6, 0.7, 0.8, 0.9), "unmet_swaps_penalty"),
        ("beta", (0.8, 0.9, 0.95, 0.99), "underestimate_penalty"),
    ):
        results = [
            solved(load(_DAY, model=None, **{key: level}), "exact", gap=gap) for level in levels
        ]
        costs, penalties = [value(r) for r in results], [r.measures[penalty] for r in results]
        yield Claim(
            "Figure 4",
            f"The cost rises with {key} ({listed(levels, 'g')})",
            rises(costs),
            "yes",
            listed(costs),
            "; ".join(map(proof, results)),
        )
        yield Claim(
            "Figure 5",
            f"The {penalty.replace('_', ' ')} falls with it",
            rises(penalties[::-1]),
            "yes",
            listed(penalties, ".2f"),
        )

    yield from _against_scenarios(full)

    best = solved(_DAY, "exact", gap=gap)
    yield Claim("Table 1", "The cost itself", None, "6,276", "", proof(best))
    settings = {"generations": 500} if full else {"generations": 60, "population": 40}
    means = [
        average(runs(_DAY, "vpga", 5 if full else 1, params={**settings, "encoding": name}))
        for name in ("margin", "plain")
    ]
    yield Claim(
        "Figure 8",
        "The GA ends lower with load margins than without",
        means[0] < means[1],
        "yes",
        listed(means),
        proof(best),
    )


def _against_scenarios(full: bool) -> Iterator[Claim]:
    table = study("scenarios", _DAY, time_limit=60 if full else 3).table
    if len(table) < 2:
        yield Claim(
            "Table 1", "Chance constraints beat scenarios", None, "yes", "no schedule in time"
        )
        return
    cost, total = list(table["promised_cost"]), list(table["total"])
    risk = [whole - part for whole, part in zip(total, cost, strict=True)]
    yield Claim(
        "Table 1",
        "Chance constraints and scenarios cost about the same (we allow 1%)",
        abs(cost[0] / cost[1] - 1) < 0.01,
        "6,276; 6,296",
        listed(cost),
    )
    yield Claim(
        "Table 1",
        "Chance constraints have the lower penalty",
        risk[0] < risk[1],
        "58.6; 325.1",
        listed(risk, ".1f"),
    )
    yield Claim(
        "Table 1", "And the lower total", total[0] < total[1], "6,335; 6,621", listed(total)
    )
