"""Table 3 is the paper's own. It lists neither its 100 orders nor its day, so those claims are
tested on generated cases of its description, without a power limit. Table 4 counts more
evaluations than 100 generations of its listings make, so we run both budgets. On the day, HiGHS
solves each window to optimality in place of VPDE."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from evplan.api import Result, check, generate, load
from evplan.core import Floats, Plan
from evplan.instances import Instance
from evplan.operation import Decision
from evplan.operation.simulation import run_day
from evplan.studies.papers.charge_scheme_day import day_claims
from evplan.studies.papers.claims import Claim, Exhibit, listed, proof, runs, unhurried, value
from evplan.studies.papers.evidence import (
    Evidence,
    decided,
    mostly,
    proven_range,
    untestable,
    whatever,
)
from evplan.studies.papers.figures import convergence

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
    theirs, best = check(data, plan), unhurried(data, "exact")
    ga = unhurried(data, "ga", params={"generations": 50})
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
    optima = [unhurried(case, "exact") for case in cases]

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
    best = [unhurried(case, "exact") for case in limited]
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
    verdict, reason = mostly([bool(lead > 0) if lead else None for lead in leads[pair]])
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
    return whatever(_ASSUMED[-len(matters)], by_value) if matters[0] else first


def _half_the_work(name: str, readings: Mapping[Reading, Runs]) -> Claim:
    def spent(found: Runs, method: str) -> Floats:
        return np.array([sum(run.evaluations for run in case) for case in found[method]])

    shares = {
        key: spent(found, f"vp{name}") / spent(found, name) for key, found in readings.items()
    }
    tested = {key: mostly((each <= 0.6).tolist()) for key, each in shares.items()}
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
