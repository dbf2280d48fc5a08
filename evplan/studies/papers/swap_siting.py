"""Its maps and fleets are only drawn, so a verdict is about synthetic cities, and not Beijing. We
chose the forecast's assumed inputs after reading its results, so each of 40 runs multiplies them by
random factors from 1/2 to 2. Our search `memetic` plans 40 cities of 2,800 cells, for the
generator's whole fleet and for a fifth of it. The paper's methods run 30 times on a city of 28,000
cells, with 50 genomes and 500 generations, and Wu's `de` stands in for its undefined "DEA". The
readings are the crossover rate (0.1 or 0.9) and the Monte Carlo radius: small (12 cells, shrinking
to equation 37's 6) or wide (our default, from half the map).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from evplan.api import Result, generate, load
from evplan.core import Floats
from evplan.edits import problem_for
from evplan.instances import Instance
from evplan.models.toolkit.drawing import BLUE, GREEN, ORANGE, RED
from evplan.studies.cross_comparison import weighted_profits
from evplan.studies.fleet import (
    SCENARIOS,
    TYPES,
    VARIANTS,
    draw_forecast,
    inputs,
    scaled_like,
    simulate,
)
from evplan.studies.fleet import Parameters as Forecast
from evplan.studies.papers.claims import (
    Claim,
    Exhibit,
    average,
    convergence,
    listed,
    proof,
    runs,
    sample_seeds,
    solve_without_time_limit,
    values,
)
from evplan.studies.papers.evidence import (
    MARGIN,
    METHOD_MARGIN,
    Evidence,
    at_least,
    at_most,
    by_construction,
    every,
    gain,
    half_of,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_TABLE_7 = {"de": 9_377_400, "idea": 9_513_500, "idea-mcs": 9_778_900}  # yearly profits
_CROSSOVERS = (0.1, 0.9)
_SMALL_RADIUS = (12, 6)  # in cells, at the start and at the end
_LONGER = "idea, as many evaluations"
_LEAD_YEARS = (2024, 2022, 2021)  # in which swap vehicles become the commonest, by scenario
_ASSUMED_INPUTS = (
    "cars", "vehicles", "km_per_litre", "electric_km_share", "charge_min", "refuel_min",
    "battery_price_per_kwh", "price_fall", "facility_share_of_cost", "facilities",
    "vehicles_per_facility", "planned_facilities", "catch_up",
)  # fmt: skip

_Runs = Mapping[str, list[Result]]
"""By method."""


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    yield from _forecast(full)
    yield from scenario_claims(full)
    yield from _algorithms(full)


def _forecast(full: bool) -> Iterator[Claim | Exhibit]:
    ours = _fleets(inputs())
    drawn = [_fleets(_redrawn_inputs(seed)) for seed in sample_seeds(40 if full else 1)]

    claim = "Swap vehicles grow fastest, in every scenario"
    evidence = at_least([_added_ahead(each).min() for each in drawn], MARGIN, "forecasts", "+.0%")
    ahead = f"{listed(_added_ahead(ours), '+.0%')} more added by 2030"
    yield Claim("Figures 7 to 9", claim, evidence, "yes", ahead)

    claim = "The faster the fleet grows, the earlier swap vehicles lead"
    earlier = [
        0 if years[0] == years[-1] else years[0] - years[-1] for years in map(_lead_years, drawn)
    ]
    evidence = at_least(earlier, half_of(_LEAD_YEARS[0] - _LEAD_YEARS[-1]), "forecasts", "+.1f")
    paper, years = (listed(each, ".0f") for each in (_LEAD_YEARS, _lead_years(ours)))
    yield Claim("Figures 7 to 9", claim, evidence, paper, years)

    swap = np.array([each["swap"].iloc[-1] for each in ours])
    claim = "The scenarios' swap fleets end in the ratio 1 : 2 : 4"
    evidence = by_construction("we calibrated the scenarios to it.")
    yield Claim("Figure 10", claim, evidence, "1; 2; 4", listed(swap / swap[0], ".1f"))

    shares = listed(swap / [each.iloc[-1].sum() for each in ours], ".0%")
    chosen = untestable("We assumed many inputs after reading this result.")
    claim = "Swap vehicles are about 42% of the electric fleet by 2030"
    yield Claim("Figure 11", claim, chosen, "42%", shares)
    yield Exhibit("Figures 7, 10 and 15: the fleet forecast", partial(draw_forecast, Forecast()))


def _fleets(given: SimpleNamespace) -> list[pd.DataFrame]:
    """For each scenario, the vehicles of each type in each year to 2030."""
    years = given.peak_year - given.first_year + 1
    return [simulate(s, years, given=given).set_index("year")[list(TYPES)] for s in SCENARIOS]


def _redrawn_inputs(seed: int) -> SimpleNamespace:
    rng, given = np.random.default_rng(seed), vars(inputs())
    for key in _ASSUMED_INPUTS:
        given[key] = given[key] * 2 ** rng.uniform(-1, 1, np.shape(given[key]))
    return SimpleNamespace(**given)


def _added_ahead(fleets: Sequence[pd.DataFrame]) -> Floats:
    """By scenario, the swap vehicles that are added, against the most of another type."""
    added = pd.DataFrame([each.iloc[-1] - each.iloc[0] for each in fleets])
    return gain(added["swap"], added.drop(columns="swap").max(axis=1))


def _lead_years(fleets: Sequence[pd.DataFrame]) -> list[float]:
    """By scenario, the first year in which swap vehicles are the commonest, or infinity."""
    leads = (each.index[each.idxmax(axis=1) == "swap"] for each in fleets)
    return [float(min(years, default=np.inf)) for years in leads]


def _algorithms(full: bool) -> Iterator[Claim | Exhibit]:
    city = generate("swap-siting", size=28_000 if full else 700, seed=sample_seeds(1)[0])
    city = load(city, fleet=scaled_like(dict(city)["fleet"], "normal"))
    sample, generations = (30, 500) if full else (1, 40)
    width = float(np.ptp(dict(city)["cells"][["col", "row"]].to_numpy(), axis=0).max())
    start, end = (cells / width for cells in _SMALL_RADIUS)
    radii = {"small": {"radius_start": start, "radius_end": end}, "wide": {}}

    readings: dict[tuple[float, str], _Runs] = {}
    for rate in _CROSSOVERS:
        params = {"population": 50, "generations": generations, "crossover": rate}
        plain = {name: runs(city, name, sample, params=params) for name in ("de", "idea")}
        searched = {r: runs(city, "idea-mcs", sample, params=params | radii[r]) for r in radii}
        # As the paper says, more of both: eight times the genomes, and the rest in generations.
        params |= {"population": 400, "generations": searched["wide"][0].evaluations // 400}
        longer = runs(city, "idea", sample, params=params)
        readings |= {(rate, r): plain | {"idea-mcs": searched[r], _LONGER: longer} for r in radii}

    shown = next(iter(readings.values()))
    best = solve_without_time_limit(city, "memetic", evaluations=1_000_000 if full else 1000)

    def earns_more(source: str, claim: str, *pair: str) -> Claim:
        stated = [_TABLE_7[name] for name in pair if name in _TABLE_7]
        least, paper = METHOD_MARGIN, "yes"
        if len(stated) == len(pair):
            least, paper = half_of(gain(*stated)), listed(stated)
        tested = {
            key: at_least(gain(*(values(found[name]) for name in pair)), least, "seeds")
            for key, found in readings.items()
        }
        evidence = under_every_assumption(("the crossover rate", "the radius"), tested)
        ours = listed(average(shown[name]) for name in pair)
        return Claim(source, claim, evidence, paper, ours, proof(best))

    for better, worse in (("idea", "de"), ("idea-mcs", "de"), ("idea-mcs", "idea")):
        yield earns_more("Table 7", f"{better} earns more than {worse}", better, worse)
    claim = "More genomes and generations do not make up for the Monte Carlo search"
    yield earns_more("Section IV.B", claim, "idea-mcs", _LONGER)

    clock = by_construction("idea-mcs scores more plans. The rest depends on the machine.")
    spent = f"{listed(shown[name][0].evaluations for name in _TABLE_7)} evaluations"
    claim = "de, idea and idea-mcs take longer in that order"
    yield Claim("Table 7", claim, clock, "5.0; 7.1; 27.5 hours", spent)
    for rate in _CROSSOVERS:
        curves = {**readings[rate, "small"], "idea-mcs, wide": readings[rate, "wide"]["idea-mcs"]}
        caption = f"Figure 18: the median best profit of {sample} runs, at crossover rate {rate}"
        yield Exhibit(caption, partial(convergence, curves, best, "yearly profit"))


# --------------------------------------------------------------------------------------------------
# What Wang et al. (2019) say of the plans for different fleets: section V.C.


# The forecasts that a city is planned for. The paper compares the variants in the first scenario.
_FORECASTS = [*((s, "full") for s in SCENARIOS), *((SCENARIOS[0], v) for v in VARIANTS[1:])]
_BY_SCENARIO, _BY_VARIANT = [0, 1, 2], [0, 3, 4]
_SIZE = "the fleet's size"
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
        """Each scenario's plan across the scenarios, as a multiple of the pessimistic profit."""
        _, sums = weighted_profits(self.profit[np.ix_(_BY_SCENARIO, _BY_SCENARIO)])
        return sums / abs(self.profit[0, 0])

    @property
    def regret(self) -> Floats:
        """What the pessimistic plan loses against the best one, if the fleet is optimistic."""
        return -gain(self.profit[0, 2], self.profit[2, 2])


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
    count, cells, evaluations = (40, 2800, 100_000) if full else (1, 700, 3000)
    drawn = [generate("swap-siting", size=cells, seed=seed) for seed in sample_seeds(count)]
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
        size: at_most([np.ptp(c.coverage[_BY_VARIANT]) for c in each], _CLOSE, "cities", ".1%")
        for size, each in cities.items()
    }
    claim = "The three forecasts give about the same coverage"
    ours = means(lambda city: city.coverage, ".0%", _BY_VARIANT)
    yield Claim("Table 4", claim, under_every_assumption(_SIZE, close), "60%; 61%; 62%", ours)

    certain = by_construction("a larger fleet never lowers a plan's profit.")
    claim = "Profit rises from the pessimistic to the optimistic scenario"
    yield Claim("Table 5", claim, certain, "-3.5; 9.8; 49.3 million", profits(_BY_SCENARIO))
    unknown = untestable(
        "It depends on a fleet and a swap price that the paper does not give. "
        "The table's own income and investment subtract to a gain."
    )
    claim = "The pessimistic scenario makes a loss"
    yield Claim("Table 5", claim, unknown, "-3.5 million", profits([0]))

    investments, coverages = np.array([6.920, 7.298, 8.522]), np.array([0.6010, 0.6816, 0.5837])
    yield Claim(
        "Table 5",
        "Investment is highest in the optimistic scenario",
        _highest(cities, "optimistic", lambda city: city.investment, investments),
        f"{listed(investments, '.1f')} million",
        f"{means(lambda city: city.investment / 1e6, '.1f')} million",
    )
    yield Claim(
        "Table 5",
        "Coverage is lowest in the optimistic scenario",
        _highest(cities, "optimistic", lambda city: -city.coverage, -coverages),
        listed(coverages, ".0%"),
        means(lambda city: city.coverage, ".0%"),
    )
    yield Claim(
        "Figure 17",
        "Demand is most uneven among stations in the optimistic scenario",
        _highest(cities, "optimistic", lambda city: city.demand.std(axis=1), None),
        "yes",
        f"standard deviation {means(lambda city: city.demand.std(axis=1), '.1%')}",
    )
    stated = -gain(4.750, 4.925)
    lost = {
        size: at_least([city.regret for city in each], half_of(stated), "cities")
        for size, each in cities.items()
    }
    yield Claim(
        "Table 6",
        "The fleet's size drives the sites: the pessimistic plan loses if growth is optimistic",
        under_every_assumption(_SIZE, lost),
        f"{stated:.2%}",
        f"{np.mean([city.regret for city in cities['whole']]):.2%}",
    )
    sums = np.array([2.905, 3.389, 3.121]) / 3.532
    yield Claim(
        "Table 6",
        "The normal scenario's plan has the best weighted profit, in pessimistic profits",
        _highest(cities, "normal", lambda city: city.weighted_sums, sums, lead=np.subtract),
        listed(sums, ".3f"),
        means(lambda city: city.weighted_sums, ".3f"),
    )
    first = {size: each[0] for size, each in cities.items()}
    yield Exhibit(
        "Figure 16: the first city's stations, over its traffic", partial(_draw_maps, first)
    )
    caption = "Figure 17: each station's part of the demand, as the mean of the cities"
    yield Exhibit(caption, partial(_draw_demand, cities))


def _highest(
    cities: _Cities,
    scenario: str,
    measure: _Measure,
    stated: Floats | None,
    lead: Callable[[Any, Any], Floats] = gain,
) -> Evidence:
    """Whether a scenario leads each of the other two, by half as much as is `stated` for them."""
    own = SCENARIOS.index(scenario)

    def over(other: int, sample: Sequence[_City]) -> Evidence:
        least = MARGIN if stated is None else half_of(lead(stated[own], stated[other]))
        return at_least([lead(m[own], m[other]) for m in map(measure, sample)], least, "cities")

    tested = {
        size: every({f"Over {SCENARIOS[i]}": over(i, sample) for i in _BY_SCENARIO if i != own})
        for size, sample in cities.items()
    }
    return under_every_assumption(_SIZE, tested)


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
