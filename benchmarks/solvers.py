"""`auto`, `exact` and `memetic`, at every size and against their peers, on generated cases."""

import csv
import itertools
import math
from pathlib import Path
from statistics import geometric_mean, mean, median

from measure import command, generated, solved, table

SEEDS = range(5)
SIZES = {  # small, the paper's, and ten times the paper's
    "charge-scheme": (54, 540, 5400),
    "joint-siting": (3, 30, 300),
    "day-ahead": (4, 24, 672),
    "bilevel-allocation": (2, 10, 100),
    "swap-siting": (2800, 28_000, 280_000),
}
PROVABLE = dict(zip(SIZES, (540, 30, 8, 8, 125), strict=True))
UNPROVABLE = dict(zip(SIZES, (5400, 100, 192, 20, 200), strict=True))  # in ten seconds


def sizes(scratch: Path) -> None:
    def row(problem: str, size: int) -> list[object]:
        runs = [solved(generated(problem, size, scratch, seed), "--seed", seed) for seed in SEEDS]
        gaps, seconds = [run["gap"] for run in runs], [run["seconds"] for run in runs]
        return [
            problem,
            f"{size:,}",
            sum(run["status"] == "optimal" for run in runs),
            f"{mean(gaps):.2%}, {max(gaps):.2%}",
            f"{median(seconds):.1f}, {max(seconds):.1f}",
            f"{max(run['wall'] for run in runs):.1f}",
            f"{max(run['megabytes'] for run in runs):.0f}",
        ]

    header = "Problem | Size | Proven | Gap: mean, worst | Solve s: median, worst | Command s | MB"
    table("Sizes", header, (row(problem, n) for problem, each in SIZES.items() for n in each))


def methods(_: Path) -> None:
    import evplan

    names = "auto", "exact", "memetic"

    def row(problem: str, size: int) -> list[str]:
        behind, gaps = {name: [] for name in names}, {name: [] for name in names}
        for seed in SEEDS:
            case = evplan.generate(problem, size=size, seed=seed)
            runs = [evplan.solve(case, name, time_limit=10, seed=seed) for name in names]
            best = {"min": min, "max": max}[runs[0].sense](r.objective for r in runs if r.plan)
            for run in runs:
                behind[run.method].append(abs(run.objective / best - 1) if run.plan else math.inf)
                gaps[run.method].append(run.gap if run.plan else math.inf)
        cells = (f"{max(behind[name]):.2%} behind, gap {mean(gaps[name]):.2%}" for name in names)
        return [f"{problem}-{size}", *cells]

    table("Methods", " | ".join(["Case", *names]), itertools.starmap(row, UNPROVABLE.items()))


def _race(case: object, seed: int) -> tuple[object, float]:
    """`exact`'s result, and the seconds that the textbook model takes to the same proof."""
    import textbook

    import evplan

    result, (optimum, seconds) = evplan.solve(case, "exact", seed=seed), textbook.proof(case, seed)
    assert result.status == "optimal"
    assert optimum is None or math.isclose(result.objective, optimum, rel_tol=1e-5)
    return result, seconds


def _speeds(races: list[tuple[object, float]]) -> list[str]:
    ours, theirs = [result.seconds for result, _ in races], [seconds for _, seconds in races]
    slow = [b / a for a, b in zip(ours, theirs, strict=True) if max(a, b) > 1]
    fast, plain = geometric_mean(ours), geometric_mean(theirs)
    return [
        f"{fast:.2f}",
        f"{plain:.2f}",
        f"{plain / fast:.1f}",
        f"{min(slow):.2f}" if slow else "",
    ]


_SPEEDS = "exact s | Textbook s | Speed-up | Least, if over 1 s"


def against_textbook(_: Path) -> None:
    import evplan

    def row(problem: str, size: int) -> list[str]:
        races = [_race(evplan.generate(problem, size=size, seed=seed), seed) for seed in SEEDS]
        return [f"{problem}-{size}", *_speeds(races)]

    table("Textbook models", f"Case | {_SPEEDS}", itertools.starmap(row, PROVABLE.items()))


def against_peers(_: Path, seconds: float = 3) -> None:
    import peers

    import evplan

    def run(case: object, seed: int) -> list[tuple[float, float]]:
        """For each rival, its objective and when it was found."""
        result = evplan.solve(case, "memetic", seed=seed, time_limit=seconds)
        trace = result.trace
        found = [(result.objective, trace.seconds[trace.objective == result.objective].min())]
        for peer in (peers.pymoo_ga, peers.scipy_de):
            judge = peers.Judge(case, seed, seconds)
            found.append((judge.objective_of(peer, seed) or math.nan, judge.found_at))
        return found

    def row(problem: str) -> list[str]:
        cases = (evplan.generate(problem, size=SIZES[problem][1], seed=seed) for seed in SEEDS)
        cells = [problem]
        for found in zip(*map(run, cases, SEEDS), strict=True):
            objectives, times = zip(*found, strict=True)
            stock = mean(-(-each // 1) - 1 for each in objectives)
            apart = f"stock {stock:.1f}, damage {stock + 1 - mean(objectives):.3f}"
            value = apart if problem == "charge-scheme" else f"{mean(objectives):,.1f}"
            cells.append(f"{value} at {mean(times):.2f} s")
        return cells

    table("Peers", "Problem | memetic | pymoo GA | SciPy DE", map(row, SIZES))


def against_deap(_: Path, seconds: float = 2) -> None:
    import peers

    import evplan

    def row(problem: str) -> list[str]:
        ours, stock = [], []
        for seed in SEEDS:
            case = evplan.generate(problem, size=SIZES[problem][1], seed=seed)
            result = evplan.solve(case, "ga", seed=seed, time_limit=seconds)
            (judge := peers.Judge(case, seed, seconds)).objective_of(peers.stock_deap, seed)
            ours.append(result.evaluations / result.seconds)
            stock.append(judge.evaluations / seconds)
        fast, slow = mean(ours), mean(stock)
        return [problem, f"{fast:,.0f}", f"{slow:,.0f}", f"{fast / slow:.1f}"]

    table("Stock DEAP", "Problem | ga | eaSimple | Ratio", map(row, SIZES))


def facility_location(folder: Path, scratch: Path) -> None:
    import evplan

    every_race, every_distance = [], []

    def row(name: str, races: list, distances: list[float]) -> list[str]:
        return [name, *_speeds(races), f"{mean(distances):.3%}, {max(distances):.3%}"]

    def rows():
        for each in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
            name, optimum = each["instance"], float(each["optimum"])
            file = next(path for path in folder.iterdir() if path.stem == name)
            command("import", "facility-location", file, scratch / name)
            case = evplan.load(scratch / name)
            races = [_race(case, seed) for seed in SEEDS]
            assert all(math.isclose(r.objective, optimum, rel_tol=1e-6) for r, _ in races)
            searches = (evplan.solve(case, "memetic", time_limit=1, seed=seed) for seed in SEEDS)
            distances = [abs(result.objective / optimum - 1) for result in searches]
            every_race.extend(races)
            every_distance.extend(distances)
            yield row(name, races, distances)
        yield row("All", every_race, every_distance)

    table(folder.name, f"File | {_SPEEDS} | memetic in 1 s: mean, worst", rows())
