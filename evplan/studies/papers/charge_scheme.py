"""Table 3 is the paper's own. It lists neither its 100 orders nor its day, so those claims are
tested on generated cases of its description, without a power limit. Table 4 counts more
evaluations than 100 generations of its listings make, so we run both budgets. On the day,
HiGHS solves each window to optimality in place of VPDE, so those verdicts are about its model.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from evplan.api import Result, check, generate, load
from evplan.core import Floats, Ints, Plan
from evplan.instances import Instance
from evplan.models.charge_scheme import ChargeSchemeInstance
from evplan.models.toolkit.drawing import GREY, SERIES, legend
from evplan.operation import Decision, Order, StationState, policy
from evplan.operation.simulation import run_day
from evplan.studies.papers.claims import (
    NO_TIME_LIMIT,
    Claim,
    Exhibit,
    convergence,
    listed,
    proof,
    runs,
    solve_without_time_limit,
    value,
)
from evplan.studies.papers.evidence import (
    Evidence,
    decided,
    proven_range,
    sign_test,
    under_every_assumption,
    untestable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_TABLE_3 = ["fast"] * 2 + ["ultra-fast"] * 2 + ["normal"] + ["slow"] * 10
_TABLE_4 = {  # the mean score, and the evaluations
    "ga": (38.0169, 35_000),
    "de": (38.2380, 50_000),
    "pso": (37.6815, 10_101),
    "pso-in": (37.6408, 10_101),
    "pso-co": (37.1549, 10_101),
    "vpga": (38.0433, 18_859),
    "vpde": (38.3844, 23_311),
}
_SWARMS = ("pso", "pso-in", "pso-co")
# What the paper leaves open, and the values that we try. The first of each is the one shown.
_ASSUMED = ("the budget", "VPGA's choice of survivors", "PSO's speed limit")
_BUDGETS = ("Table 4's evaluations", "100 generations")
_SURVIVORS = ("random", "ranked")  # as in the listing, or as we assume for plain GA
_SPEED_LIMITS = (0.5, 0.25, 1)  # as a share of a gene's range
_POWER_LIMIT_KW = 2400

Runs = dict[str, list[list[Result]]]
"""By method, case and seed."""
Reading = tuple[str, ...]
"""A value for each of `_ASSUMED`."""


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


def _table_4(full: bool) -> Iterator[Claim | Exhibit]:
    count, seeds, share = (20, 3, 1.0) if full else (2, 1, 0.2)
    cases = [generate("charge-scheme", size=100, seed=seed) for seed in range(count)]
    optima = [solve_without_time_limit(case, "exact") for case in cases]

    def run(name: str, on: Sequence[Instance], **options: Any) -> list[list[Result]]:
        return [runs(case, name, seeds, **options) for case in on]

    def counted(name: str, on: Sequence[Instance] = cases, **params: Any) -> Runs:
        return {name: run(name, on, evaluations=round(share * _TABLE_4[name][1]), params=params)}

    def one_length(name: str, **params: Any) -> Runs:
        return {name: run(name, cases, params={"generations": round(share * 100), **params})}

    # A swarm's 100 generations take Table 4's evaluations, so it has only the one budget.
    swarms = {v: _joined(one_length(n, speed_limit=v) for n in _SWARMS) for v in _SPEED_LIMITS}
    readings: dict[Reading, Runs] = {}
    for budget, runner in zip(_BUDGETS, (counted, one_length), strict=True):
        plain = _joined(runner(name) for name in ("ga", "de", "vpde"))
        for survivors in _SURVIVORS:
            found = plain | runner("vpga", survivors=survivors)
            readings |= {(budget, survivors, str(v)): found | swarms[v] for v in swarms}
    by_count = next(iter(readings.values()))

    def means(*names: str) -> tuple[str, str, str]:
        paper, ours = (_TABLE_4[n][0] for n in names), (_scores(by_count[n]).mean() for n in names)
        return listed(paper, ".2f"), listed(ours, ".2f"), f"{np.mean([*map(value, optima)]):.2f}"

    unlisted = untestable("The paper does not list its 100 orders or its opening stock.")
    yield Claim("Table 4", f"The mean scores ({'; '.join(_TABLE_4)})", unlisted, *means(*_TABLE_4))
    for claim, winners, rivals in (
        ("GA and VPGA score higher than every PSO", ("ga", "vpga"), _SWARMS),
        ("DE and VPDE score higher than every PSO", ("de", "vpde"), _SWARMS),
        ("VPGA scores higher than GA", ("vpga",), ("ga",)),
        ("VPDE scores higher than DE", ("vpde",), ("de",)),
        ("VPDE scores higher than GA and VPGA", ("vpde",), ("ga", "vpga")),
    ):
        tested = {key: _ahead(found, winners, rivals) for key, found in readings.items()}
        names = (*winners, *rivals)
        evidence = _on_every_reading(tested, (True, "vpga" in names, "pso" in names))
        yield Claim("Table 4", claim, evidence, *means(*names))
    by_length = {key: found for key, found in readings.items() if key[0] == _BUDGETS[1]}
    yield from (_half_the_work(name, by_length) for name in ("ga", "de"))

    first_case = {name: by_count[name][0] for name in _TABLE_4}
    yield Exhibit(
        "Figure 7: each method's median score on the first case of 100 orders.",
        partial(convergence, first_case, optima[0], "score"),
    )
    limited = [load(case, max_power_kw=_POWER_LIMIT_KW) for case in cases[: max(count // 4, 1)]]
    best = [solve_without_time_limit(case, "exact") for case in limited]
    shortfalls = {
        "no power limit": _shortfalls(by_count, optima[: len(limited)]),
        f"{_POWER_LIMIT_KW:,} kW": _shortfalls(
            _joined(counted(n, limited) for n in _TABLE_4), best
        ),
    }
    yield Exhibit(
        "Our own finding, which is not in the paper: each method's shortfall from the optimum, on "
        "the same cases of 100 orders with and without a binding power limit.",
        partial(_draw_shortfalls, shortfalls),
    )


def _joined(parts: Iterable[Runs]) -> Runs:
    return {name: found for part in parts for name, found in part.items()}


def _scores(found: Sequence[Sequence[Result]]) -> Floats:
    """The mean over the seeds, for each case."""
    return np.array([np.mean([*map(value, case)]) for case in found])


def _ahead(found: Runs, winners: Sequence[str], rivals: Sequence[str]) -> Evidence:
    """Whether each winner beats each rival on most cases. The weakest pair decides."""
    leads = {
        f"{a} against {b}": np.sign((_scores(found[a]) - _scores(found[b])).round(9))
        for a, b in product(winners, rivals)
    }
    pair = min(leads, key=lambda each: leads[each].sum())
    verdict, reason = sign_test([bool(lead > 0) if lead else None for lead in leads[pair]])
    return Evidence(verdict, f"The weakest pair is {pair}. {reason}" if len(leads) > 1 else reason)


def _on_every_reading(tested: Mapping[Reading, Evidence], matters: Sequence[bool]) -> Evidence:
    """One verdict from those of all readings. `matters` says which of `_ASSUMED` bear on it."""
    if not matters:
        return tested[()]
    by_value = {
        each: _on_every_reading({k[1:]: e for k, e in tested.items() if k[0] == each}, matters[1:])
        for each in dict.fromkeys(key[0] for key in tested)
    }
    first, *_ = by_value.values()
    return under_every_assumption(_ASSUMED[-len(matters)], by_value) if matters[0] else first


def _half_the_work(name: str, readings: Mapping[Reading, Runs]) -> Claim:
    def spent(found: Runs, method: str) -> Floats:
        return np.array([sum(run.evaluations for run in case) for case in found[method]])

    shares = {
        key: spent(found, f"vp{name}") / spent(found, name) for key, found in readings.items()
    }
    tested = {key: sign_test((each <= 0.6).tolist()) for key, each in shares.items()}
    evidence = _on_every_reading(tested, (False, name == "ga", False))
    claim = f"VP{name.upper()} takes about half of {name.upper()}'s evaluations (we allow 60%)"
    stated, (ours, *_) = _TABLE_4[f"vp{name}"][1] / _TABLE_4[name][1], shares.values()
    return Claim("Table 4", claim, evidence, f"{stated:.0%}", f"{ours.mean():.0%}")


def _shortfalls(found: Runs, optima: Sequence[Result]) -> dict[str, float]:
    """In percent, averaged over the cases that `optima` has. A run with no plan scores 0."""
    best = np.array([*map(value, optima)])
    scores = {
        name: [np.mean([run.objective or 0 for run in case]) for case in found[name][: len(best)]]
        for name in _TABLE_4
    }
    return {name: float(100 * np.mean(1 - each / best)) for name, each in scores.items()}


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
    axes, places = figure.subplots(), np.arange(len(_TABLE_4))
    for shift, (label, each) in zip((-0.2, 0.2), shortfalls.items(), strict=True):
        axes.bar_label(axes.bar(places + shift, list(each.values()), 0.4, label=label), fmt="%.1f")
    axes.set_xticks(places, list(_TABLE_4))
    axes.set(ylabel="mean shortfall, %")
    axes.margins(y=0.1)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


# --------------------------------------------------------------------------------------------------
# Section 6.3 of Wu et al. (2017): a day of 540 orders, decided one arrival at a time.
#
# VPDE at the paper's budget takes about a minute for one day, so the `exact` policy stands in for
# it. The verdicts are therefore about the paper's model, with each window solved to optimality.


_BATTERIES = 200
_NOTICES = (0.9, 0.8)
# The paper does not say whether a window counts the lowest stock of the day before it.
_GOALS = {"the day's lowest stock": True, "its own lowest stock": False}


class Day(NamedTuple):
    """One policy's day: the `stock` at each `minute`, and the `damage` at each `arrival_min`."""

    events: pd.DataFrame
    orders: pd.DataFrame


def day_claims(full: bool) -> Iterator[Claim | Exhibit]:
    count, size = (6, 540) if full else (1, 101)  # six are the fewest that the sign test can judge
    drawn = (generate("charge-scheme", size=size, seed=seed) for seed in range(count))
    cases = [load(case, batteries=_BATTERIES) for case in drawn]

    def run(name: str, notice: float = 1, minutes: float = 0, remembers: bool = True) -> list[Day]:
        return [_day(c, name, notice, minutes, seed, remembers) for seed, c in enumerate(cases)]

    rules = {name: run(name) for name in ("all-fast", "random", "all-slow")}
    fast, random, slow = map(_lowest, rules.values())

    informed = {minutes: run("exact", 1, minutes) for minutes in (240, 120)}
    for minutes, days in informed.items():
        claim = f"Full notice of {minutes} minutes can keep all-fast's stock at less damage"
        lost, damage = fast - _lowest(days), _damage(days)
        evidence = _on_most_days((lost <= 0) & (damage < _damage(rules["all-fast"])))
        shown = f"{lost.mean():.1f} lost, damage {damage.mean():.2f}"
        yield Claim("Section 6.3.2", claim, evidence, "0 lost", exact=shown)

    found = {goal: [run("exact", n, 120, way) for n in _NOTICES] for goal, way in _GOALS.items()}
    stocks = {goal: np.array([*map(_lowest, days)]) for goal, days in found.items()}
    damages = {goal: np.array([*map(_damage, days)]) for goal, days in found.items()}
    as_ours = next(iter(_GOALS))

    def judged(claim: str, true: Mapping[str, np.ndarray], paper: str, exact: str) -> Claim:
        tested = {goal: _on_most_days(each) for goal, each in true.items()}
        return Claim(
            "Section 6.3.3",
            claim,
            under_every_assumption("a window's goal", tested),
            paper,
            "",
            exact,
        )

    def by_goal(values: Mapping[str, np.ndarray], pattern: str) -> str:
        ours, other = (listed(each.mean(axis=1), pattern) for each in values.values())
        return f"{ours} (with a window's own lowest as its goal: {other})"

    losses = by_goal({goal: fast - each for goal, each in stocks.items()}, ".0f")
    claim = "The batteries lost against all-fast, at 90% and 80% notice"
    unlisted = untestable("The paper does not list the orders of its day.")
    yield Claim("Section 6.3.3", claim, unlisted, "15; 45", exact=losses)
    yield judged(
        "The lowest stock is higher at 90% notice than at 80%",
        {goal: more > less for goal, (more, less) in stocks.items()},
        "111; 81",
        by_goal(stocks, ".0f"),
    )
    yield judged(
        "At 90% and 80% notice, the lowest stock is above that of random and all-slow",
        {goal: each.min(axis=0) > np.maximum(random, slow) for goal, each in stocks.items()},
        "yes",
        f"{by_goal(stocks, '.0f')}, random {random.mean():.0f}, all-slow {slow.mean():.0f}",
    )
    by_chance = _damage(rules["random"])
    yield judged(
        "At 90% and 80% notice, the damage is below that of random",
        {goal: each.max(axis=0) < by_chance for goal, each in damages.items()},
        "yes",
        f"{by_goal(damages, '.2f')}, random {by_chance.mean():.2f}",
    )

    first = {name: days[0] for name, days in rules.items()}
    yield Exhibit(
        "Figures 9 to 12: the first day, with full notice.",
        partial(_draw_day, first, {f"{m} minutes": days[0] for m, days in informed.items()}),
    )
    partly = {f"{n:.0%} notice": days[0] for n, days in zip(_NOTICES, found[as_ours], strict=True)}
    partly["80%, our reserve"] = _day(cases[0], "reserve", 0.8, 120, 0, True)
    yield Exhibit(
        "Figures 13 to 16: the first day, with partial notice of 120 minutes. Each window counts "
        "the day's lowest stock so far.",
        partial(_draw_day, first, partly),
    )


def _day(
    data: Instance, name: str, notice: float, minutes: float, seed: int, remembers: bool
) -> Day:
    choose = policy(name, data, seed=seed, time_limit=NO_TIME_LIMIT)

    def forgetful(state: StationState, order: Order, announced: Sequence[Order]) -> Decision:
        return choose(replace(state, lowest_stock=None), order, announced)

    orders, events = run_day(data, choose if remembers else forgetful, notice, minutes, seed)
    assert isinstance(data, ChargeSchemeInstance)
    damage = orders["charger"].map(data.chargers.set_index("charger")["damage"])
    return Day(events, orders.assign(damage=damage))


def _lowest(days: Sequence[Day]) -> Ints:
    return np.array([day.events["stock"].min() for day in days])


def _damage(days: Sequence[Day]) -> np.ndarray:
    return np.array([day.orders["damage"].mean() for day in days])


def _on_most_days(true: np.ndarray) -> Evidence:
    return sign_test(true.tolist(), "days")


def _draw_day(rules: Mapping[str, Day], planned: Mapping[str, Day], figure: "Figure") -> None:
    figure.set_size_inches(8, 5.5)
    stock, damage = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    looks = [(GREY, line) for line in ("-", "--", ":")] + [(SERIES[i], "-") for i in (3, 0, 2)]
    for (events, orders), (colour, line) in zip([*rules.values(), *planned.values()], looks):  # noqa: B905
        style = {"color": colour, "linestyle": line, "linewidth": 1.2}
        stock.step(events["minute"], events["stock"], where="post", **style)
        damage.plot(orders["arrival_min"], orders["damage"].expanding().mean(), **style)
    legend(stock, list(stock.lines), [*rules, *planned])
    stock.set(ylabel="full batteries")
    damage.set(xlabel="minute", ylabel="mean damage so far")
