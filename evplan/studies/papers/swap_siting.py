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

_TABLE_7 = {"de": 9_377_400, "idea": 9_513_500, "idea-mcs": 9_778_900}  # mean profits


def claims(full: bool) -> Iterator[Claim]:
    city = generate("swap-siting", size=28_000 if full else 2500)

    def planned(scenario: str, variant: str) -> Result:
        instance = load(city, fleet=scaled_like(dict(city)["fleet"], scenario, variant))
        evaluations, params = (2_000_000, {}) if full else (None, {"generations": 120})
        return solved(instance, "idea-mcs", evaluations=evaluations, params=params)

    def millions(results: list[Result]) -> tuple[str, str]:
        ranges = (f"{value(r) / 1e6:.1f} to {(r.bound or 0) / 1e6:.1f}" for r in results)
        return listed((value(r) / 1e6 for r in results), ".1f"), "; ".join(ranges)

    variants = [planned("pessimistic", variant) for variant in VARIANTS]
    whole, line, simple = map(value, variants)
    claim = "Linearising the fleet lowers profit, and simplifying raises it (millions)"
    yield Claim("Table 4", claim, line < whole < simple, "-3.5; -5.1; -1.1", *millions(variants))
    coverage = [each.measures["coverage"] for each in variants]
    claim = "Their coverage is about the same (we allow 5 points)"
    same = max(coverage) - min(coverage) < 0.05
    yield Claim("Table 4", claim, same, "60%; 61%; 62%", listed(coverage, ".0%"))

    results = [variants[0], *(planned(scenario, "full") for scenario in SCENARIOS[1:])]
    claim = "Profit rises from the pessimistic to the optimistic scenario (millions)"
    yield Claim("Table 5", claim, rises(map(value, results)), "-3.5; 9.8; 49.3", *millions(results))
    invested = [-each.terms["investment"] / 1e6 for each in results]
    claim = "So does investment (millions)"
    yield Claim("Table 5", claim, rises(invested), "6.9; 7.3; 8.5", listed(invested, ".1f"))
    claim = "The pessimistic scenario makes a loss (its own columns subtract to a gain)"
    yield Claim("Table 5", claim, None, "-3.5", *millions(results[:1]))

    profit = [[check(other.instance, each).objective for other in results] for each in results]
    sums = weighted_profits(np.array(profit))[1] / 1e6
    claim = "The normal scenario's plan has the best weighted sum (millions)"
    yield Claim("Table 6", claim, sums.argmax() == 1, "2.905; 3.389; 3.121", listed(sums, ".3f"))

    normal, seeds = results[1], 5 if full else 2
    params = {"generations": 500 if full else 120, "population": 50}
    found = {name: runs(normal.instance, name, seeds, params=params) for name in _TABLE_7}
    for better, worse in (("idea", "de"), ("idea-mcs", "idea")):
        ours = [average(found[better]), average(found[worse])]
        claim, paper = f"{better} earns more than {worse}", [_TABLE_7[better], _TABLE_7[worse]]
        yield Claim("Table 7", claim, ours[0] > ours[1], listed(paper), listed(ours), proof(normal))
    seconds = [sum(run.seconds for run in each) / seeds for each in found.values()]
    claim = "idea-mcs is the slowest (seconds of de, idea, idea-mcs)"
    slowest = max(seconds) == seconds[2]
    yield Claim("Table 7", claim, slowest, "18,101; 25,700; 99,101", listed(seconds, ".2f"))
