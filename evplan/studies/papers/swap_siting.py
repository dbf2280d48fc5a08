"""Its maps and fleets are only drawn, so we use synthetic cities as wide as its own, and only
directions can be compared. Plans for its fleets come from our own search, `memetic`, on 12 cities
of 2,800 cells. Each city gets our forecast at the generator's whole size and at a fifth of it. Its
methods are compared on one city of 28,000 cells, as many as its own. It gives none of their
settings, so we assume 50 genomes and 500 generations, and try crossover rates of 0.1 and 0.9. Nor
does it define its baseline, "DEA": `de`, the DE/current-to-best/1 of Wu et al., stands in for it,
at the same settings. The table shows means, for the whole fleet and a rate of 0.1."""

from collections.abc import Iterator, Mapping
from functools import partial

from evplan.api import Result, generate, load
from evplan.studies.fleet import SCENARIOS, draw_forecast, scaled_like
from evplan.studies.fleet import Parameters as Forecast
from evplan.studies.fleet_model import TYPES, simulate
from evplan.studies.papers.claims import Claim, Exhibit, average, listed, runs, value
from evplan.studies.papers.evidence import beats, untestable, whatever
from evplan.studies.papers.figures import convergence
from evplan.studies.papers.swap_siting_scenarios import scenario_claims

_TABLE_7 = {"de": 9_377_400, "idea": 9_513_500, "idea-mcs": 9_778_900}  # yearly profits
_CROSSOVERS = (0.1, 0.9)
_LONGER = "idea, as many evaluations"


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    fleets = [simulate(scenario, 15).set_index("year").loc[2030] for scenario in SCENARIOS]
    shares = listed((each["swap"] / each[list(TYPES)].sum() for each in fleets), ".0%")
    chosen = untestable("We assumed many of the forecast's inputs after reading this result.")
    claim = "Swap vehicles are about 42% of the electric fleet by 2030"
    yield Claim("Figure 11", claim, chosen, "42%", shares)
    yield Exhibit("Figures 7, 10 and 15: the fleet forecast", partial(draw_forecast, Forecast()))
    yield from scenario_claims(full)
    yield from _algorithms(full)


def _algorithms(full: bool) -> Iterator[Claim | Exhibit]:
    city = generate("swap-siting", size=28_000 if full else 700)
    city = load(city, fleet=scaled_like(dict(city)["fleet"], "normal"))
    seeds, generations = (6, 500) if full else (2, 60)

    def searched(crossover: float) -> dict[str, list[Result]]:
        params = {"population": 50, "generations": generations, "crossover": crossover}
        found = {name: runs(city, name, seeds, params=params) for name in _TABLE_7}
        # As the paper says, more of both: eight times the genomes, and the rest in generations.
        spent = found["idea-mcs"][0].evaluations
        params |= {"population": 400, "generations": spent // 400}
        return found | {_LONGER: runs(city, "idea", seeds, params=params)}

    by_rate = {str(rate): searched(rate) for rate in (_CROSSOVERS if full else _CROSSOVERS[:1])}
    shown = by_rate[str(_CROSSOVERS[0])]
    for better, worse in (("idea", "de"), ("idea-mcs", "de"), ("idea-mcs", "idea")):
        claim = f"{better} earns more than {'the traditional DE' if worse == 'de' else worse}"
        paper = listed([_TABLE_7[better], _TABLE_7[worse]])
        yield _earns_more("Table 7", claim, paper, by_rate, better, worse)
    claim = "More genomes and generations do not make up for the Monte Carlo search"
    yield _earns_more("Section IV.B", claim, "yes", by_rate, "idea-mcs", _LONGER)

    clock = untestable("Time depends on the machine, and idea-mcs scores more plans by design.")
    spent = f"{listed(shown[name][0].evaluations for name in _TABLE_7)} evaluations"
    claim = "de, idea and idea-mcs take longer in that order"
    yield Claim("Table 7", claim, clock, "5.0; 7.1; 27.5 hours", spent)
    for rate, found in by_rate.items():
        caption = f"Figure 18: the median best profit of {seeds} runs, at crossover rate {rate}"
        yield Exhibit(caption, partial(convergence, found, None, "yearly profit"))


def _earns_more(
    source: str,
    claim: str,
    paper: str,
    by_rate: Mapping[str, Mapping[str, list[Result]]],
    better: str,
    worse: str,
) -> Claim:
    tests = {
        rate: beats(list(map(value, found[better])), list(map(value, found[worse])), "max")
        for rate, found in by_rate.items()
    }
    shown = by_rate[str(_CROSSOVERS[0])]
    ours = listed([average(shown[better]), average(shown[worse])])
    bound = shown[better][0].bound
    exact = "" if bound is None else f"at most {bound:,.0f}"
    return Claim(source, claim, whatever("the crossover rate", tests), paper, ours, exact)
