"""`auto`, `exact` and `memetic`, at every size and against their peers, on generated cases."""

import itertools
import math
from pathlib import Path
from statistics import geometric_mean, mean, median

from measure import SMALLEST, generated, seeds, solved, table

SIZES = {  # small, the paper's, and ten times the paper's
    "charge-scheme": (54, 540, 5400),
    "joint-siting": (3, 30, 300),
    "day-ahead": (4, 24, 672),
    "bilevel-allocation": (2, 10, 100),
    "swap-siting": (2800, 28_000, 280_000),
}
PROVABLE = dict(zip(SIZES, (540, 30, 8, 8, 125), strict=True))
UNPROVABLE = dict(zip(SIZES, (5400, 100, 192, 20, 200), strict=True))  # in ten seconds


def _gaps(runs: list[dict], key: str = "gap") -> str:
    gaps = [run[key] for run in runs if key in run]
    return f"{mean(gaps):.2%}, {max(gaps):.2%}" if gaps else ""


def sizes(scratch: Path) -> None:
    def row(problem: str, size: int) -> list[object]:
        runs = [solved(generated(problem, size, scratch, seed), "--seed", seed) for seed in seeds()]
        seconds = [run["seconds"] for run in runs]
        return [
            problem,
            f"{size:,}",
            sum(run["status"] == "optimal" for run in runs),
            _gaps(runs),
            _gaps(runs, "avoidable_gap"),
            f"{median(seconds):.1f}, {max(seconds):.1f}",
            f"{max(run['wall'] for run in runs):.1f}",
            f"{max(run['megabytes'] for run in runs):.0f}",
        ]

    header = (
        "Problem | Size | Proven | Gap: mean, worst | Avoidable gap: mean, worst | "
        "Solve s: median, worst | Command s | MB"
    )
    table("Sizes", header, (row(problem, n) for problem, each in SIZES.items() for n in each))


def methods(_: Path) -> None:
    import evplan

    names = "auto", "exact", "memetic"

    def row(problem: str, size: int) -> list[str]:
        behind, gaps = {name: [] for name in names}, {name: [] for name in names}
        avoidable = {name: [] for name in names}
        for seed in seeds():
            case = evplan.generate(problem, size=size, seed=seed)
            runs = [evplan.solve(case, name, time_limit=10, seed=seed, threads=1) for name in names]
            best = {"min": min, "max": max}[runs[0].sense](r.objective for r in runs if r.plan)
            for run in runs:
                behind[run.method].append(abs(run.objective / best - 1) if run.plan else math.inf)
                gaps[run.method].append(run.gap if run.plan else math.inf)
                if run.avoidable_gap is not None:
                    avoidable[run.method].append(run.avoidable_gap)
        cells = (
            f"{max(behind[name]):.2%} behind, gap {mean(gaps[name]):.2%}"
            + (f" (avoidable {mean(avoidable[name]):.2%})" if avoidable[name] else "")
            for name in names
        )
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
        races = [_race(evplan.generate(problem, size=size, seed=seed), seed) for seed in seeds()]
        return [f"{problem}-{size}", *_speeds(races)]

    table("Textbook models", f"Case | {_SPEEDS}", itertools.starmap(row, PROVABLE.items()))


def against_peers(_: Path, seconds: float = 3) -> None:
    import peers

    import evplan

    def run(case: object, seed: int) -> list[tuple[float, float]]:
        """For each rival, its objective and when it was found."""
        result = evplan.solve(case, "memetic", seed=seed, time_limit=seconds, bound_share=0)
        trace = result.trace
        found = [(result.objective, trace.seconds[trace.objective == result.objective].min())]
        for peer in (peers.pymoo_ga, peers.scipy_de):
            judge = peers.Judge(case, seed, seconds)
            found.append((judge.objective_of(peer, seed) or math.nan, judge.found_at))
        return found

    def row(problem: str) -> list[str]:
        cases = (evplan.generate(problem, size=SIZES[problem][1], seed=seed) for seed in seeds())
        cells = [problem]
        for found in zip(*map(run, cases, seeds()), strict=True):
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
        for seed in seeds():
            case = evplan.generate(problem, size=SIZES[problem][1], seed=seed)
            result = evplan.solve(case, "ga", seed=seed, time_limit=seconds, bound_share=0)
            (judge := peers.Judge(case, seed, seconds)).objective_of(peers.stock_deap, seed)
            ours.append(result.evaluations / result.seconds)
            stock.append(judge.evaluations / seconds)
        fast, slow = mean(ours), mean(stock)
        return [problem, f"{fast:,.0f}", f"{slow:,.0f}", f"{fast / slow:.1f}"]

    table("Stock DEAP", "Problem | ga | eaSimple | Ratio", map(row, SIZES))


def power_limits(_: Path) -> None:
    def row(limit: int | str) -> list[str]:
        run = solved("synthetic-540-orders", "--set", f"max_power_kw={limit}")
        near = next(p["seconds"] for p in run["trace"] if p["gap"] is not None and p["gap"] < 1e-4)
        figures = f"{run['gap']:.4%} {near:.1f} {run['seconds']:.1f} {run['wall']:.1f}".split()
        return [limit or "none", f"{run['terms']['lowest_stock']:.0f}", *figures]

    header = "Limit kW | Lowest stock | Gap | Within 0.01% at s | Solve s | Command s"
    table("Power limits", header, map(row, ("", 6400, 6000, 5700, 5400)))


def market_share(scratch: Path) -> None:
    def row(outside: float) -> list[str]:
        keys = "--set", "demand_model=market-share", "--set", f"outside_option={outside}"
        runs = [solved(generated("swap-siting", 28_000, scratch, s), *keys) for s in seeds()]
        return [outside, _gaps(runs), f"{max(run['wall'] for run in runs):.1f}"]

    table("Market share", "Outside option | Gap: mean, worst | Command s", map(row, (0.1, 0.05)))


def heuristic_bounds(_: Path) -> None:
    import evplan
    from evplan.models import PROBLEMS

    def row(name: str, problem: object) -> list[str]:
        optimum = evplan.solve(case := SMALLEST[name], "exact").objective
        runs = [
            solved(case, "--method", problem.heuristic, "--time-limit", 5, "--bound-share", share)
            for share in (0.1, 0)
        ]
        return [case, problem.heuristic, *(f"{abs(r['bound'] / optimum - 1):.2%}" for r in runs)]

    header = "Case | Method | Bound beyond the optimum | With --bound-share 0"
    table("A heuristic's bound", header, itertools.starmap(row, PROBLEMS.items()))
