"""`evplan.sweep`: one instance, solved over the values of one or two keys."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from evplan.api import load, provenance
from evplan.api.loading import load_joined
from evplan.api.tasks import (
    OUTCOME,
    Design,
    Record,
    Task,
    check_run_count,
    one_method,
    row_of,
    run_tasks,
    spared_inputs,
)
from evplan.api.workers import Scheduler
from evplan.core import InputError, ModelSource, StrPath, validated
from evplan.core.arguments import checking_types
from evplan.edits.assembly import ensure_extras_are_read
from evplan.instances import Instance, Source
from evplan.instances.copies import Joining
from evplan.models.toolkit.drawing import legend, short
from evplan.report import Study
from evplan.solvers import MethodSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@checking_types
def sweep(
    instance: Source,
    over: Mapping[str, Sequence[Any] | str],
    method: MethodSource = "auto",
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 0.0,
    evaluations: int | None = None,
    seed: int = 0,
    params: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    out: StrPath | None = None,
    model: ModelSource | None = None,
    progress: bool = False,
    **joining: Unpack[Joining],
) -> Study:
    """Solve an instance at every value of one key, or every pair of values of two.

    A text in place of a list of values is one value.
    """
    over = {key: [each] if isinstance(each, str) else each for key, each in over.items()}
    if not 1 <= len(over) <= 2 or not all(len(values) for values in over.values()):
        raise InputError("over: give one or two keys, each with its values, such as beta=0.9,0.95.")
    check_run_count(math.prod(map(len, over.values())))
    base, jobs = load_joined(instance, model, joining), validated(Design, {"jobs": jobs}, str).jobs
    variant, options = one_method(
        method, solver, params, time_limit=time_limit, gap=gap, seed=seed, evaluations=evaluations
    )
    points = [dict(zip(over, values, strict=True)) for values in itertools.product(*over.values())]
    tasks = [Task(load(base, **point), variant, options) for point in points]
    ensure_extras_are_read(over, [task.instance for task in tasks])
    inputs = spared_inputs("sweep", out, [base, *(task.instance for task in tasks)], [variant])
    records = run_tasks(tasks, out, jobs, scheduler, progress)
    swept = [
        {_key_column(key): _swept(task.instance, key, given) for key, given in point.items()}
        for point, task in zip(points, tasks, strict=True)
    ]
    table = _table(swept, records)
    sources = provenance(base)
    settings = {"instance": sources.name, "over": list(over), "method": variant.label, **options}
    found = sweep_of(table.astype(dict.fromkeys(OUTCOME[1:], float)), settings, sources.sentences)
    found = replace(found, _inputs=inputs)
    if out is not None:
        found.save(out)
    return found


def _key_column(key: str) -> str:
    """A model of the user's own may have a key such as `gap`, which is also a run's outcome."""
    return f"key_{key}" if key in (*OUTCOME, "error") else key


def _table(swept: list[dict[str, Any]], records: list[Record]) -> pd.DataFrame:
    """A row for each run. Of columns that share a name, all but one are named after their kind."""
    keys = pd.DataFrame(swept)
    parts = {  # in the order of their claims to a name
        "run": pd.DataFrame(map(row_of, records)),
        "measure": pd.DataFrame([record.get("measures", {}) for record in records]),
        "term": pd.DataFrame([record.get("terms", {}) for record in records]),
    }
    claimed, in_use = set(keys), set(keys).union(*parts.values())
    for kind, part in parts.items():
        names = {}
        for name in [name for name in part if name in claimed]:
            names[name] = name
            while names[name] in in_use:
                names[name] = f"{kind}_{names[name]}"
            in_use.add(names[name])
        claimed.update(part)
        parts[kind] = part.rename(columns=names)
    outcome, ending = parts["run"][OUTCOME], parts["run"].drop(columns=OUTCOME)
    return pd.concat([keys, outcome, parts["term"], parts["measure"], ending], axis="columns")


def _swept(instance: Instance, key: str, given: Any) -> float | str:
    """A number as the instance read it; a file or a word as it was typed."""
    if ".scale." in key and given is not None:
        return float(given)
    own = instance._extra.get(key.removeprefix("extra."))
    if isinstance(read := getattr(instance, key, own), int | float):
        return read
    return "none" if given is None else str(given)


def sweep_of(table: pd.DataFrame, settings: dict[str, Any], sources: Sequence[str] = ()) -> Study:
    """The Study of a sweep, made from its rows alone so that a saved one can be drawn again."""
    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    empty = table.columns[table.isna().all()].difference(["objective", "bound", "gap"])
    return Study(
        name="sweep",
        title=f"A sweep over {' and '.join(settings['over'])}",
        findings=[f"Of {len(table)} runs: {counts}."],
        table=table.drop(columns=empty),
        parameters=settings,
        sources=list(sources),
        _draw=partial(_draw, [_key_column(key) for key in settings["over"]]),
        _table_name="runs",
    )


def _draw(keys: list[str], table: pd.DataFrame, figure: "Figure") -> None:
    from evplan.report import thousands  # these two load matplotlib
    from evplan.studies.comparison_figures import line_styles, plot_with_failures

    figure.set_size_inches(9, 4)
    axes, across = figure.subplots(), table[keys[0]]
    if not pd.api.types.is_numeric_dtype(across):
        codes, names = pd.factorize(across)
        axes.set_xticks(range(len(names)), [short(str(name)) for name in names])
        across = pd.Series(codes)
    lines = pd.Series("objective", table.index)
    if keys[1:]:
        lines = table[keys[1]].map(lambda value: short(f"{keys[1]} = {value}"))
    styles = line_styles(lines)
    for name, rows in table.assign(_x=across).sort_values("_x").groupby(lines, sort=False):
        x, objective, bound = (rows[each].astype(float) for each in ("_x", "objective", "bound"))
        plot_with_failures(axes, x, objective, 0.03, label=name, **styles[name])
        axes.fill_between(x, objective, bound, color=styles[name]["color"], alpha=0.15, linewidth=0)
    if keys[1:]:
        legend(axes, list(axes.lines), [str(line.get_label()) for line in axes.lines])
    title = "The objective, shaded to its bound (x: no plan)"
    axes.set(title=title, xlabel=keys[0], ylabel="objective")
    thousands(axes)
