"""Table 3 is the paper's own. It lists neither its 100 orders nor its day, so we generate cases of
its description. Each method runs 20 times on each of 20 cases, with the paper's 100 genomes, 100
generations and random survivors. The readings are the power limit (its 2,400 kW, or none), the
population's diversity (the listings' sum, or the text's average) and PSO's speed limit (0.5, 0.25
or 1 of a gene's range). On 20 days of 540 orders, which cannot meet that limit, VPDE decides each
arrival afresh. The readings there are a window's goal: the day's lowest stock, or its own.
"Exact" solves each window to a proof.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from evplan.api import Result, check, generate, load
from evplan.core import Floats, Limits, Plan, Run
from evplan.edits import problem_for
from evplan.heuristics import Algorithm, Search, VpdeParameters, run_search, vpde
from evplan.heuristics.differential_evolution import populations
from evplan.heuristics.operators import distances_from_best
from evplan.instances import Instance
from evplan.models import Problem
from evplan.models.charge_scheme import ChargeSchemeInstance
from evplan.models.toolkit.drawing import GREY, SERIES, legend
from evplan.operation import Decision, Order, StationState, policy
from evplan.operation.policies import window_problem
from evplan.operation.simulation import run_day
from evplan.operation.state import Equipment, Policy
from evplan.studies.papers.claims import (
    NO_TIME_LIMIT,
    Claim,
    Exhibit,
    convergence,
    listed,
    proof,
    proven_range,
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
    at_most,
    decided,
    every,
    gain,
    half_of,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_TABLE_3 = ["fast"] * 2 + ["ultra-fast"] * 2 + ["normal"] + ["slow"] * 10
_TABLE_4 = pd.DataFrame.from_dict(
    {
        "ga": (38.0169, 35.6600, 0.7267, 35_000),
        "de": (38.2380, 36.6000, 0.4974, 50_000),
        "pso": (37.6815, 35.4500, 0.9355, 10_101),
        "pso-in": (37.6408, 34.4500, 0.8858, 10_101),
        "pso-co": (37.1549, 34.4900, 1.0453, 10_101),
        "vpga": (38.0433, 36.5867, 0.5988, 18_859),
        "vpde": (38.3844, 37.5400, 0.3982, 23_311),
    },
    orient="index",
    columns=["mean", "worst", "spread", "evaluations"],
)
_METHODS = list(_TABLE_4.index)
_SWARMS = ["pso", "pso-in", "pso-co"]
# The readings. The first value of each is the one shown.
_ASSUMED = ("the power limit", "the diversity", "PSO's speed limit")
_POWER_LIMITS_KW = {"2,400 kW": 2400, "none": None}
_DIVERSITIES = ("sum", "mean")
_SPEED_LIMITS = (0.5, 0.25, 1)
_ABOUT_HALF = 0.6

_Tables = dict[str, pd.DataFrame]
"""For each method, the columns of Table 4, with a row for each case."""
_Readings = Mapping[tuple[Any, ...], _Tables]
"""By the values of `_ASSUMED`."""


def claims(full: bool) -> Iterator[Claim | Exhibit]:
    yield from _table_3()
    yield from _table_4(full)
    yield from day_claims(full)


def _table_3() -> Iterator[Claim | Exhibit]:
    data = load("wu-2017-table-3")
    plan = {"chargers": {str(order): name for order, name in enumerate(_TABLE_3, 1)}}
    theirs, best = check(data, plan), solve_without_time_limit(data, "exact")
    ga = solve_without_time_limit(data, "ga", params={"generations": 50})
    assert best.status == "optimal" and best.plan is not None and theirs.objective is not None

    ours, stock = (each.terms["lowest_stock"] for each in (ga, best))
    evidence = decided(stock == 9, f"The proven optimum keeps {stock:.0f} batteries in stock.")
    shown = "9", f"{ours:.0f}", f"{stock:.0f}"
    yield Claim("Table 3", "The best lowest stock is 9", evidence, *shown, quick=True)

    scores = f"Its plan scores {theirs.objective:.4f}, and the proven optimum {value(best):.4f}."
    evidence = decided(proven_range(best)[1] <= theirs.objective + 1e-9, scores)
    shown = f"{theirs.objective:.4f}", f"{value(ga):.4f}", proof(best, ".4f")
    yield Claim("Table 3", "Its plan is optimal", evidence, *shown, quick=True)

    plans = {"the paper's plan": plan, "the optimum": best.plan}
    yield Exhibit("Figure 3: the stock with Table 3's orders.", partial(_draw_stock, data, plans))
    yield Exhibit("Figure 4: the best plan in one run of the GA.", partial(_draw_run, ga))


def _table_4(full: bool) -> Iterator[Claim | Exhibit]:
    sample, repeats, generations = (20, 20, 100) if full else (1, 2, 20)
    drawn = [generate("charge-scheme", size=100, seed=seed) for seed in sample_seeds(sample)]
    cases = {
        limit: [load(case, max_power_kw=kw) if kw else case for case in drawn]
        for limit, kw in _POWER_LIMITS_KW.items()
    }
    readings = {
        (limit, *key): tables
        for limit, each in cases.items()
        for key, tables in _tables_by_reading(each, repeats, generations).items()
    }
    optima = {
        limit: [solve_without_time_limit(case, "exact", gap=1e-4) for case in each]
        for limit, each in cases.items()
    }
    shown, best = next(iter(readings.values())), next(iter(optima.values()))
    exact = f"{values(best).mean():.2f}"

    def figures(column: str, names: list[str]) -> tuple[str, str, str]:
        ours = listed((shown[name][column].mean() for name in names), ".2f")
        return listed(_TABLE_4[column][names], ".2f"), ours, "0" if column == "spread" else exact

    unlisted = untestable("The paper does not list its orders or its opening stock.")
    claim = f"The mean scores ({'; '.join(_METHODS)})"
    yield Claim("Table 4", claim, unlisted, *figures("mean", _METHODS))
    for claim, column, winners, rivals in (
        ("GA and VPGA score higher than every PSO", "mean", ["ga", "vpga"], _SWARMS),
        ("DE and VPDE score higher than every PSO", "mean", ["de", "vpde"], _SWARMS),
        ("VPGA scores higher than GA", "mean", ["vpga"], ["ga"]),
        ("VPDE scores higher than DE", "mean", ["vpde"], ["de"]),
        ("VPDE scores higher than GA and VPGA", "mean", ["vpde"], ["ga", "vpga"]),
        ("VPDE's worst run (of 100; ours of 20) is the best", "worst", ["vpde"], _METHODS[:-1]),
        ("VPDE's standard deviation is the lowest", "spread", ["vpde"], _METHODS[:-1]),
    ):
        evidence = _ahead(readings, column, winners, rivals)
        yield Claim("Table 4", claim, evidence, *figures(column, [*winners, *rivals]))
    yield from (_half_the_work(readings, name) for name in ("ga", "de"))

    yield Exhibit(
        "Figures 5 and 6: one run of VPDE on the first case, under each reading of diversity.",
        partial(_draw_populations, {d: _populations(best[0].instance, d) for d in _DIVERSITIES}),
    )
    params = {"generations": generations}
    curves = {name: runs(best[0].instance, name, repeats, params=params) for name in _METHODS}
    yield Exhibit(
        "Figure 7: each method's median score on the first case, under 2,400 kW.",
        partial(convergence, curves, best[0], "score"),
    )
    shortfalls = {
        f"limit: {limit}": _shortfalls(readings[limit, _DIVERSITIES[0], _SPEED_LIMITS[0]], each)
        for limit, each in optima.items()
    }
    yield Exhibit(
        "Not in the paper: each method's shortfall from the optimum, with and without its power "
        "limit.",
        partial(_draw_shortfalls, shortfalls),
    )


def _tables_by_reading(cases: Sequence[Instance], repeats: int, generations: int) -> _Readings:
    """Every method's runs on the cases, by the diversity and the speed limit."""

    def tables(names: Sequence[str], **params: Any) -> _Tables:
        params["generations"] = generations
        return {
            name: pd.DataFrame(_summary(runs(case, name, repeats, params=params)) for case in cases)
            for name in names
        }

    plain = tables(["ga", "de"])
    varied = {each: tables(["vpga", "vpde"], diversity=each) for each in _DIVERSITIES}
    swarms = {each: tables(_SWARMS, speed_limit=each) for each in _SPEED_LIMITS}
    return {(d, v): plain | varied[d] | swarms[v] for d, v in product(varied, swarms)}


def _summary(results: Sequence[Result]) -> dict[str, float]:
    """A row of Table 4. A run without a plan scores 0, which is below any plan's score."""
    scores = values(results).clip(0)
    spent = float(np.mean([each.evaluations for each in results]))
    row = scores.mean(), scores.min(), scores.std(ddof=1), spent
    return dict(zip(_TABLE_4.columns, row, strict=True))


def _ahead(
    readings: _Readings, column: str, winners: Sequence[str], rivals: Sequence[str]
) -> Evidence:
    """Whether each winner leads each rival by half as much as in Table 4."""
    sign = -1 if column == "spread" else 1

    def leads(tables: _Tables, a: str, b: str) -> Evidence:
        stated = sign * (_TABLE_4[column][a] - _TABLE_4[column][b])
        found = sign * (tables[a][column] - tables[b][column])
        return at_least(found, half_of(stated), "cases", "+.2f")

    tested = {
        key: every({f"{a} over {b}": leads(tables, a, b) for a, b in product(winners, rivals)})
        for key, tables in readings.items()
    }
    return under_every_assumption(_ASSUMED, tested)


def _half_the_work(readings: _Readings, name: str) -> Claim:
    shares = {
        key: tables[f"vp{name}"]["evaluations"] / tables[name]["evaluations"]
        for key, tables in readings.items()
    }
    tested = {key: at_most(each, _ABOUT_HALF, "cases", ".0%") for key, each in shares.items()}
    stated = _TABLE_4["evaluations"][f"vp{name}"] / _TABLE_4["evaluations"][name]
    by_diversity = {key[1]: each.mean() for key, each in reversed(shares.items())}
    return Claim(
        "Table 4",
        f"VP{name.upper()} takes about half of {name.upper()}'s evaluations",
        under_every_assumption(_ASSUMED, tested),
        f"{stated:.0%}",
        "{sum:.0%} ({mean:.0%} with the average)".format(**by_diversity),
    )


def _shortfalls(tables: _Tables, optima: Sequence[Result]) -> dict[str, float]:
    """In percent, as the mean over the cases."""
    return {name: -100 * gain(tables[name]["mean"], values(optima)).mean() for name in _METHODS}


def _searched(
    problem: Problem, algorithm: Algorithm, parameters: VpdeParameters, seed: int
) -> Plan | None:
    run = Run(problem, Limits(NO_TIME_LIMIT), seed, None)
    run_search(run, algorithm, parameters, evaluations=None, seconds=NO_TIME_LIMIT, spend=False)
    return run.plan


def _populations(case: Instance, diversity: Any) -> pd.DataFrame:
    """A row for each generation in one run of VPDE."""
    rows = []

    def watched(search: Search, parameters: VpdeParameters) -> None:
        for each in populations(search, parameters, varied=True):
            best = -each.cost[each.best_row()]
            rows.append((best, distances_from_best(each).mean(), len(each)))

    _searched(problem_for(case), watched, VpdeParameters(diversity=diversity), sample_seeds(1)[0])
    columns = ["best score", "average difference", "population"]
    return pd.DataFrame(rows, columns=columns, index=range(1, len(rows) + 1))


def _draw_run(result: Result, figure: "Figure") -> None:
    """The two parts of the best score so far. A score is the lowest stock + 1 - the damage."""
    figure.set_size_inches(8, 4)
    trace = result.trace.dropna(subset="objective")
    lowest = np.floor(trace["objective"])
    stock, damage = figure.subplots(2, sharex=True)
    stock.step(trace["evaluations"], lowest, where="post")
    damage.step(trace["evaluations"], lowest + 1 - trace["objective"], where="post")
    stock.set(ylabel="lowest stock", ylim=(0, lowest.max() + 1))
    stock.locator_params(axis="y", integer=True)
    damage.set(xlabel="evaluations", ylabel="mean damage")


def _draw_populations(by_diversity: Mapping[str, pd.DataFrame], figure: "Figure") -> None:
    figure.set_size_inches(8, 6)
    panels = figure.subplots(3, sharex=True)
    for (diversity, table), line in zip(by_diversity.items(), ("-", "--"), strict=True):
        for axes, column in zip(panels, table.columns, strict=True):
            axes.plot(table[column], line, label=f"diversity: {diversity}")
            axes.set(ylabel=str(column))
    panels[-1].set(xlabel="generation", ylim=(0, None))
    panels[0].legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_stock(data: Instance, plans: Mapping[str, Plan], figure: "Figure") -> None:
    figure.set_size_inches(8, 3)
    axes = figure.subplots()
    for (label, plan), style in zip(plans.items(), ("-", "--"), strict=True):
        follow = partial(
            lambda chosen, _, order, __: Decision(chosen[order.order]), plan["chargers"]
        )
        _, events = run_day(data, follow, 0, 0, 0)
        axes.step(events["minute"], events["stock"], style, where="post", label=label)
    axes.set(xlabel="minute", ylabel="full batteries", ylim=(0, None))
    axes.locator_params(axis="y", integer=True)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_shortfalls(shortfalls: Mapping[str, Mapping[str, float]], figure: "Figure") -> None:
    figure.set_size_inches(8, 3.4)
    axes, places = figure.subplots(), np.arange(len(_METHODS))
    for shift, (label, each) in zip((-0.2, 0.2), shortfalls.items(), strict=True):
        axes.bar_label(axes.bar(places + shift, list(each.values()), 0.4, label=label), fmt="%.1f")
    axes.set_xticks(places, _METHODS)
    axes.set(ylabel="mean shortfall, %")
    axes.margins(y=0.1)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


# --------------------------------------------------------------------------------------------------
# Section 6.3 of Wu et al. (2017): a day of 540 orders, decided one arrival at a time.


_BATTERIES = 200
# The paper does not say whether a window counts the lowest stock of the day before it.
_GOALS = {"the day's lowest stock": True, "its own": False}
_FULL_NOTICE = ((1.0, 240), (1.0, 120))  # the share of orders announced, and how many minutes ahead
_PARTIAL_NOTICE = ((0.9, 120), (0.8, 120))


class Day(NamedTuple):
    """One policy's day: the `stock` at each `minute`, and the `damage` at each `arrival_min`."""

    events: pd.DataFrame
    orders: pd.DataFrame


_Days = Mapping[tuple[float, int], Sequence[Day]]
"""By the notice."""


def day_claims(full: bool) -> Iterator[Claim | Exhibit]:
    sample, size, generations = (20, 540, 100) if full else (1, 101, 5)
    cases = {
        seed: load(generate("charge-scheme", size=size, seed=seed), batteries=_BATTERIES)
        for seed in sample_seeds(sample)
    }

    def run(name: str, notice: float = 1, minutes: float = 0, remembers: bool = True) -> list[Day]:
        return [
            _day(case, _policy(name, case, seed, generations), notice, minutes, seed, remembers)
            for seed, case in cases.items()
        ]

    notices = _FULL_NOTICE + _PARTIAL_NOTICE
    rules = {name: run(name) for name in ("all-fast", "random", "all-slow")}
    exact = {notice: run("exact", *notice) for notice in notices}
    by_goal = {
        goal: {notice: run("vpde", *notice, remembers) for notice in notices}
        for goal, remembers in _GOALS.items()
    }
    yield from _day_verdicts(rules, by_goal, exact)

    first, ours = {name: days[0] for name, days in rules.items()}, next(iter(by_goal.values()))
    yield Exhibit(
        "Figures 9 to 12: VPDE on the first day, with full notice.",
        partial(_draw_day, first, {f"{n[1]} minutes": ours[n][0] for n in _FULL_NOTICE}),
    )
    yield Exhibit(
        "Figures 13 to 16: VPDE on the first day, with partial notice of 120 minutes.",
        partial(_draw_day, first, {f"{n[0]:.0%} notice": ours[n][0] for n in _PARTIAL_NOTICE}),
    )


def _day_verdicts(
    rules: Mapping[str, Sequence[Day]], by_goal: Mapping[str, _Days], exact: _Days
) -> Iterator[Claim]:
    fast, random, slow = rules.values()
    both = next(iter(by_goal.values())), exact

    def judged(test: Callable[[_Days], Evidence]) -> Evidence:
        tested = {goal: test(days) for goal, days in by_goal.items()}
        return under_every_assumption("a window's goal", tested)

    def keeps_stock(notice: tuple[float, int], days: _Days) -> Evidence:
        lost = -gain(_lowest(days[notice]), _lowest(fast))
        spared = -gain(_damage(days[notice]), _damage(fast))
        parts = at_most(lost, MARGIN, "days"), at_least(spared, MARGIN, "days")
        return every(dict(zip(("Stock lost", "Damage spared"), parts, strict=True)))

    for notice in _FULL_NOTICE:
        claim = f"Full notice of {notice[1]} minutes keeps all-fast's stock at less damage"
        ours, proven = (
            f"{np.mean(_lowest(fast) - _lowest(each)):.1f} lost, damage {_damage(each).mean():.2f}"
            for each in (days[notice] for days in both)
        )
        evidence = judged(partial(keeps_stock, notice))
        yield Claim("Section 6.3.2", claim, evidence, "0 lost", ours, proven)

    def partly(measure: Callable[[Sequence[Day]], Floats], days: _Days) -> Floats:
        """[notice, day]."""
        return np.array([measure(days[notice]) for notice in _PARTIAL_NOTICE])

    def row(claim: str, evidence: Evidence, paper: str, measure: Any, pattern: str) -> Claim:
        ours, proven = (listed(partly(measure, days).mean(axis=1), pattern) for days in both)
        return Claim("Section 6.3.3", claim, evidence, paper, ours, proven)

    def more_notice(days: _Days) -> Evidence:
        return at_least(np.subtract(*partly(_lowest, days)), half_of(111 - 81), "days", "+.1f")

    def more_stock(days: _Days) -> Evidence:
        rival = np.maximum(_lowest(random), _lowest(slow))
        return at_least(gain(partly(_lowest, days).min(axis=0), rival), MARGIN, "days")

    def less_damage(days: _Days) -> Evidence:
        return at_least(-gain(partly(_damage, days).max(axis=0), _damage(random)), MARGIN, "days")

    claim = "The batteries lost against all-fast, at 90% and 80% notice"
    unlisted = untestable("The paper does not list the orders of its day.")
    yield row(claim, unlisted, "15; 45", lambda days: _lowest(fast) - _lowest(days), ".0f")
    claim = "The lowest stock is higher at 90% notice than at 80%"
    yield row(claim, judged(more_notice), "111; 81", _lowest, ".0f")
    claim = "At both, the lowest stock is above that of random and all-slow"
    yield row(claim, judged(more_stock), "yes", _lowest, ".0f")
    claim = "At both, the damage is below that of random"
    yield row(claim, judged(less_damage), "yes", _damage, ".2f")


def _policy(name: str, data: Instance, seed: int, generations: int) -> Policy:
    """A policy by name. The built-in `vpde` starts from its last plan, and the paper's does not."""
    if name != "vpde":
        return policy(name, data, seed=seed, time_limit=NO_TIME_LIMIT)
    equipment, parameters = Equipment(data), VpdeParameters(generations=generations)
    window_seeds = count(1000 * seed)

    def choose(state: StationState, order: Order, announced: Sequence[Order]) -> Decision:
        window = window_problem(equipment, state, [order, *announced])
        if plan := _searched(window, vpde, parameters, next(window_seeds)):
            return Decision(plan["chargers"][order.order])
        return Decision(equipment.usable[0], fallback=True)

    return choose


def _day(
    data: Instance, choose: Policy, notice: float, minutes: float, seed: int, remembers: bool
) -> Day:
    def forgetful(state: StationState, order: Order, announced: Sequence[Order]) -> Decision:
        return choose(replace(state, lowest_stock=None), order, announced)

    orders, events = run_day(data, choose if remembers else forgetful, notice, minutes, seed)
    assert isinstance(data, ChargeSchemeInstance)
    damage = orders["charger"].map(data.chargers.set_index("charger")["damage"])
    return Day(events, orders.assign(damage=damage))


def _lowest(days: Sequence[Day]) -> Floats:
    return np.array([day.events["stock"].min() for day in days], float)


def _damage(days: Sequence[Day]) -> Floats:
    return np.array([day.orders["damage"].mean() for day in days])


def _draw_day(rules: Mapping[str, Day], planned: Mapping[str, Day], figure: "Figure") -> None:
    figure.set_size_inches(8, 5.5)
    stock, damage = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    looks = [(GREY, line) for line in ("-", "--", ":")] + [(SERIES[i], "-") for i in (3, 0)]
    days = [*rules.values(), *planned.values()]
    for (events, orders), (colour, line) in zip(days, looks, strict=True):
        style = {"color": colour, "linestyle": line, "linewidth": 1.2}
        stock.step(events["minute"], events["stock"], where="post", **style)
        damage.plot(orders["arrival_min"], orders["damage"].expanding().mean(), **style)
    legend(stock, list(stock.lines), [*rules, *planned])
    stock.set(ylabel="full batteries")
    damage.set(xlabel="minute", ylabel="mean damage so far")
