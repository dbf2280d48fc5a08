"""Section 6.3 of Wu et al. (2017): a day of 540 orders, decided one arrival at a time.

VPDE at the paper's budget takes about a minute for one day, so the `exact` policy stands in for
it. That can show what the paper's model achieves, but cannot refute what it reports of VPDE.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from evplan.api import generate, load
from evplan.core import Ints
from evplan.instances import Instance
from evplan.models.charge_scheme import ChargeSchemeInstance
from evplan.operation import Decision, Order, StationState, policy
from evplan.operation.simulation import run_day
from evplan.studies.papers.claims import NO_TIME_LIMIT, Claim, Exhibit, listed
from evplan.studies.papers.evidence import Evidence, inconclusive, mostly, untestable, whatever

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        return Claim("Section 6.3.3", claim, whatever("a window's goal", tested), paper, "", exact)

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
        partial(_draw, first, {f"{m} minutes": days[0] for m, days in informed.items()}),
    )
    partly = {f"{n:.0%} notice": days[0] for n, days in zip(_NOTICES, found[as_ours], strict=True)}
    partly["80%, our reserve"] = _day(cases[0], "reserve", 0.8, 120, 0, True)
    yield Exhibit(
        "Figures 13 to 16: the first day, with partial notice of 120 minutes. Each window counts "
        "the day's lowest stock so far.",
        partial(_draw, first, partly),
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
    evidence = mostly(true.tolist(), "days")
    if evidence.verdict != "failed":
        return evidence
    return inconclusive(
        f"{evidence.reason} That is with optimal windows, so only VPDE itself could refute it."
    )


def _draw(rules: Mapping[str, Day], planned: Mapping[str, Day], figure: "Figure") -> None:
    from evplan.models.toolkit.drawing import GREY, SERIES, legend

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
