"""Its tariff, PV and demand are only drawn. The figures are those of its station on a synthetic
day. The tests use 40 generated days, planned to a gap of 0.3% or less, or 40 seeds of the GA. For
Table 1, the readings are what the scenario method hands out (the busiest of 10 or of 100 scenarios,
their mean, or as our plan does) and the penalty for an unmet swap (20, 2 or 200).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from evplan.api import Result, generate, load
from evplan.core import Floats
from evplan.instances import Instance
from evplan.models import ProbabilisticSequence, derived
from evplan.models.day_ahead.arrays import Day
from evplan.models.day_ahead.supply import demand
from evplan.models.toolkit.drawing import BLUE, GREY, PALE, RED, legend
from evplan.studies import scenarios
from evplan.studies.catalogue import forecast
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
    METHOD_MARGIN,
    Evidence,
    at_least,
    at_most,
    by_construction,
    gain,
    half_of,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_ALPHAS, _BETAS = (0.6, 0.7, 0.8, 0.9), (0.8, 0.9, 0.95, 0.99)
_GAP, _FINE_GAP = 0.003, 0.001  # the second where the plans are compared, and not their costs
_PRICE_RISES = {"7:00": 7, "18:00": 18}  # the first dearer period, counted from 0
_DAYTIME, _MIDDAY = slice(7, 19), slice(11, 15)  # in hours
# The paper gives neither the number of scenarios nor what that method hands out.
_RULES = {
    "busiest of 10": scenarios.Parameters(),
    "busiest of 100": scenarios.Parameters(scenarios=100),
    "mean of 10": scenarios.Parameters(handouts="mean"),
    "as the plan": scenarios.Parameters(handouts="instance"),
}
_UNMET_PENALTIES = (20, 2, 200)

_Row = dict[str, Any]
_Cost = Callable[[_Row, float], float]  # of an assessment, at a penalty for each unmet swap


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    case: Any = load("synthetic-24-hours")
    best = _planned(case, _GAP)
    by_alpha = {a: best if a == case.alpha else _planned(case, _GAP, alpha=a) for a in _ALPHAS}
    by_beta = {b: best if b == case.beta else _planned(case, _GAP, beta=b) for b in _BETAS}
    if full:
        days = [generate("day-ahead", seed=seed) for seed in sample_seeds(40)]
        plans = [_planned(day, _GAP) for day in days]
        pairs = [[_planned(day, _FINE_GAP, beta=b) for b in (0.8, 0.99)] for day in days]
    else:
        plans, pairs = [best], [[by_beta[0.8], by_beta[0.99]]]

    swaps = demand(load(case, periods=forecast("swaps").table))  # type: ignore[arg-type]
    inputs = {"PV, kW": _day(best).pv, "swaps, from daily mileage": swaps}
    caption = "Figures 2 and 3: the probabilistic sequences of PV, and of evplan forecast swaps"
    yield Exhibit(caption, partial(_draw_sequences, inputs))
    yield from _confidence(by_alpha, by_beta, pairs)
    yield from _charging_plans(by_beta, pairs)
    yield from _against_scenarios(best, plans, list(_RULES)[: None if full else 1])
    yield from _hourly_costs(best, plans)
    yield from _load_margins(best, full)


def _planned(day: Instance, gap: float, **keys: Any) -> Result:
    return solve_without_time_limit(load(day, **keys), "exact", gap=gap)


def _day(result: Result) -> Day:
    return derived(Day, result.instance)


def _load_kw(result: Result) -> Floats:
    day = _day(result)
    return day.supply.on_charge(day.starts(result.plan or {})) * day.data.charger_kw


def _confidence(
    by_alpha: dict[float, Result], by_beta: dict[float, Result], pairs: Sequence[Sequence[Result]]
) -> Iterator[Claim | Exhibit]:
    for name, results, why in (
        ("alpha, from 0.6 to 0.9", by_alpha.values(), "more hand-outs never need less charging."),
        ("beta, from 0.8 to 0.99", by_beta.values(), "a higher quantile is never lower."),
    ):
        ours, bounds = listed(values(results)), listed(each.bound for each in results)
        claim = f"The cost rises with {name}"
        yield Claim("Figure 4", claim, by_construction(why), "yes", ours, f"at least {bounds}")

    unmet = [each.measures["unmet_swaps_penalty"] for each in by_alpha.values()]
    evidence = by_construction("more hand-outs never meet fewer swaps.")
    claim = "The penalty for unmet swaps falls as alpha rises"
    yield Claim("Figure 5", claim, evidence, "yes", listed(unmet, ".1f"))
    under = [each.measures["underestimate_penalty"] for each in by_beta.values()]
    risks = np.array([[r.measures["expected_underestimate"] for r in pair] for pair in pairs])
    evidence = at_least(-gain(risks[:, 1], risks[:, 0]), MARGIN, "days", "+.0%")
    claim = "The penalty for underestimating the cost falls as beta rises"
    yield Claim("Figure 5", claim, evidence, "yes", listed(under, ".2f"))
    caption = "Figures 4 and 5: the cost and the penalties at each confidence level"
    yield Exhibit(caption, partial(_draw_confidence, by_alpha, by_beta))


def _charging_plans(
    by_beta: dict[float, Result], pairs: Sequence[Sequence[Result]]
) -> Iterator[Claim | Exhibit]:
    def daytime_kwh(result: Result) -> float:
        return float(_load_kw(result)[_DAYTIME].sum())

    moved = [-gain(daytime_kwh(high), daytime_kwh(low)) for low, high in pairs]
    evidence = at_least(moved, MARGIN, "days")
    ours = f"{listed(map(daytime_kwh, by_beta.values()))} kWh"
    yield Claim(
        "Figure 6",
        "A higher beta moves charging out of the day, 7:00 to 19:00",
        evidence,
        "yes",
        ours,
    )

    loads = {beta: _load_kw(result) for beta, result in by_beta.items()}
    summed = [_load_kw(low) + _load_kw(high) for low, high in pairs]
    for clock, t in _PRICE_RISES.items():
        evidence = at_least([-gain(kw[t], kw[t - 1]) for kw in summed], MARGIN, "days", "+.0%")
        claim = f"The charging load drops when the price rises at {clock}"
        yield Claim("Figure 6", claim, evidence, "yes", f"{listed(loads[0.95][t - 1 : t + 1])} kW")
    caption = "Figure 6: the charging plan at each beta"
    yield Exhibit(caption, partial(_draw_charging_plans, _day(by_beta[0.95]), loads))


def _compared(result: Result, rule: str) -> tuple[_Row, _Row | None]:
    """The assessments of a plan, and of the scenario method's schedule for the same day."""
    theirs, _ = scenarios.by_scenarios(_day(result), _RULES[rule], NO_TIME_LIMIT, seed=0)
    return scenarios.by_chance_constraints(result), theirs


def _against_scenarios(best: Result, plans: Sequence[Result], rules: list[str]) -> Iterator[Claim]:
    found = {rule: [_compared(each, rule) for each in plans] for rule in rules}
    shown, data = _compared(best, rules[0]), _day(best).data

    def promised(row: _Row, _: float) -> float:
        return float(row["promised_cost"])

    def penalty(row: _Row, unmet: float) -> float:
        underestimated = data.underestimate_penalty * row["expected_underestimate"]
        return unmet * row["expected_unmet_swaps"] + underestimated

    def total(row: _Row, unmet: float) -> float:
        return promised(row, unmet) + penalty(row, unmet)

    def saved(cost: _Cost, rule: str, unmet: float) -> Floats:
        """On each day on which the scenario method has a schedule."""
        return np.array([-gain(cost(a, unmet), cost(b, unmet)) for a, b in found[rule] if b])

    def lower(cost: _Cost, paper: tuple[float, float]) -> Evidence:
        tested = {
            key: at_least(saved(cost, *key), half_of(-gain(*paper)), "days", "+.1%")
            for key in product(rules, _UNMET_PENALTIES)
        }
        return under_every_assumption(("the hand-outs", "the penalty"), tested)

    def figures(cost: _Cost) -> str:
        return listed(cost(row, _UNMET_PENALTIES[0]) for row in shown if row)

    evidence = untestable("Its tariff, PV and demand are only drawn.")
    yield Claim("Table 1", "The day costs 6,276", evidence, "6,276", "", proof(best))
    alike = {rule: at_most(abs(saved(promised, rule, 0)), MARGIN, "days", ".1%") for rule in rules}
    claim = "Chance constraints and scenarios promise about the same cost"
    evidence = under_every_assumption("the hand-outs", alike)
    yield Claim("Table 1", claim, evidence, "6,276; 6,296", figures(promised))
    for words, cost, paper in (
        ("penalty", penalty, (58.6, 325.1)),
        ("total cost", total, (6334.7, 6621.3)),
    ):
        claim = f"Chance constraints have a lower {words} than scenarios"
        yield Claim("Table 1", claim, lower(cost, paper), listed(paper), figures(cost))


def _period_costs(result: Result) -> list[ProbabilisticSequence]:
    """Each period's cost (equation 20), as the cost of a day with no other load."""
    day = _day(result)
    load = day.load(day.supply.on_charge(day.starts(result.plan or {})))
    return [day.cost(alone) for alone in np.diag(load)]


def _hourly_costs(best: Result, plans: Sequence[Result]) -> Iterator[Claim | Exhibit]:
    def widths(result: Result) -> Floats:
        return np.array([c.quantile(0.95) - c.quantile(0.05) for c in _period_costs(result)])

    wider = [
        gain(each[_MIDDAY].max(), np.delete(each, _MIDDAY).max()) for each in map(widths, plans)
    ]
    evidence = at_least(wider, MARGIN, "days", "+.0%")
    claim = "An hour's cost is most uncertain around midday"
    ours = f"from {widths(best).argmax()}:00"
    yield Claim("Figure 7", claim, evidence, "11:00 to 15:00", ours)
    caption = "Figure 7: the probabilistic sequence of each hour's cost, at a beta of 0.95"
    yield Exhibit(caption, partial(_draw_hourly_costs, _period_costs(best)))


def _load_margins(best: Result, full: bool) -> Iterator[Claim | Exhibit]:
    sample, settings = (40, {"generations": 500}) if full else (1, {"generations": 40})
    found = {
        label: runs(best.instance, "vpga", sample, params={**settings, "encoding": name})
        for label, name in (("with load margins", "margin"), ("without", "plain"))
    }
    evidence = at_least(-gain(*map(values, found.values())), METHOD_MARGIN, "seeds")
    claim, means = "The GA ends lower with load margins than without", map(average, found.values())
    yield Claim("Figure 8", claim, evidence, "yes", listed(means), proof(best))

    settled = [
        [evaluations_to_reach(run, value(run) + MARGIN * abs(value(run))) for run in each]
        for each in found.values()
    ]
    evidence = at_least(-gain(*settled), MARGIN, "seeds", "+.0%")
    ours = f"{listed(np.median(settled, axis=1))} evaluations to come within 1% of its end"
    yield Claim("Figure 8", "The GA converges faster with load margins", evidence, "yes", ours)
    caption = f"Figure 8: the GA's median best cost over {settings['generations']} generations"
    yield Exhibit(caption, partial(convergence, found, best, "promised cost"))


# --------------------------------------------------------------------------------------------------
# The figures of Liu et al. (2019), drawn from our runs. Periods are hours.


_HOURS = {"xlabel": "hour", "xlim": (0, 24), "xticks": range(0, 25, 3)}


def _draw_sequences(
    panels: Mapping[str, Sequence[ProbabilisticSequence]], figure: "Figure"
) -> None:
    """A panel for each quantity, with its distribution in each hour."""
    figure.set_size_inches(9, 3.4)
    for axes, label in zip(figure.subplots(1, len(panels)), panels, strict=True):
        _distributions(axes, panels[label], label)


def _draw_hourly_costs(costs: Sequence[ProbabilisticSequence], figure: "Figure") -> None:
    """The distribution of each hour's cost, and beneath it the same around its mean."""
    figure.set_size_inches(9, 5.5)
    whole, centred = figure.subplots(2)
    _distributions(whole, costs, "cost")
    _distributions(centred, costs, "cost less its mean", centre=True)


def _distributions(
    axes: "Axes", by_hour: Sequence[ProbabilisticSequence], label: str, centre: bool = False
) -> None:
    """A mark for each value that is likely enough to see, darker where it is likelier."""
    from matplotlib.colors import LogNorm

    least, marks = 1e-3, []
    for hour, each in enumerate(by_hour):
        states = each.values - centre * each.mean()
        marks += [(hour, *pair) for pair in zip(states, each.probabilities, strict=True)]
    hours, states, chances = np.array([mark for mark in marks if mark[2] >= least]).T
    lines = axes.hlines(states, hours + 0.1, hours + 0.9, linewidth=2.5, cmap="viridis_r")
    lines.set(color=None, array=chances, norm=LogNorm(least, 1))
    axes.figure.colorbar(lines, ax=axes, label="probability", format="{x:g}")
    axes.set(ylabel=label, **_HOURS)


def _draw_confidence(
    by_alpha: Mapping[float, Result], by_beta: Mapping[float, Result], figure: "Figure"
) -> None:
    """The promised cost and its penalty, against each confidence level."""
    figure.set_size_inches(9, 5)
    columns = (
        ("alpha", by_alpha, "unmet_swaps_penalty"),
        ("beta", by_beta, "underestimate_penalty"),
    )
    grid = figure.subplots(2, 2, sharex="col")
    for (cost, risk), (name, results, penalty) in zip(grid.T, columns, strict=True):
        cost.plot(list(results), [each.objective for each in results.values()], "o-", color=BLUE)
        cost.set_ylabel("promised cost")
        penalties = [each.measures[penalty] for each in results.values()]
        risk.plot(list(results), penalties, "o-", color=RED)
        risk.set(xlabel=name, xticks=list(results), ylabel=penalty.replace("_", " "))


def _draw_charging_plans(day: Day, loads_kw: Mapping[float, Floats], figure: "Figure") -> None:
    """The price, the load at each beta against PV, and how it differs from the first beta's."""
    figure.set_size_inches(9, 6)
    price, load, change = figure.subplots(3, sharex=True, height_ratios=[1, 4, 2])
    price.stairs(day.data.periods["price"], baseline=None, color=GREY)
    price.set_ylabel("price")
    handles = [load.stairs(day.pv_mean, fill=True, color=PALE)]
    first = min(loads_kw)
    for n, kw in enumerate(loads_kw.values()):
        # Plans often coincide, so each is drawn thinner than the one beneath it.
        style: Any = {"baseline": None, "linewidth": 1.2 * (len(loads_kw) - n), "color": f"C{n}"}
        handles.append(load.stairs(kw, **style))
        change.stairs(kw - loads_kw[first], **style)
    legend(load, handles, ["PV forecast", *(f"beta = {beta:g}" for beta in loads_kw)])
    load.set_ylabel("charging load, kW")
    change.set(ylabel=f"kW above beta = {first:g}", **_HOURS)
