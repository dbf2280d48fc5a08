"""`evplan.compare`: every method on every instance with every seed, on an equal budget."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import pandas as pd

from evplan.api import generate, provenance
from evplan.api.loading import checked_options, load_joined
from evplan.api.tasks import (
    OUTCOME,
    Design,
    Record,
    Task,
    check_run_count,
    parameters_by_method,
    row_of,
    run_tasks,
    spared_inputs,
)
from evplan.api.workers import Scheduler
from evplan.core import OPTIMAL_GAP, InputError, ModelSource, StrPath, validated
from evplan.core.arguments import checking_types
from evplan.edits import problem_for
from evplan.instances import Instance, Source
from evplan.instances.copies import Joining
from evplan.models import PROBLEMS
from evplan.solvers import MethodSource, Variant, variants_of, with_solver
from evplan.solvers.variants import split_list
from evplan.studies.comparison_summary import Comparison, comparison_of

_NO_TIME_LIMIT = 1e7  # seconds: on a budget of evaluations, the clock must not decide the answer


@checking_types
def compare(
    instances: Source | Sequence[Source],
    methods: MethodSource | Sequence[MethodSource] | Mapping[Any, MethodSource] | None = None,
    *,
    solver: str | None = None,
    seeds: int = 5,
    time_limit: float | None = None,
    evaluations: int | None = None,
    params: Mapping[str, Any] | None = None,
    sizes: Sequence[int] | str | None = None,
    target: float = 0.01,
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    out: StrPath | None = None,
    model: ModelSource | None = None,
    progress: bool = False,
    objectives: str | Sequence[str] | None = None,
    **joining: Unpack[Joining],
) -> Comparison:
    """Run every method on every instance with every seed, on an equal budget, beside `exact`.

    `methods` lists names, variants such as `ga[population=20]` and functions, or is a dict of
    labels to them. With `sizes`, `instances` is a problem's name, and is generated at each size. A
    parameter goes to each method that has it, or to one as "method.name". With `out`, a study
    resumes. `solver` is for each of `exact` and `auto` that does not name its own.

    With `objectives`, or with `nsga2` among the methods, each run finds a front, as `evplan.front`
    does, and its hypervolume takes the place of the objective.
    """
    design = validated(Design, {"seeds": seeds, "jobs": jobs, "target": target}, str)
    options = checked_options(time_limit=time_limit, evaluations=evaluations)
    seconds = options.time_limit or (_NO_TIME_LIMIT if options.evaluations else 10.0)
    listed = [sizes] if isinstance(sizes, str) and sizes else sizes or ()
    sizes = sorted({checked_options(size=size).size or 0 for size in listed})
    named = _named(instances, sizes, partial(load_joined, model=model, joining=joining))
    kind, task, of_a_front = Variant, Task, {}
    if is_of_fronts := objectives is not None or _names_nsga2(methods):
        from evplan.studies.comparing_fronts import FrontTask, checked_objectives, with_hypervolumes
        from evplan.studies.pareto import FrontVariant

        kind, task, methods = FrontVariant, FrontTask, methods or ["auto", "nsga2"]
        of_a_front = {"objectives": checked_objectives(named.values(), objectives)}
    if methods is None:
        built_in = [PROBLEMS[each.problem] for each in named.values() if each.problem in PROBLEMS]
        methods = [*(problem.heuristic for problem in built_in), "ga"]
    names = variants_of(methods, kind)
    variants = names | {"exact": names.get("exact") or kind.of("exact")}
    own_params = parameters_by_method(with_solver(params, solver, *variants.values()), variants)
    # To find where heuristics overtake the solver, it must run without their help.
    is_plain = variants["exact"].name == "exact" and "search" not in variants["exact"].params
    if sizes and is_plain and not is_of_fronts:
        own_params["exact"].setdefault("search", False)
    check_run_count(len(named) * len(names) * design.seeds)
    inputs = spared_inputs("compare", out, named.values(), variants.values())

    model_seconds = options.time_limit or min(seconds, 60.0)
    labels, tasks = [], []
    for name, instance in named.items():
        # A faulty model file fails here, once.
        sense = "max" if is_of_fronts else problem_for(instance).sense
        for method, own in own_params.items():
            variant = variants[method]
            budget = {
                "time_limit": model_seconds if variant.method.uses_model else seconds,
                "evaluations": None if variant.name == "exact" else options.evaluations,
            }
            for seed in range(design.seeds if method in names else 1):
                labels.append({"instance": name, "method": method, "seed": seed, "sense": sense})
                given = {**budget, **of_a_front, "seed": seed, "params": own}
                tasks.append(task(instance, variant, given))
    records = run_tasks(tasks, out, design.jobs, scheduler, progress)
    if is_of_fronts:
        records = with_hypervolumes([str(label["instance"]) for label in labels], records)

    done = list(zip(labels, records, strict=True))
    runs = pd.DataFrame(
        [label | row_of(record) | _start(label, record, variants) for label, record in done]
    )
    points = [label | point for label, record in done for point in record.get("trace", ())]
    columns = ["instance", "method", "seed", "seconds", "evaluations", "objective", "bound"]
    versions = {k: v for record in records for k, v in record.get("versions", {}).items()}
    settings = {
        "seeds": design.seeds,
        "time_limit": None if seconds == _NO_TIME_LIMIT else seconds,
        "evaluations": options.evaluations,
        "target": design.target,
        "sizes": dict(zip(named, sizes, strict=True)) if sizes else None,
        "params": {method: each for method, each in own_params.items() if each},
        "versions": versions or None,
        "reference": None if "exact" in names else "exact",
        "local_searches": [
            label
            for label, each in names.items()
            if getattr(each.method.parameters, "local_search", False)
        ],
        **({"measure": "hypervolume", **of_a_front} if is_of_fronts else {}),
    }
    traces = pd.DataFrame(points, columns=columns).astype({"objective": float, "bound": float})
    found = replace(comparison_of(_with_best_bound(runs), traces, settings), _inputs=inputs)
    if out is not None:
        found.save(out)
    return found


def _start(label: dict[str, Any], record: Record, variants: dict[str, Variant]) -> dict[str, Any]:
    """Whether an exact method had a heuristic's start. It is None for a heuristic."""
    is_exact = variants[label["method"]].method.uses_model
    return {"heuristic_start": bool(record.get("heuristic_start")) if is_exact else None}


def _names_nsga2(methods: Any) -> bool:
    each = methods.values() if isinstance(methods, Mapping) else methods
    each = split_list(each) if isinstance(each, str) else each if isinstance(each, Iterable) else ()
    return any(isinstance(x, str) and x.partition("[")[0].strip() == "nsga2" for x in each)


def _named(
    instances: Any, sizes: list[int], load: Callable[[Source], Instance]
) -> dict[str, Instance]:
    sources = instances if isinstance(instances, list | tuple) else [instances]
    if sizes:
        if len(sources) != 1 or not isinstance(sources[0], str):
            raise InputError("sizes: give one problem's name, to be generated at each size.")
        return {f"{sources[0]}-{n}": load(generate(sources[0], size=n)) for n in sizes}
    if not sources:
        raise InputError("instances: give at least one.")
    named, times = {}, Counter[str]()
    for instance in map(load, sources):
        times[name := provenance(instance).name] += 1
        named[name if times[name] == 1 else f"{name} ({times[name]})"] = instance
    return named


def _with_best_bound(runs: pd.DataFrame) -> pd.DataFrame:
    """Measure each gap to the instance's best bound, whichever run proved it. `status` is kept."""
    runs = runs.astype(dict.fromkeys(("objective", "bound", "gap", "seconds"), float))
    sign = runs["sense"].map({"min": 1, "max": -1})
    tightest = (sign * runs["bound"]).groupby(runs["instance"]).transform("max")
    best = (sign * runs["objective"]).groupby(runs["instance"]).transform("min")
    # A bound may pass the best plan by a rounding error. One that passes it by more is dropped.
    bound = sign * tightest.clip(upper=best).mask(tightest > best + OPTIMAL_GAP * best.abs())
    distance = (runs["objective"] - bound).abs()
    gap = (distance / runs["objective"].abs().replace(0, float("nan"))).mask(distance <= 1e-12, 0.0)
    runs = runs.assign(own_bound=runs["bound"], bound=bound, gap=gap)
    runs = runs.astype({"evaluations": "Int64", "heuristic_start": "boolean"})
    return runs[
        [
            "instance",
            "method",
            "seed",
            *OUTCOME,
            "own_bound",
            "stopped_by",
            "sense",
            "error",
            "heuristic_start",
        ]
    ]
