"""The search that is derived from a model, beside its peers, on textbook Pyomo statements.

    python benchmarks/derived_search.py DATA OWN RUNS.jsonl [--sets qaplib,yang] [--seeds 3]
                                        [--methods memetic,scip] [--jobs 2]

DATA has the folders minlplib, qaplib, holmberg, yang and diaz_fernandez, and OWN has a folder for
each model of a user's, with its `model.py`. Each run is a process of its own, and is added to
RUNS.jsonl unless it is already there. The tables are printed from that file, so `--seeds 0` only
prints them. Run `auto` with one job, as it takes two cores.
"""

import argparse
import json
import math
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import textbook_models as models
from measure import command, process, table

PEERS = ("highs", "scip", "pymoo")
BEST_KNOWN = {  # of any run so far. Where there is none, it is the best in RUNS.jsonl
    "bus-depot": 2037.91,
    "congested-siting": 1964.756,
    "flow-refuelling": 3137,
    "logit-capture": 235.9,
    "congested-200-40": 5154.18,
    "logit-400-100": 219.48,
    "100-10": 4194,  # these two p-medians are proven by HiGHS
    "200-67": 1768,
}
BUILT_IN = {
    "bilevel-allocation-100": 60,
    "charge-scheme-54000": 10,
    "charge-scheme-54000 at 450 MW": 10,
}
FORMULATIONS = (  # of each problem, a small case and a large one
    "synthetic-100-orders", "charge-scheme-5400", "joint-siting-30", "joint-siting-100",
    "synthetic-24-hours", "day-ahead-192", "synthetic-10-sites", "bilevel-allocation-20",
    "swap-siting-125", "swap-siting-1000",
)  # fmt: skip


class Case(NamedTuple):
    group: str
    name: str
    seconds: float
    methods: tuple[str, ...]
    best: float | None = None


def cases(data, own):
    for row in pd.read_csv(data / "minlplib/optima.csv").itertuples():
        yield Case("minlplib", row.instance, 10, ("auto", "memetic", "scip", "pymoo"), row.optimum)
    for path in sorted(data.glob("qaplib/*.qap")):
        yield Case(
            "qaplib", path.stem, 20, ("memetic", "scip", "pymoo"), models.numbers_in(path)[2]
        )
    linear = "memetic", "ga", "highs", "scip", "pymoo"
    for name in ("100-10", "200-5", "200-67"):
        yield Case("p-median", name, 20, linear, BEST_KNOWN.get(name))
    for group in ("holmberg", "yang"):
        # Of each of the four largest sizes, the first file.
        files = pd.read_csv(data / group / "optima.csv").drop_duplicates(
            ["facilities", "customers"]
        )
        for row in files.sort_values(["customers", "facilities"]).tail(4).itertuples():
            yield Case(group, row.instance, 20, linear, row.optimum)
    for path in sorted(own.glob("*/model.py")):
        name = path.parent.name
        yield Case("own", name, 10, ("memetic", "lns", "scip", "pymoo"), BEST_KNOWN.get(name))
    for name, seconds, rival in (("congested-200-40", 30, "auto"), ("logit-400-100", 10, "ga")):
        yield Case("siting", name, seconds, ("memetic", rival, "scip", "pymoo"), BEST_KNOWN[name])
    for row in pd.read_csv(data / "diaz_fernandez/optima.csv").itertuples():
        yield Case("diaz_fernandez", row.instance, 30, ("auto", *PEERS), row.listed)
    for name, seconds in BUILT_IN.items():
        yield Case("built-in", name, seconds, ("auto", *PEERS))
    for name in FORMULATIONS:
        yield Case("formulations", name, 10, ("memetic", "derived"))


def instance_of(case, data):
    """A case that goes in as one of the five problems."""
    import evplan

    if case.group == "diaz_fernandez":
        with tempfile.TemporaryDirectory() as folder:
            command("import", "facility-location", data / case.group / case.name, f"{folder}/case")
            return evplan.load(f"{folder}/case")
    name, _, limit = case.name.partition(" at ")
    problem, _, size = name.rpartition("-")
    if not size.isdigit():
        return evplan.load(name)
    limits = {"max_power_kw": 1000 * int(limit.removesuffix(" MW"))} if limit else {}
    return evplan.load(evplan.generate(problem, size=int(size)), **limits)


def model_of(case, data, own):
    import evplan

    sizes = [int(word) for word in case.name.split("-") if word.isdigit()]
    match case.group:
        case "minlplib":
            return evplan.build(data / "minlplib" / f"{case.name}.nl")
        case "qaplib":
            return models.quadratic_assignment(data / "qaplib" / f"{case.name}.qap")
        case "p-median":
            return models.p_median(*sizes)
        case "own":
            return evplan.build(own / case.name, own / case.name / "model.py")
        case "siting":
            is_congested = case.name.startswith("congested")
            return (models.congested_siting if is_congested else models.logit_capture)(*sizes)
    layout = "diaz" if case.group == "diaz_fernandez" else "holmberg"
    return models.facility_location(data / case.group / case.name, layout)


def plain_solver(m, name, seconds, seed):
    """The objective of a solver with its defaults and one thread, which reads a file."""
    import highspy
    import pyscipopt

    with tempfile.TemporaryDirectory() as folder:
        m.write(path := f"{folder}/model.{'nl' if name == 'scip' else 'lp'}")
        if name == "scip":
            (scip := pyscipopt.Model()).hideOutput()
            scip.readProblem(path)
            scip.setParams({"limits/time": seconds, "randomization/randomseedshift": seed})
            scip.optimize()
            return scip.getObjVal() if scip.getNSols() else None
        highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "time_limit": seconds, "random_seed": seed}
        for option in options.items():
            highs.setOptionValue(*option)
        highs.readModel(path)
    highs.run()
    has_plan = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return highs.getObjectiveValue() if has_plan else None


def derived_on_formulation(instance, seconds, seed):
    """The true objective of what the derived search finds in a built-in Pyomo model, uncut."""
    import evplan
    from evplan.edits import problem_for

    problem, m = problem_for(instance), evplan.build(instance)
    if evplan.solve(m, "memetic", time_limit=seconds, seed=seed, bound_share=0).plan is None:
        return None
    values = {
        name: {index: round(var.value or 0) for index, var in m.component(name).items()}
        for name in problem.model.plan_variables
    }
    taken = {name: {i: x for i, x in own.items() if x} for name, own in values.items()}
    score = problem.scorer.score(problem.model.to_plan(taken))
    return score.objective if score.valid else None


def found_by(method, given, seconds, seed):
    """The objective and, where evplan's loop has run, its bound, gap and status."""
    import evplan

    is_instance = isinstance(given, evplan.Instance)
    if method == "pymoo":
        import peers

        judge = peers.Judge(evplan.load(given), seed, seconds)
        return {"objective": judge.objective_of(peers.pymoo_ga, seed)}
    if method == "derived":
        return {"objective": derived_on_formulation(given, seconds, seed)}
    if method in PEERS and not is_instance:
        return {"objective": plain_solver(given, method, float(seconds), seed)}
    if method in PEERS:  # such a model is no use without its cuts
        method = f"exact[solver={method},search=false]"
    alone = {} if method.startswith(("auto", "exact")) else {"bound_share": 0}
    try:
        result = evplan.solve(given, method, time_limit=seconds, seed=seed, **alone)
    except evplan.InputError:  # too large to build
        return {"objective": None}
    return {key: getattr(result, key) for key in ("objective", "bound", "gap", "status")}


def one_run(case, method, seed, data, own):
    import pyomo.environ as pyo

    import evplan
    from evplan.edits import problem_for

    if method not in ("highs", "scip"):  # so that imports are not timed
        evplan.solve(models.p_median(50, 2), "memetic", evaluations=1, bound_share=0)
    is_imported = case.group == "diaz_fernandez" and method == "auto"
    if is_imported or case.group in ("built-in", "formulations"):
        given = instance_of(case, data)
        sign = 1 if problem_for(given).sense == "min" else -1
    else:
        given = model_of(case, data, own)
        sign = int(next(given.component_data_objects(pyo.Objective)).sense)
    began = time.perf_counter()
    found = found_by(method, given, case.seconds, seed)
    return found | {"sign": sign, "wall": time.perf_counter() - began}


def print_tables(runs, all_cases):
    def median_and_worst(shares, missing):
        shares = shares.fillna(math.inf).clip(lower=0).abs()  # and so no -0
        both = (shares.median(), shares.max())[: len(shares)]
        return ", ".join(missing if x == math.inf else f"{x:.2%}" for x in both)

    def cell(case, own, method):
        own = own[own["method"] == method]
        off = own["sign"] * (own["objective"] - case.best) / abs(case.best)
        text = median_and_worst(off, "no plan")
        if case.group == "built-in" and own["gap"].notna().any():
            text += f"; gap {median_and_worst(own['gap'], 'none')}"
        return text

    def row(case):
        own = runs[(runs["group"] == case.group) & (runs["name"] == case.name)]
        if not case.best:
            case = case._replace(best=own["sign"].max() * (own["sign"] * own["objective"]).min())
        ours = own[~own["method"].isin(PEERS)]
        limits = f"{ours['wall'].max():.1f}", f"{ours['megabytes'].max():.0f}"
        return [case.name, *(cell(case, own, method) for method in case.methods), *limits]

    for group in runs["group"].unique():
        own = [case for case in all_cases if case.group == group]
        methods = (
            " or ".join(dict.fromkeys(each)) for each in zip(*(c.methods for c in own), strict=True)
        )
        header = " | ".join(["Case", *methods, "Our longest s", "Our most MB"])
        table(f"{group}: distance from the best known, median and worst", header, map(row, own))


def print_contradictions(runs, all_cases):
    """Our bounds and statuses that a best known plan disproves."""
    best = {(case.group, case.name): case.best for case in all_cases if case.best}
    wrong = []
    for run in runs[~runs["method"].isin(PEERS)].itertuples():
        if known := best.get((run.group, run.name)):
            off, past = (run.sign * (x - known) / abs(known) for x in (run.objective, run.bound))
            is_false_optimum = run.status == "optimal" and off > 2e-6
            if run.status == "infeasible" or past > 1e-6 or is_false_optimum:
                wrong.append(f"{run.name} ({run.method}, seed {run.seed})")
    print(f"\nContradicted by the best known plan: {', '.join(wrong) or 'none'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "own", "runs"):
        parser.add_argument(name, type=Path)
    for name in ("--sets", "--methods", "--one"):
        parser.add_argument(name, type=lambda text: text.split(","))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    all_cases = list(cases(given.data, given.own))
    if given.one:
        at, method, seed = given.one
        print(json.dumps(one_run(all_cases[int(at)], method, int(seed), given.data, given.own)))
        return

    def read():
        return list(map(json.loads, given.runs.read_text().splitlines()))

    def run(task):
        at, case, method, seed = task
        words = __file__, given.data, given.own, given.runs, "--one", f"{at},{method},{seed}"
        output, _, megabytes = process(sys.executable, *words)
        key = {"group": case.group, "name": case.name, "method": method, "seed": seed}
        with given.runs.open("a") as file:
            found = json.loads(output.splitlines()[-1])
            print(json.dumps(key | found | {"megabytes": megabytes}), file=file)

    given.runs.touch()
    done = {(each["group"], each["name"], each["method"], each["seed"]) for each in read()}
    tasks = [
        (at, case, method, seed)
        for seed in range(given.seeds)
        for at, case in enumerate(all_cases)
        for method in case.methods
        if case.group in (given.sets or [case.group]) and method in (given.methods or [method])
        if (case.group, case.name, method, seed) not in done
    ]
    with ThreadPoolExecutor(given.jobs) as pool:
        list(pool.map(run, tasks))
    figures = {"objective": math.nan, "bound": math.nan, "gap": math.nan}
    runs = pd.DataFrame([figures | run for run in read()]).astype(dict.fromkeys(figures, float))
    print_tables(runs, all_cases)
    print_contradictions(runs, all_cases)


if __name__ == "__main__":
    main()
