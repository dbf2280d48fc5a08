"""Its network data and its algorithms' settings are in an appendix that could not be obtained,
so only directions can be compared. Claims about the model are tested on 15 generated cities
of six sites, each solved to a proof, and the table shows medians. Claims about algorithms are
tested on a synthetic case of the paper's size, with assumed settings.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from evplan.api import Result, generate, load
from evplan.core import Floats, InputError
from evplan.instances import Instance
from evplan.models.bilevel_allocation import BilevelAllocationModel
from evplan.models.bilevel_allocation.cuts import solved_sets
from evplan.models.bilevel_allocation.formulation import build
from evplan.models.bilevel_allocation.view import BilevelAllocationView
from evplan.models.toolkit.drawing import BLUE, GREY, PALE, legend
from evplan.studies.allocation import VariantSolver
from evplan.studies.papers.claims import (
    NO_TIME_LIMIT,
    Claim,
    Exhibit,
    average,
    convergence,
    listed,
    proof,
    rises,
    runs,
    solve_without_time_limit,
    value,
)
from evplan.studies.papers.evidence import (
    Evidence,
    beats,
    sign_test,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_RATES, _PENETRATIONS = (0.9, 0.7, 0.5), (10, 20, 30)
_INCOME_GIVEN_UP = 0.11  # by the paper's second plan
_FLOORS = (0.25, 0.75)  # of the way from the bi-level plan's value to the most that is possible
_POPULATION = 50
_METHODS = ("idde", "dde-rand", "dde-best", "ga", "pso-in")
_AIMS = ("income", "satisfaction")


class _City:
    """A case, its bi-level optimum, and a solver for variants of its model."""

    def __init__(self, data: Any) -> None:
        self.data, self.solver = data, VariantSolver(data, NO_TIME_LIMIT)
        self.model = build(data)
        self.best = self.solver.bilevel_optimum(self.model)

    def next_plan(self) -> dict[str, Any]:
        """The best plan that satisfies drivers more, if any does. It stays in `model`."""
        return self.solver.satisfying(self.model, self.best["satisfaction"] + self.solver.step)[1]


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    case = load("synthetic-10-sites")
    best = solve_without_time_limit(case, "exact")
    evidence = untestable("The paper's network data could not be obtained.")
    yield Claim("Table 1", "The best plan earns 7,483,600", evidence, "7,483,600", "", proof(best))

    cities = _cities(15, sites=6) if full else _cities(1, sites=4)
    yield _trade_off(cities)
    yield _layouts(_City(case if full else cities[0].data))
    yield from _single_level(cities)
    yield from _sensitivities(cities)
    yield from _algorithms(case, best, full)


def _cities(wanted: int, sites: int) -> list[_City]:
    """The first generated cities that have a valid plan."""
    cities: list[_City] = []
    for seed in range(2 * wanted + 5):
        with suppress(InputError):  # its grid cannot carry its demand
            cities.append(_City(generate("bilevel-allocation", size=sites, seed=seed)))
        if len(cities) == wanted:
            break
    return cities


def _trade_off(cities: Sequence[_City]) -> Claim:
    shares = [1 - c.next_plan().get("income", -np.inf) / c.best["income"] for c in cities]
    return Claim(
        "Table 1",
        "Giving up at most 11% of the best income buys more satisfaction",
        sign_test([share <= _INCOME_GIVEN_UP for share in shares], "cities"),
        "11.0% given up",
        exact=f"{listed([np.median(shares)], '.1%')} given up",
    )


def _layouts(city: _City) -> Exhibit:
    plans = [(city.best, solved_sets(city.model))]
    if second := city.next_plan():
        plans.append((second, solved_sets(city.model)))
    caption = "Figure 2 and Table 1: the best plan, and the best that satisfies drivers more"
    return Exhibit(caption, partial(_draw_layouts, city.solver.model, plans))


def _single_level(cities: Sequence[_City]) -> Iterator[Claim]:
    """The paper's floors lie above its bi-level plan's values. Ours do too, but can be met."""
    for kept, goal, claim, paper in (
        (*_AIMS, "A single-level plan that must earn more satisfies drivers less", "476; 587"),
        (
            *_AIMS[::-1],
            "A single-level plan that must satisfy drivers more earns less",
            "6,025,800; 6,659,200",
        ),
    ):
        found = np.array([_under_floors(city, kept, goal) for city in cities])
        own = np.array([city.best[goal] for city in cities])
        by_floor = {
            f"{share:.0%}": sign_test(list(map(_rising, zip(column, own, strict=True))), "cities")
            for share, column in zip(_FLOORS, found.T, strict=True)
        }
        evidence = under_every_assumption("the floor's share of the possible gain", by_floor)
        shown = listed([np.median(found[:, -1]), np.median(own)])
        yield Claim("Table 2", claim, evidence, paper, exact=shown)


def _under_floors(city: _City, kept: str, goal: str) -> list[float]:
    """The most `goal` under each floor on `kept`. With no room for a floor, the bi-level plan's."""
    own, most = city.best[kept], city.solver.directed(goal, None)[1][kept]
    if _rising([own, most]) is None:
        return [city.best[goal]] * len(_FLOORS)
    return [city.solver.directed(kept, own + share * (most - own))[1][goal] for share in _FLOORS]


def _sensitivities(cities: Sequence[_City]) -> Iterator[Claim | Exhibit]:
    rated = _optima([load(c.data, simultaneous_rate=rate) for rate in _RATES] for c in cities)
    change = "as the simultaneous rate falls from 0.9 to 0.5"
    rose = sum(bool(_rising(each)) for each in rated[..., 0])
    evidence = untestable(
        "A lower rate only loosens a limit, so the best income cannot fall. "
        "Whether it rises depends on the buses' capacities, which are made up."
    )
    shown = f"{_medians(rated[..., 0])} (cities with a rise: {rose} of {len(cities)})"
    paper = "6,062,900; 6,659,200; 7,184,400"
    yield Claim("Table 3", f"Income rises {change}", evidence, paper, exact=shown)
    yield _rise("Table 3", f"Satisfaction rises {change}", rated[..., 1], "522; 587; 631", ".2f")

    grown = _optima([_at_penetration(c.data, share) for share in _PENETRATIONS] for c in cities)
    change, paper = "as demand doubles and triples", "6,659,200; 9,483,200; 14,827,600"
    yield _rise("Table 4", f"Income rises {change}", grown[..., 0], paper, ",.0f")
    # The paper's satisfaction moves by 6% as demand triples, so it cannot be a total over drivers.
    yield _rise("Table 4", f"Satisfaction per kW rises {change}", grown[..., 1], "587; 603; 625")

    panels = {"simultaneous rate": (_RATES, rated), "EV penetration, %": (_PENETRATIONS, grown)}
    yield Exhibit("Tables 3 and 4: each city's optimum", partial(_draw_sensitivities, panels))
    demands = {f"{n}% EVs": _at_penetration(cities[0].data, n) for n in _PENETRATIONS}
    yield Exhibit("Figure 4: the first city's total demand", partial(_draw_total_demand, demands))


def _at_penetration(city: Any, percent: int) -> Instance:
    """A generated city's own demand stands for the highest penetration, as its grid must hold."""
    demand_kw = city.zones["demand_kw"] * percent / max(_PENETRATIONS)
    return load(city, zones=city.zones.assign(demand_kw=demand_kw))


def _optima(cases: Iterable[Sequence[Any]]) -> Floats:
    """Income and satisfaction per kW, as [city, level, aim]. They are NaN without a valid plan."""

    def optimum(case: Any) -> list[float]:
        found = solve_without_time_limit(case, "exact")
        if found.plan is None:
            return [np.nan, np.nan]
        return [value(found), found.measures["satisfaction"] / case.zones["demand_kw"].sum()]

    return np.array([[optimum(case) for case in levels] for levels in cases])


def _rising(values: Sequence[float] | Floats) -> bool | None:
    """Whether the values rise, beyond the solver's tolerance. None if they tie or one is NaN."""
    steps = np.diff(values) / (np.abs(values).max() or 1)
    if np.isnan(steps).any() or not (real := steps * (abs(steps) > 1e-6)).any():
        return None
    return rises([0, *real.cumsum()])


def _rise(source: str, claim: str, values: Floats, paper: str, pattern: str = ".2f") -> Claim:
    evidence = sign_test([_rising(each) for each in values], "cities")
    return Claim(source, claim, evidence, paper, exact=_medians(values, pattern))


def _medians(values: Floats, pattern: str = ",.0f") -> str:
    return listed(np.nanmedian(values, axis=0), pattern)


def _algorithms(case: Instance, best: Result, full: bool) -> Iterator[Claim | Exhibit]:
    seeds, budgets = (20, (2500, 10_000)) if full else (1, (1000,))
    found = {n: {name: _searches(case, name, seeds, n) for name in _METHODS} for n in budgets}
    longest = found[budgets[-1]]

    def idde_beats(rival: str) -> Evidence:
        incomes = {
            f"{n:,}": [list(map(value, by_name[name])) for name in ("idde", rival)]
            for n, by_name in found.items()
        }
        tests = {label: beats(ours, theirs, "max") for label, (ours, theirs) in incomes.items()}
        return under_every_assumption("the number of evaluations", tests)

    def means(*names: str) -> str:
        return listed(average(longest[name]) for name in names)

    for rival, paper in (("dde-rand", "6,632,600"), ("dde-best", "6,508,300")):
        claim, ours = f"idde earns more than {rival}", means("idde", rival)
        yield Claim("Table 5", claim, idde_beats(rival), f"6,659,200; {paper}", ours, proof(best))

    needed = {name: [_to_come_near(each, best) for each in longest[name]] for name in _METHODS}
    typical = {name: float(np.median(counts)) for name, counts in needed.items()}
    yield Claim(
        "Figure 5",
        "dde-best converges faster than dde-rand",
        beats(needed["dde-best"], needed["dde-rand"], "min"),
        "yes",
        f"{listed([typical['dde-best'], typical['dde-rand']])} evaluations to come within 1%",
    )
    evidence = untestable("The paper does not define IGA or IPSO. Ours are ga and pso-in.")
    paper, ours = "6,659,200; 6,611,500; 6,635,300", means("idde", "ga", "pso-in")
    yield Claim("Table 6", "idde earns more than IGA and IPSO", evidence, paper, ours, proof(best))
    yield Claim(
        "Tables 5 and 6",
        "idde takes the least time of the five methods",
        untestable("Times depend on the code, the machine and a stopping rule that is not given."),
        "14.94; 26.21; 21.58; 16.58; 15.63 minutes",
        f"{listed(typical.values())} evaluations to come within 1%",
    )
    caption = "Figure 5: each method's best income, as the median over seeds"
    yield Exhibit(caption, partial(convergence, longest, best, "yearly income"))


def _searches(case: Instance, method: str, seeds: int, evaluations: int) -> list[Result]:
    """Single runs without restarts, as in the paper, all on the same budget."""
    params = {"population": _POPULATION, "generations": evaluations // _POPULATION}
    return runs(case, method, seeds, evaluations=evaluations, params=params)


def _to_come_near(result: Result, best: Result) -> float:
    """The evaluations after which a run was within 1% of the optimum, or all of them."""
    near = result.trace["objective"] >= value(best) - 0.01 * abs(value(best))
    return float(min(result.trace["evaluations"][near], default=result.evaluations))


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
        aims = {"income, millions": optima[..., 0] / 1e6, "satisfaction per kW": optima[..., 1]}
        for axes, (label, values) in zip(column, aims.items(), strict=True):
            cities = axes.plot(levels, values.T, color=PALE)
            median = axes.plot(levels, np.nanmedian(values, axis=0), "o-", color=BLUE)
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
