"""Its maps and fleets are only drawn, so we use synthetic cities as wide as its own, and only
directions can be compared, and a verdict is about those cities and not Beijing. Plans for its
fleets come from our own search, `memetic`, on 12 cities of 2,800 cells. Each city gets our
forecast at the generator's whole size and at a fifth of it. Its methods are compared on one city
of 28,000 cells, as many as its own. It gives none of their settings, so we assume 50 genomes and
500 generations, and try crossover rates of 0.1 and 0.9. Nor does it define its baseline, "DEA":
`de`, the DE/current-to-best/1 of Wu et al., stands in for it, at the same settings. The table
shows means, for the whole fleet and a rate of 0.1.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from evplan.api import Result, generate, load
from evplan.core import Floats
from evplan.edits import problem_for
from evplan.instances import Instance
from evplan.models.toolkit.drawing import BLUE, GREEN, ORANGE, RED
from evplan.studies.cross_comparison import weighted_profits
from evplan.studies.fleet import SCENARIOS, TYPES, VARIANTS, draw_forecast, scaled_like, simulate
from evplan.studies.fleet import Parameters as Forecast
from evplan.studies.papers.claims import (
    Claim,
    Exhibit,
    average,
    convergence,
    listed,
    runs,
    solve_without_time_limit,
    value,
)
from evplan.studies.papers.evidence import (
    Evidence,
    beats,
    every,
    sign_test,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    return Claim(
        source, claim, under_every_assumption("the crossover rate", tests), paper, ours, exact
    )


# --------------------------------------------------------------------------------------------------
# What Wang et al. (2019) say of the plans for different fleets: section V.C.


# The forecasts that a city is planned for. The paper compares the variants in the first scenario.
_FORECASTS = [*((s, "full") for s in SCENARIOS), *((SCENARIOS[0], v) for v in VARIANTS[1:])]
_BY_SCENARIO, _BY_VARIANT = [0, 1, 2], [0, 3, 4]
_SIZES = {"whole": 1.0, "a fifth": 0.2}  # of the generator's fleet
_CLOSE = 0.05  # in coverage. The paper gives no threshold


class _City(NamedTuple):
    """A city's plan for each of `_FORECASTS`."""

    plans: list[Result]
    profit: Floats
    """[plan, forecast]."""

    @property
    def coverage(self) -> Floats:
        return np.array([each.measures["coverage"] for each in self.plans])

    @property
    def investment(self) -> Floats:
        return np.array([-each.terms["investment"] for each in self.plans])

    @property
    def demand(self) -> Floats:
        """[scenario, station]: each station's part of the demand, the largest first."""
        shares = np.array(
            [self.plans[i].tables["stations"]["share_of_fleet"] for i in _BY_SCENARIO]
        )
        return -np.sort(-shares / shares.sum(axis=1, keepdims=True))

    @property
    def weighted_sums(self) -> Floats:
        return weighted_profits(self.profit[np.ix_(_BY_SCENARIO, _BY_SCENARIO)])[1]


_Measure = Callable[[_City], Floats]
_Cities = dict[str, list[_City]]  # by the size of the fleet


def _planned(city: Instance, size: float, evaluations: int) -> _City:
    fleet = dict(city)["fleet"]
    fleet = fleet.assign(vehicles=fleet["vehicles"] * size)
    cases = [load(city, fleet=scaled_like(fleet, *forecast)) for forecast in _FORECASTS]
    search = partial(solve_without_time_limit, method="memetic", evaluations=evaluations)
    # A seed for each, or the searches would share their luck.
    first = _best_for_each(cases, [search(case, seed=i) for i, case in enumerate(cases)])
    # The claims are about the best plans, so a second round takes out more of the noise.
    second = [search(case, seed=i, start=first.plans[i]) for i, case in enumerate(cases)]
    return _best_for_each(cases, second)


def _best_for_each(cases: Sequence[Instance], plans: Sequence[Result]) -> _City:
    """Each forecast takes the best of all the plans, so that none loses in its own scenario."""
    scorers = [problem_for(case).scorer for case in cases]  # `check` would set each up again
    profit = np.array([[s.score(each.plan or {}).objective for s in scorers] for each in plans])
    chosen = profit.argmax(axis=0)
    return _City([plans[i] for i in chosen], profit[chosen])


def scenario_claims(full: bool) -> Iterator[Claim | Exhibit]:
    """Tables 4 to 6, and Figures 16 and 17."""
    count, cells, evaluations = (12, 2800, 15_000) if full else (1, 700, 3000)
    drawn = [generate("swap-siting", size=cells, seed=seed) for seed in range(count)]
    cities = {
        name: [_planned(city, size, evaluations) for city in drawn] for name, size in _SIZES.items()
    }

    def means(measure: _Measure, pattern: str, rows: list[int] = _BY_SCENARIO) -> str:
        return listed(np.mean([measure(each)[rows] for each in cities["whole"]], axis=0), pattern)

    def profits(rows: list[int]) -> str:
        return f"{means(lambda city: city.profit.diagonal() / 1e6, '.1f', rows)} million"

    curves = untestable("Profit follows the three fleet curves, and ours rest on assumed inputs.")
    claim = "The full, linearised and simplified forecasts give very different profits"
    yield Claim("Table 4", claim, curves, "-3.5; -5.1; -1.1 million", profits(_BY_VARIANT))
    close = {
        size: (sign_test([float(np.ptp(c.coverage[_BY_VARIANT])) < _CLOSE for c in each], "cities"))
        for size, each in cities.items()
    }
    claim = "The three forecasts give about the same coverage (we allow 5 points)"
    ours = means(lambda city: city.coverage, ".0%", _BY_VARIANT)
    yield Claim(
        "Table 4", claim, under_every_assumption("the fleet's size", close), "60%; 61%; 62%", ours
    )

    certain = untestable("A larger fleet never lowers a plan's profit, so this could not fail.")
    claim = "Profit rises from the pessimistic to the optimistic scenario"
    yield Claim("Table 5", claim, certain, "-3.5; 9.8; 49.3 million", profits(_BY_SCENARIO))
    unknown = untestable(
        "It depends on a fleet and a swap price that the paper does not give. "
        "The table's own income and investment subtract to a gain."
    )
    claim = "The pessimistic scenario makes a loss"
    yield Claim("Table 5", claim, unknown, "-3.5 million", profits([0]))

    yield Claim(
        "Table 5",
        "Investment is highest in the optimistic scenario",
        _highest(cities, "optimistic", lambda city: city.investment),
        "6.9; 7.3; 8.5 million",
        f"{means(lambda city: city.investment / 1e6, '.1f')} million",
    )
    yield Claim(
        "Table 5",
        "Coverage is lowest in the optimistic scenario",
        _highest(cities, "optimistic", lambda city: -city.coverage),
        "60%; 68%; 58%",
        means(lambda city: city.coverage, ".0%"),
    )
    yield Claim(
        "Figure 17",
        "Demand is most uneven among stations in the optimistic scenario",
        _highest(cities, "optimistic", lambda city: city.demand.std(axis=1)),
        "yes",
        f"standard deviation {means(lambda city: city.demand.std(axis=1), '.1%')}",
    )
    yield Claim(
        "Table 6",
        "The normal scenario's plan has the best weighted profit across the scenarios",
        _highest(cities, "normal", lambda city: city.weighted_sums),
        "2.905; 3.389; 3.121 million",
        f"{means(lambda city: city.weighted_sums / 1e6, '.3f')} million",
    )
    first = {size: each[0] for size, each in cities.items()}
    yield Exhibit(
        "Figure 16: the first city's stations, over its traffic", partial(_draw_maps, first)
    )
    caption = "Figure 17: each station's part of the demand, as the mean of the cities"
    yield Exhibit(caption, partial(_draw_demand, cities))


def _highest(cities: _Cities, scenario: str, measure: _Measure) -> Evidence:
    """Whether a scenario is above each of the other two on most cities.

    Each pair has its own sign test. By chance alone, a scenario is top on only a third of them.
    """

    def tested(sample: Sequence[_City]) -> Evidence:
        table = pd.DataFrame([measure(city)[_BY_SCENARIO] for city in sample], columns=SCENARIOS)
        ours = table.pop(scenario)
        parts = {
            f"Against the {name} one": sign_test(
                [None if a == b else a > b for a, b in zip(ours, other, strict=True)], "cities"
            )
            for name, other in table.items()
        }
        return every(parts)

    return under_every_assumption(
        "the fleet's size", {size: tested(each) for size, each in cities.items()}
    )


def _draw_maps(cities: dict[str, _City], figure: "Figure") -> None:
    figure.set_size_inches(9, 6.4)
    grid = figure.subplots(len(cities), len(SCENARIOS), squeeze=False)
    for row, (size, city) in zip(grid, cities.items(), strict=True):
        cells = dict(city.plans[0].instance)["cells"]
        traffic = cells.pivot_table(index="row", columns="col", values="traffic")
        for axes, scenario, plan in zip(row, SCENARIOS, city.plans, strict=False):
            stations = plan.tables["stations"]
            axes.pcolormesh(traffic.columns, traffic.index, traffic, cmap="Blues", rasterized=True)
            axes.scatter(stations["col"], stations["row"], 36, RED, marker="s", ec="white")
            axes.set(title=scenario.capitalize(), aspect="equal", xticks=[], yticks=[])
        row[0].set_ylabel(f"fleet: {size}")


def _draw_demand(cities: _Cities, figure: "Figure") -> None:
    from matplotlib.ticker import PercentFormatter

    figure.set_size_inches(9, 3.2)
    row = figure.subplots(1, len(cities), sharey=True)
    for axes, (size, sample) in zip(row, cities.items(), strict=True):
        demand = np.mean([city.demand for city in sample], axis=0)
        stations = np.arange(demand.shape[1]) + 1
        for i, colour in enumerate((BLUE, ORANGE, GREEN)):
            axes.bar(stations + (i - 1) * 0.27, demand[i], 0.27, color=colour, label=SCENARIOS[i])
        axes.set(title=f"Fleet: {size}", xlabel="station, by its demand", xticks=stations)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
