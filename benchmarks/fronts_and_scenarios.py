"""Fronts and scenarios, beside a plain epsilon loop, pymoo's NSGA-II and plain HiGHS.

    python benchmarks/fronts_and_scenarios.py DATA fronts [--seeds 3]
    python benchmarks/fronts_and_scenarios.py DATA scenarios [--seeds 3]

DATA has the folders knapsack_fronts and network_design. Each run is a process of its own.
"""

import argparse
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import highspy
import moocore
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from measure import process, table

import evplan

KNAPSACKS = "2kp50", "random-100", "2kp250", "3kp40"
EXACT_SECONDS, SEARCH_SECONDS, SCENARIO_SECONDS = 120, 10, 60
FLEETS = {"0.8 to 1.25": (0.8, 1.25), "0.5 to 2": (0.5, 2)}


def knapsack_data(data, name):
    """Sizes, capacities, profits and, if it is published, the front."""
    if name == "random-100":
        rng = np.random.default_rng(0)
        sizes = rng.integers(10, 101, (2, 100))
        return sizes, sizes.sum(axis=1) / 2, rng.integers(10, 101, (2, 100)), None
    folder = data / "knapsack_fronts" / name
    a, b, c, front = (
        pd.read_csv(folder / f"{each}.csv", index_col=0).to_numpy()
        for each in ("a", "b", "c", "pareto_sols")
    )
    return a, b.ravel(), c, front


def knapsack(sizes, room, profits):
    m, items = pyo.ConcreteModel(), range(sizes.shape[1])
    m.take = pyo.Var(items, within=pyo.Binary)

    def total(row):
        return sum(each * m.take[j] for j, each in enumerate(row.tolist()))

    m.fits = pyo.Constraint(range(len(room)), rule=lambda m, i: total(sizes[i]) <= room[i])
    m.profit = pyo.Objective(
        range(len(profits)), rule=lambda m, k: total(profits[k]), sense=pyo.maximize
    )
    return m


def plain_loop(sizes, room, profits):
    """AUGMECON2's loops on HiGHS, with a gap of 0: each limit jumps past the last point."""
    highs, (count, items), deadline = (
        highspy.Highs(),
        profits.shape,
        time.monotonic() + EXACT_SECONDS,
    )
    for option, value in (("output_flag", False), ("threads", 1), ("mip_rel_gap", 0.0)):
        highs.setOptionValue(option, value)
    every = np.arange(items, dtype=np.int32)
    highs.addVars(items, np.zeros(items), np.ones(items))
    highs.changeColsIntegrality(items, every, np.ones(items, np.uint8))
    highs.changeColsCost(items, every, -profits[0] - profits[1:].sum(axis=0) / profits.sum())
    for row, most in zip([*profits[1:], *sizes], [*[np.inf] * (count - 1), *room], strict=True):
        highs.addRow(-np.inf, most, items, every, row * 1.0)
    found = []

    def sweep(k):
        """Raise the limit on objective k until nothing is left. Returns the points on the way."""
        points, least = [], 0
        while (left := deadline - time.monotonic()) > 0:
            highs.changeRowBounds(k - 1, least, np.inf)
            if k > 1:
                new = sweep(k - 1)
            else:
                highs.setOptionValue("time_limit", left)
                highs.run()
                is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
                new = [profits @ np.round(highs.getSolution().col_value)] if is_solved else []
                found.extend(new)
            if not new:
                break
            points, least = points + new, min(each[k] for each in new) + 1
        return points

    sweep(count - 1)
    return {"points": np.array(found).tolist(), "complete": time.monotonic() < deadline}


def pymoo_front(sizes, room, profits, seed):
    """NSGA-II with the operators that pymoo's documentation gives for binary variables."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    seen = []

    class Knapsack(Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"], out["G"] = -(x @ profits.T), x @ sizes.T - room
            seen.append(-out["F"][(out["G"] <= 0).all(axis=1)])  # as ours keeps all unbeaten plans

    shape = {"n_var": sizes.shape[1], "n_obj": len(profits), "n_ieq_constr": len(room)}
    operators = BinaryRandomSampling(), TwoPointCrossover(), BitflipMutation()
    algorithm = NSGA2(
        100, **dict(zip(("sampling", "crossover", "mutation"), operators, strict=True))
    )
    problem = Knapsack(**shape, xl=0, xu=1, vtype=bool)
    minimize(problem, algorithm, TimeBasedTermination(SEARCH_SECONDS), seed=seed)
    return {"points": moocore.filter_dominated(np.vstack(seen), maximise=True).tolist()}


def one_front(data, name, method, seed):
    *given, published = knapsack_data(data, name)
    began = time.perf_counter()
    if method == "plain loop":
        found = plain_loop(*given)
    elif method == "pymoo":
        found = pymoo_front(*given, seed)
    else:
        front = evplan.front(
            knapsack(*given),
            method=method,
            time_limit=SEARCH_SECONDS if method == "nsga2" else EXACT_SECONDS,
            seed=seed,
            reference=None if published is None else published.min(axis=0) - 1,
        )
        found = {
            "points": front.table[list(front.objectives)].to_numpy().tolist(),
            "proven": int(front.table["proven"].sum()),
            "complete": front.complete,
            "missing": front.hypervolume_bound and 1 - front.hypervolume / front.hypervolume_bound,
        }
    return found | {"seconds": time.perf_counter() - began}


def network(data, name):
    """An instance of arcs and nodes, and its scenarios."""

    def matrix(line):
        return np.array([row.split(",") for row in line.split(";")], float)

    lines = (data / "network_design" / f"{name}.dat").read_text().split("+\n")[1].splitlines()
    links, fixed, chances = matrix(lines[3]), matrix(lines[4]), matrix(lines[6])[0]
    blocks = [matrix(line) for line in lines[7:] if line.strip() and not line.startswith("--")]
    (tail, head), rows = np.nonzero(links), []
    for k, chance in enumerate(chances):
        cost, room, supply = blocks[3 * k : 3 * k + 3]
        arcs = pd.DataFrame({"arc": [f"{i}>{j}" for i, j in zip(tail, head, strict=True)]})
        arcs = arcs.assign(fixed=fixed[tail, head], cost=cost[tail, head], room=room[tail, head])
        nodes = pd.DataFrame({"node": map(str, range(len(links))), "supply": supply[0]})
        rows.append({"scenario": k, "probability": chance, "arcs": arcs, "nodes": nodes})
    return {"problem": "network", "arcs": arcs, "nodes": nodes}, pd.DataFrame(rows)


def network_model(data):
    arcs, supply = (
        data.arcs.set_index("arc").to_dict("index"),
        data.nodes.set_index("node")["supply"],
    )
    m = pyo.ConcreteModel()
    m.lay, m.flow = pyo.Var(arcs, within=pyo.Binary), pyo.Var(arcs, within=pyo.NonNegativeReals)
    m.room = pyo.Constraint(arcs, rule=lambda m, a: m.flow[a] <= arcs[a]["room"] * m.lay[a])

    @m.Constraint(supply.index)
    def balance(m, node):
        out = sum(m.flow[a] for a in arcs if a.startswith(f"{node}>"))
        return out - sum(m.flow[a] for a in arcs if a.endswith(f">{node}")) == supply[node]

    m.cost = pyo.Objective(
        expr=sum(arcs[a]["fixed"] * m.lay[a] + arcs[a]["cost"] * m.flow[a] for a in arcs)
    )
    return m


def one_solve(data, name, method, seed):
    if name in FLEETS:
        instance, factors = (
            evplan.generate("joint-siting", size=80, seed=seed),
            np.linspace(*FLEETS[name], 10),
        )
        columns = {f"zones.scale.{kind}_vehicles": factors for kind in ("charge", "swap")}
        given = {"scenarios": pd.DataFrame({"scenario": range(10)} | columns)}
    else:
        instance, scenarios = network(data, name)
        given = {"scenarios": scenarios, "model": network_model, "first_stage": "lay"}
    if method == "auto":
        result = evplan.solve(instance, time_limit=SCENARIO_SECONDS, seed=seed, **given)
        return {name: getattr(result, name) for name in ("objective", "bound", "seconds")}
    with tempfile.TemporaryDirectory() as scratch:
        evplan.export(instance, file := f"{scratch}/joined.mps", **given)
        highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "random_seed": seed, "mip_rel_gap": 0.0}
        for option, value in (options | {"time_limit": float(SCENARIO_SECONDS)}).items():
            highs.setOptionValue(option, value)
        highs.readModel(file)
    highs.run()
    info = highs.getInfo()
    objective, bound = info.objective_function_value, info.mip_dual_bound
    return {"objective": objective, "bound": bound, "seconds": highs.getRunTime()}


def measured(data, kind, runs, jobs):
    """Each run's answer, with the peak memory of all its processes."""

    def run(each):
        output, _, megabytes = process(
            sys.executable, __file__, data, kind, "--run", json.dumps(each)
        )
        return json.loads(output) | {"megabytes": megabytes}

    with ThreadPoolExecutor(jobs) as pool:
        return dict(zip(runs, pool.map(run, runs), strict=True))


def fronts(data, seeds):
    seeds_of = {"exact": 1, "auto": 1, "plain loop": 1, "nsga2": seeds, "pymoo": seeds}
    runs = [
        (k, method, seed) for k in KNAPSACKS for method, n in seeds_of.items() for seed in range(n)
    ]
    found, rows = measured(data, "fronts", runs, jobs=2), []
    for name in KNAPSACKS:
        right = knapsack_data(data, name)[3]
        right = np.array(found[name, "exact", 0]["points"]) if right is None else right
        corner, true_points = right.min(axis=0) - 1, set(map(tuple, right.tolist()))
        whole = moocore.hypervolume(right, ref=corner, maximise=True)
        for method, count in seeds_of.items():
            own = [found[name, method, seed] for seed in range(count)]
            volumes = [
                moocore.hypervolume(x["points"], ref=corner, maximise=True) / whole for x in own
            ]
            hits = median(len(true_points & set(map(tuple, x["points"]))) for x in own)
            (first, *_), spread = own, f" ({min(volumes):.2%})" if count > 1 else ""
            said = f"at most {first['missing']:.2%} missing" if first.get("missing") else ""
            said = "complete" if first.get("complete") else said
            rows.append(
                (
                    name, method, f"{first['seconds']:.0f}", f"{hits:g} of {len(right)}",
                    first.get("proven", ""), f"{median(volumes):.2%}{spread}", said,
                )
            )  # fmt: skip
    table("Fronts", "Case | Method | Seconds | Points found | Proven | Hypervolume | It says", rows)


def scenarios(data, seeds):
    optima = pd.read_csv(data / "network_design" / "optima.csv", index_col=0)["optimum"]
    ours = [(name, "auto", seed) for name in [*optima.index, *FLEETS] for seed in range(seeds)]
    plain = [(name, "plain HiGHS", seed) for name in optima.index for seed in range(seeds)]
    found, rows = measured(data, "scenarios", ours, 1) | measured(data, "scenarios", plain, 2), []
    for name, method in sorted({run[:2] for run in found}):
        own = pd.DataFrame([found[name, method, seed] for seed in range(seeds)])
        gap, off = (
            1 - own["bound"] / own["objective"],
            own["objective"] / optima.get(name, np.nan) - 1,
        )
        shares = (
            "" if x.isna().all() else f"{abs(x.median()):.2%} ({x.abs().max():.2%})"
            for x in (off, gap)
        )
        rows.append(
            (
                name,
                method,
                *shares,
                f"{own['seconds'].median():.0f}",
                f"{own['megabytes'].max():.0f}",
            )
        )
    table("Scenarios", "Case | Method | From the optimum | Proven gap | Seconds | MB", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("kind", choices=["fronts", "scenarios"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--run", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.run:
        one = one_front if given.kind == "fronts" else one_solve
        print(json.dumps(one(given.data, *json.loads(given.run))))
    else:
        (fronts if given.kind == "fronts" else scenarios)(given.data, given.seeds)
