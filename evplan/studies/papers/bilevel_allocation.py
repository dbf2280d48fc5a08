"""Its network and its algorithms' settings are in an appendix that could not be obtained. Claims
about the model are tested on 40 generated cities of six sites, or for Table 3 on the first 20 in
which the rate's limit binds. Each is solved to a proof, and the figures are medians. Our
satisfaction can be near 0, so it is a share of the ideal, where each zone has its best site. Table
2's floors lie 25% or 75% of the way from the bi-level optimum to the most that is possible. The
algorithms run on a synthetic case of the paper's size, in 20 batches of its 10 runs, with 50
genomes. The readings there are the evaluations (10,000 or 2,500), and whether a batch gives its
mean, as in the tables' captions, or its best, as in the text.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evplan.api import Result, generate, load
from evplan.core import Floats, InputError
from evplan.core.tolerance import OPTIMAL_GAP
from evplan.instances import Instance
from evplan.models.bilevel_allocation import BilevelAllocationModel
from evplan.models.bilevel_allocation.cuts import solved_sets
from evplan.models.bilevel_allocation.formulation import build
from evplan.models.bilevel_allocation.view import BilevelAllocationView
from evplan.models.toolkit.drawing import BLUE, GREY, PALE, legend
from evplan.studies.allocation import VariantSolver
from evplan.studies.charging_load import Parameters as ChargingLoad
from evplan.studies.charging_load import minute_load_kw
from evplan.studies.papers.claims import (
    NO_TIME_LIMIT,
    Claim,
    Exhibit,
    average,
    convergence,
    evaluations_to_reach,
    listed,
    proof,
    runs,
    sample_seeds,
    solve_without_time_limit,
    value,
    values,
)
from evplan.studies.papers.evidence import (
    MARGIN,
    Evidence,
    at_least,
    gain,
    half_of,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_RATES, _PENETRATIONS = (0.9, 0.7, 0.5), (10, 20, 30)
_INCOME_GIVEN_UP, _SATISFACTION_GAINED = 0.1102, 0.1907  # by the paper's second plan
_TABLE_5 = {"idde": 6_659_200, "dde-rand": 6_632_600, "dde-best": 6_508_300}
_FLOORS = (0.25, 0.75)  # of the way from the bi-level plan's value to the most that is possible
_POPULATION = 50
_TO_COME_NEAR = "evaluations to come within 1%"
_AIMS = ("income", "satisfaction")


class _City:
    """A case, its bi-level optimum, and a solver for variants of its model."""

    def __init__(self, data: Any) -> None:
        self.data, self.solver = data, VariantSolver(data, NO_TIME_LIMIT)
        self.model = build(data)
        self.best = self.solver.bilevel_optimum(self.model)

    @cached_property
    def ideal(self) -> float:
        return _ideal(self.data)

    def change(self, aim: str, value: float) -> float:
        """How far a value of `aim` lies above the optimum's, as a share."""
        unit = abs(self.best[aim]) if aim == "income" else self.ideal
        return float((value - self.best[aim]) / unit)

    def next_plan(self) -> dict[str, Any]:
        """The best plan that satisfies drivers more, if any does. It stays in `model`."""
        return self.solver.satisfying(self.model, self.best["satisfaction"] + self.solver.step)[1]


def _ideal(case: Any) -> float:
    """The satisfaction if each zone could use its best site."""
    market = BilevelAllocationModel(case).market
    best = np.where(market.allowed, market.satisfaction, -np.inf).max(axis=1)
    return float(market.demand_kw @ abs(best))


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    case = load("synthetic-10-sites")
    best = solve_without_time_limit(case, "exact")
    evidence = untestable("Its network could not be obtained.")
    yield Claim("Table 1", "The best plan earns 7,483,600", evidence, "7,483,600", "", proof(best))

    cities = _cities(40, sites=6) if full else _cities(1, sites=4)
    yield _trade_off(cities)
    yield _layouts(_City(case if full else cities[0].data))
    yield from _single_level(cities)
    yield from _sensitivities(
        cities, _where_the_rate_binds(20) if full else _by_rate(cities[0].data)
    )
    yield _peak_shift(case)
    yield from _algorithms(case, best, full)


def _cities(wanted: int, sites: int) -> list[_City]:
    """The first generated cities that have a valid plan."""
    cities: list[_City] = []
    for seed in sample_seeds(2 * wanted + 5):
        with suppress(InputError):  # its grid cannot carry its demand
            cities.append(_City(generate("bilevel-allocation", size=sites, seed=seed)))
        if len(cities) == wanted:
            break
    return cities


def _trade_off(cities: Sequence[_City]) -> Claim:
    def gained(city: _City) -> float:
        floor = city.best["income"] - _INCOME_GIVEN_UP * abs(city.best["income"])
        _, liked = city.solver.most_satisfying(floor)
        return city.change("satisfaction", liked["satisfaction"])

    gains = [*map(gained, cities)]
    return Claim(
        "Table 1",
        "Giving up 11% of the best income buys 19% more satisfaction",
        at_least(gains, half_of(_SATISFACTION_GAINED), "cities", "+.1%"),
        f"{_SATISFACTION_GAINED:.1%}",
        exact=f"{np.median(gains):.1%}",
    )


def _layouts(city: _City) -> Exhibit:
    plans = [(city.best, solved_sets(city.model))]
    if second := city.next_plan():
        plans.append((second, solved_sets(city.model)))
    caption = "Figure 2 and Table 1: the best plan, and the best that satisfies drivers more"
    return Exhibit(caption, partial(_draw_layouts, city.solver.model, plans))


def _single_level(cities: Sequence[_City]) -> Iterator[Claim]:
    """Table 2's plans against the best of Table 1. Its floors lie above that plan's values."""
    for kept, goal, claim, paper in (
        (*_AIMS, "A single-level plan that must earn more satisfies drivers less", (476, 493)),
        (
            *_AIMS[::-1],
            "A single-level plan that must satisfy drivers more earns less",
            (6_025_800, 7_483_600),
        ),
    ):
        lost = np.array(
            [[-c.change(goal, x) for x in _under_floors(c, kept, goal)] for c in cities]
        )
        stated = -gain(*paper)
        by_floor = {
            f"{share:.0%}": at_least(column, half_of(stated), "cities", "+.1%")
            for share, column in zip(_FLOORS, lost.T, strict=True)
        }
        evidence = under_every_assumption("the floor", by_floor)
        yield Claim("Table 2", claim, evidence, f"{stated:.1%} less", exact=_medians(lost, ".1%"))


def _under_floors(city: _City, kept: str, goal: str) -> list[float]:
    """The most `goal` under each floor on `kept`. NaN if no plan at all has more of `kept`."""
    _, unfloored = city.solver.directed(goal, None)  # with no floor on `goal`, the most of `kept`
    own, most = city.best[kept], unfloored[kept]
    if gain(most, own) <= OPTIMAL_GAP:
        return [np.nan] * len(_FLOORS)
    return [city.solver.directed(kept, own + share * (most - own))[1][goal] for share in _FLOORS]


def _by_rate(case: Instance) -> Floats:
    return _optima([[load(case, simultaneous_rate=rate) for rate in _RATES]])


def _where_the_rate_binds(wanted: int) -> Floats:
    """The optima of the first cities whose income depends on the rate, which is rare."""
    drawn = (
        generate("bilevel-allocation", size=6, seed=seed) for seed in sample_seeds(30 * wanted)
    )
    binding = (o for o in map(_by_rate, drawn) if gain(o[0, -1, 0], o[0, 0, 0]) > OPTIMAL_GAP)
    return np.vstack(list(islice(binding, wanted)))


def _sensitivities(cities: Sequence[_City], rated: Floats) -> Iterator[Claim | Exhibit]:
    change = "as the simultaneous rate falls from 0.9 to 0.5"
    claim = f"Income rises by 18% {change} (some rise is true by construction)"
    yield _rise("Table 3", claim, rated, "income", (6_062_900, 6_659_200, 7_184_400))
    yield _rise("Table 3", f"Satisfaction rises {change}", rated, "satisfaction", (522, 587, 631))

    grown = _optima([_at_penetration(c.data, share) for share in _PENETRATIONS] for c in cities)
    incomes = 6_659_200, 9_483_200, 14_827_600
    yield _rise("Table 4", "Income rises as demand triples", grown, "income", incomes)
    # The paper's satisfaction moves by 6% as demand triples, so it cannot be a total over drivers.
    claim = "Satisfaction rises as demand triples"
    yield _rise("Table 4", claim, grown, "satisfaction", (587, 603, 625))

    panels = {"simultaneous rate": (_RATES, rated), "EV penetration, %": (_PENETRATIONS, grown)}
    yield Exhibit("Tables 3 and 4: each city's optimum", partial(_draw_sensitivities, panels))
    demands = {f"{n}% EVs": _at_penetration(cities[0].data, n) for n in _PENETRATIONS}
    yield Exhibit("Figure 4: the first city's total demand", partial(_draw_total_demand, demands))


def _at_penetration(city: Any, percent: int) -> Instance:
    """A generated city's own demand stands for the highest penetration, as its grid must hold."""
    demand_kw = city.zones["demand_kw"] * percent / max(_PENETRATIONS)
    return load(city, zones=city.zones.assign(demand_kw=demand_kw))


def _optima(cases: Iterable[Sequence[Any]]) -> Floats:
    """Income, and satisfaction over its ideal, as [city, level, aim]. NaN without a valid plan."""

    def optimum(case: Any) -> list[float]:
        found = solve_without_time_limit(case, "exact")
        if found.plan is None:
            return [np.nan, np.nan]
        return [value(found), found.measures["satisfaction"] / _ideal(case)]

    return np.array([[optimum(case) for case in levels] for levels in cases])


def _rise(source: str, claim: str, optima: Floats, aim: str, paper: Sequence[float]) -> Claim:
    """Whether an aim rises from the first level to the last, as the paper's does."""
    found = optima[..., _AIMS.index(aim)]
    rise, pattern = (gain, ",.0f") if aim == "income" else (np.subtract, ".0%")
    stated = half_of(gain(paper[-1], paper[0]))
    evidence = at_least(rise(found[:, -1], found[:, 0]), stated, "cities", "+.1%")
    return Claim(source, claim, evidence, listed(paper), exact=_medians(found, pattern))


def _medians(found: Floats, pattern: str = ",.0f") -> str:
    return listed(pd.DataFrame(found).median(), pattern)


def _peak_shift(case: Any) -> Claim:
    kw = minute_load_kw(ChargingLoad(), seed=0).reshape(24, -1).mean(axis=1)
    by_other_load = kw[np.argsort(case.hours["load_share"].to_numpy())]
    evidence = untestable(
        "It credits equation 11, but no decision of its model moves charging between hours. The "
        "hours are an input, whose parameters are in the appendix. Ours are assumed."
    )
    claim = "Charging adds less load in the four peak hours than in the four lowest"
    ours = f"{listed([by_other_load[-4:].mean(), by_other_load[:4].mean()])} kW"
    return Claim("Figure 4", claim, evidence, "yes", ours)


def _algorithms(case: Instance, best: Result, full: bool) -> Iterator[Claim | Exhibit]:
    batches, size, budgets = (20, 10, (10_000, 2500)) if full else (1, 1, (1000,))
    found = {
        n: {name: _searches(case, name, batches * size, n) for name in _TABLE_5} for n in budgets
    }
    stand_ins = {name: _searches(case, name, batches, budgets[0]) for name in ("ga", "pso-in")}
    longest = found[budgets[0]] | stand_ins

    def by_batch(figures: Floats, summary: str = "mean") -> Floats:
        runs_by_batch = figures.reshape(batches, size)
        return runs_by_batch.mean(axis=1) if summary == "mean" else runs_by_batch.max(axis=1)

    def idde_beats(rival: str, by_name: Mapping[str, list[Result]], summary: str) -> Evidence:
        lead = gain(*(by_batch(values(by_name[name]), summary) for name in ("idde", rival)))
        return at_least(lead, half_of(gain(_TABLE_5["idde"], _TABLE_5[rival])), "batches")

    def means(*names: str) -> str:
        return listed(average(longest[name]) for name in names)

    for rival in ("dde-rand", "dde-best"):
        tested = {
            (f"{n:,}", summary): idde_beats(rival, by_name, summary)
            for n, by_name in found.items()
            for summary in ("mean", "best")
        }
        evidence = under_every_assumption(("the evaluations", "a batch's figure"), tested)
        paper, ours = listed([_TABLE_5["idde"], _TABLE_5[rival]]), means("idde", rival)
        yield Claim("Table 5", f"idde earns more than {rival}", evidence, paper, ours, proof(best))

    near = value(best) - MARGIN * abs(value(best))
    needed = {
        name: np.array([evaluations_to_reach(run, near) for run in each]).clip(max=budgets[0])
        for name, each in longest.items()
    }
    saved = -gain(by_batch(needed["dde-best"]), by_batch(needed["dde-rand"]))
    yield Claim(
        "Figure 5",
        "dde-best converges faster than dde-rand",
        at_least(saved, MARGIN, "batches", "+.0%"),
        "yes",
        f"{listed(needed[name].mean() for name in ('dde-best', 'dde-rand'))} {_TO_COME_NEAR}",
    )
    evidence = untestable("The paper does not define IGA or IPSO. Ours are ga and pso-in.")
    paper, ours = "6,659,200; 6,611,500; 6,635,300", means("idde", "ga", "pso-in")
    yield Claim("Table 6", "idde earns more than IGA and IPSO", evidence, paper, ours, proof(best))
    yield Claim(
        "Tables 5 and 6",
        "idde takes the least time of the five methods",
        untestable("Times depend on the code, the machine and a stopping rule that is not given."),
        "14.94; 26.21; 21.58; 16.58; 15.63 minutes",
        f"{listed(each.mean() for each in needed.values())} {_TO_COME_NEAR}",
    )
    caption = "Figure 5: each method's best income, as the median over seeds"
    yield Exhibit(caption, partial(convergence, longest, best, "yearly income"))


def _searches(case: Instance, method: str, count: int, evaluations: int) -> list[Result]:
    """Single runs without restarts, as in the paper, all on the same budget."""
    params = {"population": _POPULATION, "generations": evaluations // _POPULATION}
    return runs(case, method, count, evaluations=evaluations, params=params)


# --------------------------------------------------------------------------------------------------
# The figures of Liu et al. (2018), drawn from our runs.


def _draw_layouts(
    model: BilevelAllocationModel, plans: Sequence[tuple[dict[str, Any], Floats]], figure: "Figure"
) -> None:
    """A map for each plan, given as its outcome and its sets by site."""
    figure.set_size_inches(9, 5.2)
    panels = figure.subplots(1, len(plans), squeeze=False, sharey=True)[0]
    for axes, (outcome, sets) in zip(panels, plans, strict=True):
        if city := BilevelAllocationView(model).site_map(model.plan_of(sets)):
            city.draw(axes)
        axes.set_title("Income {income:,.0f}, satisfaction {satisfaction:,.0f}".format(**outcome))


def _draw_sensitivities(
    panels: Mapping[str, tuple[Sequence[float], Floats]], figure: "Figure"
) -> None:
    """A column for each input: its levels, and the optima as [city, level, aim]."""
    figure.set_size_inches(9, 5.5)
    grid = figure.subplots(2, len(panels), sharex="col")
    for column, (name, (levels, optima)) in zip(grid.T, panels.items(), strict=True):
        aims = {
            "income, millions": optima[..., 0] / 1e6,
            "satisfaction, share of ideal": optima[..., 1],
        }
        for axes, (label, found) in zip(column, aims.items(), strict=True):
            cities = axes.plot(levels, found.T, color=PALE)
            median = axes.plot(levels, np.nanmedian(found, axis=0), "o-", color=BLUE)
            axes.set(ylabel=label, xticks=levels)
        column[-1].set_xlabel(name)
    legend(grid[0, -1], [cities[0], *median], ["a city", "median"])


def _draw_total_demand(cases: Mapping[str, Any], figure: "Figure") -> None:
    """The other load, and the total with each case's charging, by hour."""
    figure.set_size_inches(9, 3.4)
    axes, handles = figure.subplots(), []
    for case in cases.values():
        other_mw = case.buses["load_kw"].sum() * case.hours["load_share"] / 1000
        charging_mw = case.zones["demand_kw"].sum() * case.hours["charging_share"] / 1000
        handles += axes.plot(other_mw + charging_mw / case.efficiency)
    handles += axes.plot(other_mw, color=GREY, linestyle=":")
    legend(axes, handles, [*cases, "other load"])
    axes.set(xlabel="hour", ylabel="MW", xticks=range(0, 24, 3))
