"""Measure speed, memory and quality, and print the tables of docs/benchmarks.md.

    python benchmarks/run.py [SECTION...] [--facility-location DIR...]

A folder of facility-location files needs an `optima.csv` with `instance` and `optimum` columns.
Memory is measured with `os.wait4`, so this runs on Linux and macOS.
"""

import argparse
import csv
import datetime as dt
import itertools
import json
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EVPLAN = [sys.executable, "-m", "evplan"]
SEEDS = range(10)
SIZES = {  # small, the paper's, and ten times the paper's
    "charge-scheme": (54, 540, 5400),
    "joint-siting": (3, 30, 300),
    "day-ahead": (4, 24, 672),
    "bilevel-allocation": (2, 10, 100),
    "swap-siting": (2800, 28_000, 280_000),
}


def command(*arguments: object) -> tuple[str, float, float]:
    """Run evplan in a new process: its output, wall seconds and peak megabytes."""
    began = time.perf_counter()
    line = [*EVPLAN, *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read().decode()
        peak = os.wait4(process.pid, 0)[2].ru_maxrss
    return (
        output,
        time.perf_counter() - began,
        peak / (2**20 if sys.platform == "darwin" else 2**10),
    )


def table(title: str, header: str, rows) -> None:
    print(f"\n## {title}\n\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def generated(problem: str, size: int, scratch: Path) -> Path:
    folder = scratch / f"{problem}-{size}"
    if not folder.exists():
        command("generate", problem, folder, "--size", size)
    return folder


def solved(case: object, *options: object) -> list[str]:
    output, wall, megabytes = command("solve", case, "--json", *options)
    result = json.loads(output)
    gap = "none" if result["gap"] is None else f"{result['gap']:.3%}"
    return [result["status"], gap, f"{result['seconds']:.2f}", f"{wall:.1f}", f"{megabytes:.0f}"]


def start_up(_: Path) -> None:
    wall = statistics.median(command("--help")[1] for _ in range(9))
    table("Start-up", "Command | Seconds", [["`evplan --help`", f"{wall:.2f}"]])


def proofs(scratch: Path) -> None:
    cases = [
        ("wu-2017-table-3", "exact"),
        ("synthetic-100-orders", "exact"),
        (generated("charge-scheme", 540, scratch), "exact"),
        (generated("charge-scheme", 2000, scratch), "exact"),
        ("zhang-2022-table-3", "exact"),
        ("zhang-2022-table-6", "exact"),
        ("synthetic-8-periods", "exact"),
        ("synthetic-24-hours", "exact"),
        ("ieee-33-bus", "exact"),
        ("synthetic-10-sites", "exact"),
        ("synthetic-7x7", "exact"),
        (generated("swap-siting", 125, scratch), "exact"),
    ]
    rows = ([Path(case).name, method, *solved(case, "--method", method)] for case, method in cases)
    table("Proofs", "Case | Method | Status | Gap | Solve s | Command s | Peak MB", rows)


def heuristics(_: Path) -> None:
    import evplan
    from evplan.heuristics._registry import HEURISTICS

    variants = [(name, {}) for name in HEURISTICS if name != "memetic"]
    variants += [("vpga", {"survivors": "ranked"}), ("vpde", {"rounding": "nearest"})]
    cases = [
        "synthetic-100-orders",
        "zhang-2022-table-3",
        "synthetic-24-hours",
        "synthetic-10-sites",
    ]
    optima = [evplan.solve(case, "exact").objective for case in cases]

    def row(method: str, params: dict[str, str]) -> list[str]:
        cells = [" ".join([method, *(f"{key}={value}" for key, value in params.items())])]
        for case, optimum in zip(cases, optima, strict=True):
            runs = [
                evplan.solve(case, method, seed=seed, params=params, evaluations=10_000)
                for seed in range(3)
            ]
            behind = statistics.mean(abs(run.objective / optimum - 1) for run in runs)
            rate = sum(run.evaluations for run in runs) / sum(run.seconds for run in runs)
            cells.append(f"{behind:.2%} at {rate / 1000:.0f}k/s")
        return cells

    table("Heuristics", " | ".join(["Method", *cases]), itertools.starmap(row, variants))


def decoder(_: Path) -> None:
    """What joint-siting's decoder cannot reach: the best of every genome, against the optimum."""
    import numpy as np

    import evplan
    from evplan.models._registry import problem_of

    genomes = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=11)))
    losses = []
    for seed in SEEDS:
        instance = evplan.generate("joint-siting", size=genomes.shape[1], seed=seed)
        encoding = problem_of(instance).encoding()
        cost, broken = np.hstack([encoding.evaluate(part) for part in np.array_split(genomes, 50)])
        losses.append(cost[broken == 0].min() / evplan.solve(instance, "exact").objective - 1)
    rows = [[f"{len(SEEDS)} cities of 11 zones", f"{np.mean(losses):.3%}", f"{max(losses):.3%}"]]
    table("Siting decoder", "Cases | Mean loss | Worst loss", rows)


RULES = {
    "synthetic-100-orders": 'sum(m.use[o, "normal"] for o in m.orders) <= 40',
    "zhang-2022-table-3": "sum(m.open[key] for key in m.stations if int(key[0]) < 15) <= 8",
    "synthetic-24-hours": 'm.starts["1"] + m.starts["2"] <= 340',
    "synthetic-10-sites": 'm.sets["S-1"] + m.sets["S-2"] <= 9',
    "swap-siting": "sum(m.open[col, row] for col, row in m.cells if col > 90) <= 6",
}


def rules(scratch: Path) -> None:
    """The same genomes, scored with and without a rule over many plan variables."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    import evplan
    from evplan.modelling._problems import problem_for

    def row(name: str, instance: evplan.Instance, rule: str) -> list[str]:
        file = scratch / "rule.py"
        file.write_text(
            f"import pyomo.environ as pyo\ndef rules(m, data): m.r = pyo.Constraint(expr={rule})"
        )
        problems = [problem_for(evplan.load(instance, model=model)) for model in (None, file)]
        batches = np.split(problems[0].encoding().sample(np.random.default_rng(0), 500), 10)
        best = [np.inf, np.inf]
        for turn in (0, 1) * 7:
            encoding, began = problems[turn].encoding(), time.perf_counter()
            for batch in batches:
                encoding.evaluate(batch)
            best[turn] = min(best[turn], time.perf_counter() - began)
        return [name, *(f"{0.5 / seconds:.1f}" for seconds in best), f"{1 - best[0] / best[1]:.0%}"]

    city = evplan.generate("swap-siting")
    cases = {name: evplan.load(name) for name in list(RULES)[:-1]} | {"swap-siting-28000": city}
    rows = [
        (name, case, rule) for (name, case), rule in zip(cases.items(), RULES.values(), strict=True)
    ]
    market = evplan.load(city, demand_model="market-share", outside_option=0.1)
    rows.append(("the same, market-share", market, RULES["swap-siting"]))
    with threadpool_limits(1):
        table(
            "Scoring", "Case | Thousand plans/s | With a rule | Lost", itertools.starmap(row, rows)
        )


def rolling(_: Path) -> None:
    import evplan

    def row(notice: float, lookahead_min: int) -> list[str]:
        began, seeds = time.perf_counter(), range(1 if notice == 1 else 4)
        options = {"notice": notice, "lookahead_min": lookahead_min}
        days = [
            evplan.simulate("synthetic-540-orders", seed=s, **options).table.iloc[0] for s in seeds
        ]
        stocks = [day["lowest_stock"] for day in days]
        return [
            f"{notice:.0%}",
            lookahead_min,
            f"{statistics.mean(map(float, stocks)):.1f} ({min(stocks)} to {max(stocks)})",
            f"{statistics.mean(day['mean_damage'] for day in days):.3f}",
            f"{(time.perf_counter() - began) / len(days):.0f}",
            f"{max(day['slowest_decision_s'] for day in days):.2f}",
        ]

    rows = itertools.starmap(row, itertools.product((1, 0.9, 0.8), (240, 120)))
    header = "Notice | Look-ahead | Lowest stock | Mean damage | Day s | Slowest decision s"
    table("Rolling decisions", header, rows)


def workers(_: Path) -> None:
    study = ("compare", "synthetic-100-orders", "--methods", "ga,vpde", "--seeds", 12)
    walls = [command(*study, "--evaluations", 230_000, "--jobs", jobs)[1] for jobs in (1, 2)]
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


def sizes(scratch: Path) -> None:
    cases = [(problem, size) for problem, each in SIZES.items() for size in each]
    rows = ([*case, *solved(generated(*case, scratch))] for case in cases)
    table("Sizes", "Problem | Size | Status | Gap | Solve s | Command s | Peak MB", rows)


def methods(scratch: Path) -> None:
    def row(problem: str, size: int) -> list[str]:
        case, cells = generated(problem, size, scratch), [f"{problem}-{size}"]
        for method in ("auto", "exact", "memetic"):
            output = command("solve", case, "--json", "--method", method, "--time-limit", 10)[0]
            result = json.loads(output)
            found = result["objective"] and f"{result['objective']:,.1f}, gap {result['gap']:.2%}"
            cells.append(found or "no plan")
        return cells

    cases = [("charge-scheme", 5400), ("joint-siting", 100), ("day-ahead", 192)]
    cases += [("bilevel-allocation", 20), ("swap-siting", 200)]
    table("Methods", "Case | auto | exact | memetic", itertools.starmap(row, cases))


def textbook(_: Path) -> None:
    import peers

    import evplan

    def row(orders: int) -> list[str]:
        cases = [evplan.generate("charge-scheme", size=orders, seed=seed) for seed in range(5)]
        ours = [evplan.solve(case, "exact") for case in cases]
        plain = [peers.proof_by_pyomo(peers.textbook_charge_scheme, case, 60) for case in cases]
        for result, (objective, _) in zip(ours, plain, strict=True):
            assert math.isclose(result.objective, objective, rel_tol=1e-5)
        seconds = [result.seconds for result in ours], [each for _, each in plain]
        fast, slow = map(statistics.geometric_mean, seconds)
        return [orders, f"{fast:.2f}", f"{slow:.2f}", f"{slow / fast:.1f}"]

    table("Textbook", "Orders | exact s | Textbook s | Speed-up", map(row, (100, 540)))


def against_peers(_: Path) -> None:
    import peers
    from threadpoolctl import threadpool_limits

    import evplan

    def row(problem: str, seconds: float = 3) -> list[str]:
        found = []
        for seed in range(5):
            case = evplan.generate(problem, size=SIZES[problem][1], seed=seed)
            ours = evplan.solve(case, "memetic", seed=seed, time_limit=seconds).objective
            rivals = (peers.pymoo_ga, peers.scipy_de)
            theirs = [peers.Judge(case, seed, seconds).objective_of(p, seed) for p in rivals]
            found.append([ours, *(math.nan if each is None else each for each in theirs)])

        def mean(objectives: tuple[float, ...]) -> str:
            if problem != "charge-scheme":
                return f"{statistics.mean(objectives):,.1f}"
            stock = statistics.mean(-(-each // 1) - 1 for each in objectives)
            return f"stock {stock:.1f}, damage {stock + 1 - statistics.mean(objectives):.3f}"

        return [problem, *map(mean, zip(*found, strict=True))]

    with threadpool_limits(1):
        table("Peers", "Problem | memetic | pymoo GA | SciPy DE", map(row, SIZES))


def against_deap(_: Path) -> None:
    import peers
    from threadpoolctl import threadpool_limits

    import evplan

    def row(problem: str, seconds: float = 0.6) -> list[str]:
        ours = stock = 0.0
        for seed in range(5):
            case = evplan.generate(problem, size=SIZES[problem][1], seed=seed)
            result = evplan.solve(case, "ga", seed=seed, time_limit=seconds)
            (judge := peers.Judge(case, seed, seconds)).objective_of(peers.stock_deap, seed)
            ours += result.evaluations / result.seconds / 5
            stock += judge.evaluations / seconds / 5
        return [problem, f"{ours:,.0f}", f"{stock:,.0f}", f"{ours / stock:.1f}"]

    with threadpool_limits(1):
        table("Stock DEAP", "Problem | ga | eaSimple | Ratio", map(row, SIZES))


def facility_location(folder: Path, scratch: Path) -> None:
    import peers

    import evplan

    def row(name: str, optimum: float) -> list[str]:
        file = next(path for path in folder.iterdir() if path.stem == name)
        command("import", "facility-location", file, scratch / name)
        case = evplan.load(scratch / name)
        exact, searched = evplan.solve(case, "exact"), evplan.solve(case, "memetic", time_limit=2)
        _, plain = peers.proof_by_pyomo(peers.textbook_facility_location, case, 60)
        behind = (f"{each.objective / optimum - 1:.3%}" for each in (exact, searched))
        return [name, exact.status, *behind, f"{exact.seconds:.2f}", f"{plain:.2f}"]

    with (folder / "optima.csv").open() as file:
        rows = (row(each["instance"], float(each["optimum"])) for each in csv.DictReader(file))
        table(folder.name, "File | Status | exact | memetic, 2 s | exact s | Textbook s", rows)


# Commands go first: a child's peak memory counts this process's size when it was started.
SECTIONS = {
    "start-up": start_up,
    "proofs": proofs,
    "sizes": sizes,
    "methods": methods,
    "imports": imports,
    "textbook": textbook,
    "peers": against_peers,
    "deap": against_deap,
    "heuristics": heuristics,
    "decoder": decoder,
    "scoring": rules,
    "rolling": rolling,
    "workers": workers,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--facility-location", nargs="+", type=Path, default=[], metavar="DIR")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name, section in SECTIONS.items():
            if name in given.sections or not (given.sections or given.facility_location):
                section(Path(scratch))
        for folder in given.facility_location:
            facility_location(folder, Path(scratch))


if __name__ == "__main__":
    main()
