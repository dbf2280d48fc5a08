"""`evplan.compare` and `evplan.sweep`: which runs a study needs, and their rows."""

import itertools
import math
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from evplan.api import generate, load
from evplan.api.solving import checked_options
from evplan.core import (
    Count,
    InputError,
    Share,
    Strict,
    StrPath,
    ensure_writable,
    suggest,
    validated,
)
from evplan.edits import problem_for
from evplan.instances import Instance, Source
from evplan.models import PROBLEMS
from evplan.report import Study
from evplan.solvers import METHODS
from evplan.studies.summaries import Comparison, comparison_of, sweep_of
from evplan.studies.tasks import Record, Task, run_tasks

_NO_HURRY = 1e7  # seconds: on a budget of evaluations, the clock must not decide the answer
_MOST_RUNS = 100_000
_OWN = ("status", "objective", "bound", "gap", "seconds", "evaluations")


class _Design(Strict):
    seeds: Annotated[Count, Field(ge=1)] = 1
    jobs: Annotated[Count, Field(ge=1, le=1024)] | None = None
    target: Share = 0.0
    """How close to the best plan found counts as a success, as a share."""


def compare(
    instances: Source | Sequence[Source],
    methods: str | Sequence[str] | None = None,
    *,
    seeds: int = 5,
    time_limit: float | None = None,
    evaluations: int | None = None,
    params: Mapping[str, Any] | None = None,
    sizes: Sequence[int] | None = None,
    target: float = 0.01,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: StrPath | None = None,
    model: StrPath | None = None,
    progress: bool = False,
) -> Comparison:
    """Run every method on every instance with every seed, on an equal budget, beside `exact`.

    With `sizes`, `instances` is a problem's name, and is generated at each size. A parameter goes
    to each method that has it, or to one as "method.name". With `out`, a study resumes.
    """
    design = validated(_Design, {"seeds": seeds, "jobs": jobs, "target": target}, str)
    options = checked_options(time_limit=time_limit, evaluations=evaluations)
    seconds = options.time_limit or (_NO_HURRY if options.evaluations else 10.0)
    sizes = sorted({checked_options(size=size).size or 0 for size in sizes or ()})
    named = _named(instances, sizes, model)
    if methods is None:
        papers = (
            PROBLEMS[each.problem].heuristic for each in named.values() if each.problem in PROBLEMS
        )
        methods = [*papers, "ga"]
    given = methods.split(",") if isinstance(methods, str) else methods
    names = list(dict.fromkeys(name.strip() for name in given))
    own_params = _share_out(params or {}, list(dict.fromkeys([*names, "exact"])))
    if sizes:  # the crossover is that of HiGHS alone
        own_params["exact"].setdefault("search", False)
    _ensure_modest(len(named) * len(names) * design.seeds)

    labels, tasks = [], []
    for name, instance in named.items():
        problem = problem_for(instance)  # a faulty model file fails here, once
        for method in own_params:
            limit = (
                (options.time_limit or min(seconds, 60.0))
                if METHODS[method].uses_model
                else seconds
            )
            budget = {
                "time_limit": limit,
                "evaluations": None if method == "exact" else options.evaluations,
            }
            for seed in range(design.seeds if method in names else 1):
                labels.append(
                    {"instance": name, "method": method, "seed": seed, "sense": problem.sense}
                )
                tasks.append(
                    Task(instance, method, {**budget, "seed": seed, "params": own_params[method]})
                )
    records = _run(tasks, out, design.jobs, scheduler, progress)

    runs = pd.DataFrame(
        [label | _row(record) for label, record in zip(labels, records, strict=True)]
    )
    points = [
        label | point
        for label, r in zip(labels, records, strict=True)
        for point in r.get("trace", ())
    ]
    columns = ["instance", "method", "seed", "seconds", "evaluations", "objective", "bound"]
    settings = {
        "seeds": design.seeds,
        "time_limit": None if seconds == _NO_HURRY else seconds,
        "evaluations": options.evaluations,
        "target": design.target,
        "sizes": dict(zip(named, sizes, strict=True)) if sizes else None,
        "params": {method: each for method, each in own_params.items() if each},
        "versions": next((record["versions"] for record in records if "versions" in record), None),
    }
    traces = pd.DataFrame(points, columns=columns).astype({"objective": float, "bound": float})
    return _saved(comparison_of(_against_the_best_bound(runs), traces, settings), out)


def sweep(
    instance: Source,
    over: Mapping[str, Sequence[Any]],
    method: str = "auto",
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
    evaluations: int | None = None,
    seed: int = 0,
    params: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: StrPath | None = None,
    model: StrPath | None = None,
    progress: bool = False,
) -> Study:
    """Solve an instance at every value of one key, or every pair of values of two."""
    if not 1 <= len(over) <= 2 or not all(len(values) for values in over.values()):
        raise InputError("over: give one or two keys, each with its values, such as beta=0.9,0.95.")
    _ensure_modest(math.prod(map(len, over.values())))
    base, jobs = load(instance, model=model), validated(_Design, {"jobs": jobs}, str).jobs
    options = checked_options(
        time_limit=time_limit, gap=gap, seed=seed, evaluations=evaluations
    ).model_dump(exclude={"size"})
    options["params"] = _share_out(params or {}, [method])[method]
    points = [dict(zip(over, values, strict=True)) for values in itertools.product(*over.values())]
    tasks = [Task(load(base, **point), method, options) for point in points]
    rows = []
    for point, task, record in zip(
        points, tasks, _run(tasks, out, jobs, scheduler, progress), strict=True
    ):
        values = {key: _swept(task.instance, key, given) for key, given in point.items()}
        rows.append(record.get("terms", {}) | record.get("measures", {}) | _row(record) | values)
    table, first = pd.DataFrame(rows), [*over, *_OWN]
    table = table[[*first, *(name for name in table if name not in [*first, "error"]), "error"]]
    settings = {"instance": base._name, "over": list(over), "method": method, **options}
    return _saved(sweep_of(table.astype(dict.fromkeys(_OWN[1:], float)), settings), out)


def _swept(instance: Instance, key: str, given: Any) -> float | str:
    """A number as the instance read it; a file or a word as it was typed."""
    if isinstance(read := getattr(instance, key, None), int | float):
        return read
    return "none" if given is None else str(given)


def _named(instances: Any, sizes: list[int], model: StrPath | None) -> dict[str, Instance]:
    sources = instances if isinstance(instances, list | tuple) else [instances]
    if sizes:
        if len(sources) != 1 or not isinstance(sources[0], str):
            raise InputError("sizes: give one problem's name, to be generated at each size.")
        return {f"{sources[0]}-{n}": load(generate(sources[0], size=n), model=model) for n in sizes}
    if not sources:
        raise InputError("instances: give at least one.")
    named, times = {}, Counter[str]()
    for instance in (load(source, model=model) for source in sources):
        times[name := instance._name] += 1
        named[name if times[name] == 1 else f"{name} ({times[name]})"] = instance
    return named


def _share_out(params: Mapping[str, Any], methods: list[str]) -> dict[str, dict[str, Any]]:
    for name in (name for name in methods if name not in METHODS):
        raise InputError(f"method: '{name}' is not known. {suggest(name, METHODS)}")
    known = {f"{m}.{key}": (m, key) for m in methods for key in METHODS[m].parameters.model_fields}
    shares: dict[str, dict[str, Any]] = {method: {} for method in methods}
    for name in sorted(params, key=lambda name: "." in name):  # so that "ga.x" overrides "x"
        if not (takers := [each for full, each in known.items() if name in (full, each[1])]):
            choices = dict.fromkeys([*(key for _, key in known.values()), *known])
            raise InputError(
                f"parameter '{name}': none of these methods has it. {suggest(name, choices)}"
            )
        for method, key in takers:
            shares[method][key] = params[name]
    return {
        method: validated(
            METHODS[method].parameters, own, f"{method}'s parameter '{{}}'".format
        ).model_dump(exclude_unset=True)
        for method, own in shares.items()
    }


def _ensure_modest(runs: int) -> None:
    if runs > _MOST_RUNS:
        raise InputError(f"{runs:,} runs is past the limit of {_MOST_RUNS:,}. Split the study.")


def _run(
    tasks: list[Task], out: StrPath | None, jobs: int | None, scheduler: str | None, progress: bool
) -> list[Record]:
    def show(done: int, total: int) -> None:
        if progress:
            end = "\r" if sys.stderr.isatty() and done < total else "\n"
            print(f"{done} of {total} runs done", end=end, file=sys.stderr, flush=True)

    folder = None if out is None else Path(out)
    if folder:
        ensure_writable(folder)
    return run_tasks(tasks, folder=folder, jobs=jobs, scheduler=scheduler, on_progress=show)


def _row(record: Record) -> dict[str, Any]:
    return {name: record.get(name) for name in (*_OWN, "stopped_by", "error")}


def _against_the_best_bound(runs: pd.DataFrame) -> pd.DataFrame:
    """A bound holds for the instance, whichever run proved it. `status` stays the run's own."""
    runs = runs.astype(dict.fromkeys(("objective", "bound", "gap", "seconds"), float))
    sign = runs["sense"].map({"min": 1, "max": -1})
    tightest = (sign * runs["bound"]).groupby(runs["instance"]).transform("max")
    best = (sign * runs["objective"]).groupby(runs["instance"]).transform("min")
    # A bound may pass a plan by a rounding error. Any more, and it proves nothing.
    bound = sign * tightest.clip(upper=best).mask(tightest > best + 1e-6 * best.abs())
    distance = (runs["objective"] - bound).abs()
    gap = (distance / runs["objective"].abs().where(runs["objective"] != 0)).mask(
        distance <= 1e-12, 0.0
    )
    runs = runs.assign(
        own_bound=runs["bound"],
        bound=bound,
        gap=gap,
        evaluations=runs["evaluations"].astype("Int64"),
    )
    return runs[["instance", "method", "seed", *_OWN, "own_bound", "stopped_by", "sense", "error"]]


def _saved(study: Any, out: StrPath | None) -> Any:
    if out is not None:
        study.save(out)
    return study
