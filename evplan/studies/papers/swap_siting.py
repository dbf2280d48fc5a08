"""Its maps are only drawn, so every claim is tested on a synthetic city, with our fleet forecast
scaled to it, and only directions can be compared. Plans come from search, so the exact column gives
a range."""

from collections.abc import Iterator

import numpy as np

from evplan.api import Result, check, generate, load
from evplan.studies.cross_comparison import weighted_profits
from evplan.studies.fleet import SCENARIOS, VARIANTS, scaled_like
from evplan.studies.papers.claims import Claim, average, listed, proof, rises, runs, value
from evplan.studies.tasks import solved


def claims(full: bool) -> Iterator[Claim]:
    city = generate("swap-siting", size=28_000 if full else 2500)

    def planned(scenario: str, variant: str) -> Result:
        instance = load(city, fleet=scaled_like(dict(city)["fleet"], scenario, variant))
        return solved(
            instance,
            "idea-mcs",
            evaluations=2_000_000 if full else None,
            params={} if full else {"generations": 120},
        )

    def millions(results: list[Result]) -> tuple[str, str]:
        ranges = (f"{value(r) / 1e6:.1f} to {(r.bound or 0) / 1e6:.1f}" for r in results)
        return listed((value(r) / 1e6 for r in results), ".1f"), "; ".join(ranges)

    variants = [planned("pessimistic", variant) for variant in VARIANTS]
    whole, line, simple = map(value, variants)
    claim = "Linearising the fleet lowers profit, and simplifying raises it (millions)"
    yield Claim("Table 4", claim, line < whole < simple, "-3.5; -5.1; -1.1", *millions(variants))
    coverage = [each.measures["coverage"] for each in variants]
    yield Claim(
        "Table 4",
        "Their coverage is about the same (we allow 5 points)",
        max(coverage) - min(coverage) < 0.05,
        "60%; 61%; 62%",
        listed(coverage, ".0%"),
    )

    results = [variants[0], *(planned(scenario, "full") for scenario in SCENARIOS[1:])]
    yield Claim(
        "Table 5",
        "Profit rises from the pessimistic to the optimistic scenario (millions)",
        rises(map(value, results)),
        "-3.5; 9.8; 49.3",
        *millions(results),
    )
    invested = [-each.terms["investment"] / 1e6 for each in results]
    yield Claim(
        "Table 5",
        "So does investment (millions)",
        rises(invested),
        "6.9; 7.3; 8.5",
        listed(invested, ".1f"),
    )
    yield Claim(
        "Table 5",
        "The pessimistic scenario makes a loss (its own columns subtract to a gain)",
        None,
        "-3.5",
        *millions(results[:1]),
    )

    profit = np.array(
        [[check(other.instance, each).objective for other in results] for each in results]
    )
    sums = weighted_profits(profit)[1]
    yield Claim(
        "Table 6",
        "The normal scenario's plan has the best weighted sum (millions)",
        sums.argmax() == 1,
        "2.905; 3.389; 3.121",
        listed(sums / 1e6, ".3f"),
    )

    normal = results[1]
    found = [
        runs(
            normal.instance,
            name,
            5 if full else 2,
            params={"generations": 500 if full else 120, "population": 50},
        )
        for name in ("de", "idea", "idea-mcs")
    ]
    means, seconds = (
        [average(each) for each in found],
        [sum(run.seconds for run in each) / len(each) for each in found],
    )
    for claim, i in (("idea earns more than de", 0), ("idea-mcs earns more than idea", 1)):
        paper = listed([9_377_400, 9_513_500, 9_778_900][i : i + 2][::-1])
        yield Claim(
            "Table 7",
            claim,
            means[i + 1] > means[i],
            paper,
            listed(means[i : i + 2][::-1]),
            proof(normal),
        )
    yield Claim(
        "Table 7",
        "idea-mcs is the slowest (seconds of de, idea, idea-mcs)",
        max(seconds) == seconds[2],
        "18,101; 25,700; 99,101",
        listed(seconds, ".2f"),
    )
