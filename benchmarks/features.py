"""Start-up, bundled cases, the papers' heuristics, rules, rolling decisions, workers, imports."""

import datetime as dt
import itertools
import json
import random
import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import SMALLEST, command, generated, process, seeds, solved, table


def start_up(_: Path) -> None:
    bare = sys.executable, "-c", "import pyomo.environ, highspy, pandas"

    def row(*words: str) -> list[str]:
        turns = [(command(*words)[1], process(*bare)[1]) for _ in range(5)]
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        return [f"`evplan {' '.join(words)}`", f"{ours:.2f}", f"{ours / theirs:.2f}"]

    rows = [row("--help"), *(row("solve", case) for case in SMALLEST.values())]
    table("Start-up", "Command | Seconds | Times the bare imports", rows)


def proofs(scratch: Path) -> None:
    def row(case: str | Path) -> list[str]:
        result = solved(case, "--method", "exact")
        figures = "{gap:.3%} {seconds:.2f} {wall:.1f} {megabytes:.0f}".format(**result)
        return [Path(case).name, result["status"], *figures.split()]

    cases = [
        "wu-2017-table-3",
        "synthetic-100-orders",
        generated("charge-scheme", 2000, scratch),
        "zhang-2022-table-3",
        "zhang-2022-table-6",
        "synthetic-8-periods",
        "synthetic-24-hours",
        "ieee-33-bus",
        "synthetic-10-sites",
        "synthetic-7x7",
    ]
    table("Proofs", "Case | Status | Gap | Solve s | Command s | Peak MB", map(row, cases))


def heuristics(_: Path) -> None:
    import evplan
    from evplan.heuristics import HEURISTICS

    variants = [(name, {}) for name in HEURISTICS if name not in ("memetic", "lns", "annealing")]
    variants += [("vpga", {"survivors": "ranked"}), ("vpde", {"rounding": "nearest"})]
    cases = [
        "synthetic-100-orders",
        "zhang-2022-table-3",
        "synthetic-24-hours",
        "synthetic-10-sites",
    ]
    names, cases = [*cases, "swap-siting-125"], [*cases, evplan.generate("swap-siting", size=125)]
    optima = [evplan.solve(case, "exact").objective for case in cases]

    def row(method: str, params: dict[str, str]) -> list[str]:
        cells = [" ".join([method, *(f"{key}={value}" for key, value in params.items())])]
        for case, optimum in zip(cases, optima, strict=True):
            runs = [
                evplan.solve(
                    case, method, seed=seed, params=params, evaluations=10_000, bound_share=0
                )
                for seed in range(3)
            ]
            behind = statistics.mean(abs(run.objective / optimum - 1) for run in runs)
            rate = sum(run.evaluations for run in runs) / sum(run.seconds for run in runs)
            cells.append(f"{behind:.2%} at {rate / 1000:.0f}k/s")
        return cells

    table("Heuristics", " | ".join(["Method", *names]), itertools.starmap(row, variants))


def decoder(_: Path) -> None:
    """What joint-siting's decoder cannot reach: the best of every genome, against the optimum."""
    import numpy as np

    import evplan
    from evplan.edits import problem_for

    genomes = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=11)))
    losses = []
    for seed in range(10):
        instance = evplan.generate("joint-siting", size=genomes.shape[1], seed=seed)
        encoding = problem_for(instance).search.encoding()
        cost, broken = np.hstack([encoding.evaluate(part) for part in np.array_split(genomes, 50)])
        losses.append(cost[broken == 0].min() / evplan.solve(instance, "exact").objective - 1)
    rows = [[f"{len(losses)} cities of 11 zones", f"{np.mean(losses):.3%}", f"{max(losses):.3%}"]]
    table("Siting decoder", "Cases | Mean loss | Worst loss", rows)


RULES = {
    "synthetic-100-orders": 'sum(m.use[o, "normal"] for o in m.orders) <= 40',
    "zhang-2022-table-3": "sum(m.open[key] for key in m.stations if int(key[0]) < 15) <= 8",
    "synthetic-24-hours": 'm.starts["1"] + m.starts["2"] <= 340',
    "synthetic-10-sites": 'm.sets["S-1"] + m.sets["S-2"] <= 9',
    "swap-siting": "sum(m.open[col, row] for col, row in m.cells if col > 90) <= 6",
}


def rules(scratch: Path) -> None:
    """Thousands of plans a second, with and without a rule over many plan variables."""
    import numpy as np

    import evplan
    from evplan.edits import problem_for

    def row(name: str, instance: evplan.Instance, rule: str) -> list[str]:
        file = scratch / "rule.py"
        file.write_text(
            f"import pyomo.environ as pyo\ndef rules(m, data): m.r = pyo.Constraint(expr={rule})"
        )
        problems = [problem_for(evplan.load(instance, model=model)) for model in (None, file)]
        batches = np.split(problems[0].search.encoding().sample(np.random.default_rng(0), 500), 10)
        best = [np.inf, np.inf]
        for turn in (0, 1) * 7:
            encoding, began = problems[turn].search.encoding(), time.perf_counter()
            for batch in batches:
                encoding.evaluate(batch)
            best[turn] = min(best[turn], time.perf_counter() - began)
        runs = [
            evplan.solve(instance, "ga", time_limit=1, model=m, bound_share=0)
            for m in (None, file) * 3
        ]
        rates = [0.5 / seconds for seconds in best]
        rates += [max(run.evaluations / run.seconds for run in runs[n::2]) / 1000 for n in (0, 1)]
        return [name, *(f"{rate:,.1f}" for rate in rates)]

    city = evplan.generate("swap-siting")
    cases = {name: evplan.load(name) for name in list(RULES)[:-1]} | {"swap-siting-28000": city}
    rows = [
        (name, case, rule) for (name, case), rule in zip(cases.items(), RULES.values(), strict=True)
    ]
    market = evplan.load(city, demand_model="market-share", outside_option=0.1)
    rows.append(("the same, market-share", market, RULES["swap-siting"]))
    header = "Case | Scored | With a rule | In ga | With a rule"
    table("Scoring", header, itertools.starmap(row, rows))


def edits(scratch: Path) -> None:
    """What a rule with a variable of its own costs `ga`, and what a copy costs the answer."""
    import evplan

    def speed(case: str, recipe: str, extra: dict) -> list[str]:
        file = Path(__file__).parents[1] / "examples/rules" / f"{recipe}.py"
        instances = [evplan.load(case), evplan.load(case, model=file, extra=extra)]
        runs = [evplan.solve(each, "ga", time_limit=2, bound_share=0) for each in instances * 3]
        rates = [max(run.evaluations / run.seconds for run in runs[n::2]) / 1000 for n in (0, 1)]
        return [case, recipe, *(f"{rate:,.1f}" for rate in rates)]

    def copy(problem: str, size: int) -> list[str]:
        folder = scratch / f"copy-{problem}-{size}"
        command("init", generated(problem, size, scratch), folder, "--model")
        ours, own = (
            solved(folder, "--time-limit", 15, *model)
            for model in ((), ("--model", folder / "model.py"))
        )
        if "error" in own:
            return [problem, size, "refused", f"{ours['gap']:.2%}", ""]
        behind = (own["objective"] / ours["objective"] - 1) * (1 if own["sense"] == "min" else -1)
        gaps = ("none" if each["gap"] is None else f"{each['gap']:.2%}" for each in (ours, own))
        return [problem, size, f"{behind:.2%}", *gaps]

    recipes = [
        ("synthetic-24-hours", "peak_charge", {"peak_price": 0.5}),
        ("zhang-2022-table-3", "fairness", {}),
    ]
    table("Recipes", "Case | Recipe | In ga | With it", itertools.starmap(speed, recipes))
    sizes = [("charge-scheme", 540), ("joint-siting", 30), ("joint-siting", 80), ("day-ahead", 24)]
    sizes += [("bilevel-allocation", 10), ("swap-siting", 400), ("swap-siting", 28_000)]
    header = "Problem | Size | Copy is behind by | Built-in gap | Copy's gap"
    table("Copies", header, itertools.starmap(copy, sizes))


def rolling(_: Path) -> None:
    import evplan

    def rows(notice: float) -> Iterator[list[str]]:
        options = {"notice": notice, "lookahead_min": 120}
        days = []
        for seed in seeds():
            case = evplan.generate("charge-scheme", size=540, seed=seed)
            ran = evplan.simulate(case, "exact,reserve,random,all-fast", seed=seed, **options).table
            days.append(ran.assign(lost=ran["lowest_stock"].iloc[-1] - ran["lowest_stock"]))
        for policy, runs in pd.concat(days).groupby("policy", sort=False):
            lost = runs["lost"]
            yield [
                f"{notice:.0%}",
                policy,
                f"{lost.mean():.1f} ({lost.min():.0f} to {lost.max():.0f})",
                f"{runs['mean_damage'].mean():.3f}",
                f"{runs['slowest_decision_s'].max():.2f}",
            ]

    header = "Notice | Policy | Batteries lost | Mean damage | Slowest decision s"
    table("Rolling decisions", header, itertools.chain(*map(rows, (1, 0.9, 0.8))))


def backtest(scratch: Path) -> None:
    import evplan

    rng, day = np.random.default_rng(0), evplan.load("synthetic-station").periods
    days = []
    for date in pd.date_range("2025-01-01", "2025-12-31").strftime("%Y-%m-%d"):
        pv_kw = day["pv_kw"] * rng.uniform(0.2, 1)
        happened = {
            "actual_pv_kw": (pv_kw * rng.normal(1, 0.2, len(day))).clip(0),
            "actual_swaps": rng.poisson(day["swaps"]),
        }
        price = (day["price"] * rng.lognormal(0, 0.2, len(day))).round(5)
        days.append(day.assign(day=date, price=price, pv_kw=pv_kw, **happened))

    def row(count: int, charge: str, seconds: str = "") -> list[str]:
        pd.concat(days[:count]).to_csv(file := scratch / "days.csv", index=False)
        options = ["--set", f"demand_charge={charge}"]
        if seconds:
            options += ["--time-limit", seconds]
        output, wall, memory = command("backtest", "synthetic-station", file, "--json", *options)
        found = json.loads(output)
        savings = (found[name] / found["baseline_cost"] for name in ("saving", "perfect_saving"))
        sides = ("unmet_swaps", "baseline_unmet_swaps")
        unmet = (sum(each[name] for each in found["days"]) for name in sides)
        return [
            str(count),
            charge or "none",
            f"{found['parameters']['time_limit']:g}",
            *(f"{saving:.1%}" for saving in savings),
            " and ".join(f"{drivers:,.0f}" for drivers in unmet),
            f"{wall:.0f}",
            f"{memory:.0f}",
        ]

    header = (
        "Days | Demand charge | Seconds a day | Saving | With perfect forecasts | "
        "Drivers turned away, planned and not | Command s | MB"
    )
    cases = [(365, ""), (365, "8"), (31, "8", "0.12"), (31, "8", "5")]
    table("Backtest", header, itertools.starmap(row, cases))


def workers(_: Path) -> None:
    study = ("compare", "synthetic-100-orders", "--methods", "ga,vpde", "--seeds", 12)
    walls = [command(*study, "--evaluations", 450_000, "--jobs", jobs)[1] for jobs in (1, 2)]
    row = [*(f"{wall:.1f}" for wall in walls), f"{walls[0] / walls[1]:.2f}"]
    table("Workers", "One worker s | Two workers s | Speed-up", [row])


def imports(scratch: Path) -> None:
    def row(sessions: int) -> list[str]:
        log, rng = scratch / "log.csv", random.Random(0)
        with log.open("w") as file:
            file.write("Session,Site,Start,End,Connector,Energy (Wh),Cost,SOC (%),Model\n")
            for n in range(sessions):
                start = dt.datetime(2025, 1, 1) + dt.timedelta(seconds=rng.randrange(365 * 86400))
                file.write(
                    f"{n},Hub {n % 90},{start:%d/%m/%Y %H:%M:%S},{start:%d/%m/%Y %H:%M},CCS,"
                    f"{rng.uniform(1, 6e4):.1f},0,{rng.uniform(0, 80):.6f},A 50 kW charger\n"
                )
        options = ("--time", "Start", "--id", "Session", "--day", "2025-06-01", "--replace")
        output, wall, megabytes = command("import", "orders", log, scratch / "o.csv", *options)
        assert "Wrote" in output
        return [f"{sessions:,}", f"{wall:.1f}", f"{megabytes:.0f}"]

    table("Imports", "Sessions | Command s | Peak MB", map(row, (100_000, 1_000_000)))


def crossover(_: Path) -> None:
    """The last step of the lesson. A third of its time limit stands for a slower computer."""

    def row(seconds: float) -> list[str]:
        study = "--sizes 8,10,80,120 --methods ga,exact --seeds 5 --evaluations 1000 --jobs 1"
        options = [*study.split(), "--time-limit", seconds, "--json"]
        found = json.loads(command("compare", "joint-siting", *options)[0])
        return [f"{seconds:.1f}", *(test["better"] for test in found["tests"])]

    table("Crossover", "Time limit s | 8 zones | 10 | 80 | 120", map(row, (2 / 3, 2, 6)))
