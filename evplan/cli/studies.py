"""The commands that answer with a Study: a table, its findings and a report."""

from pathlib import Path
from typing import Annotated, Any

import evplan
from evplan import core
from evplan.cli.common import (
    EXIT_CODES,
    Answer,
    DataPath,
    Jobs,
    ModelPath,
    Overrides,
    Params,
    Scheduler,
    Seed,
    Solver,
    argument,
    flag,
    load,
    option,
    pairs,
    takes_copies,
    takes_instance,
)

_OVER = "A key's values. An empty one removes the key. Once or twice."
_OBJECTIVES = "objective, or a quantity, variable or expression. Write max:NAME to maximise one."
_WITHIN = "Find plans as unlike as can be, up to this much worse than the best: 0.01 is 1%."
_METHODS = "Names from `evplan list`, variants such as ga[population=20], or mine.py:my_ga."
_POLICY = "all-fast, all-slow, random, exact, reserve or a heuristic. Repeat it, or use commas."

_Name = Annotated[str, argument("NAME", "One from `evplan list`.")]
_Seconds = Annotated[float | None, option("S", "Seconds for each run.")]
_AllSeconds = Annotated[float | None, option("S", "Seconds for all the solves.", show_default="60")]
_PlansOut = Annotated[Path | None, option("DIR", "Write the table, each plan and a report.")]
_Evaluations = Annotated[int | None, option("N", "Plans that each search may score.")]
_Out = Annotated[Path | None, option("DIR", "Write rows and a report, and resume from them.")]


@takes_copies
def compare(
    joining: Any,
    instances: Annotated[list[str], argument("INSTANCE...", "Or a problem, with --sizes.")],
    methods: Annotated[
        str | None, option("A,B", _METHODS, show_default="the paper's, and ga")
    ] = None,
    solver: Solver = None,
    seeds: Annotated[int, option("N", "Runs of each method.")] = 5,
    time_limit: _Seconds = None,
    evaluations: _Evaluations = None,
    param: Params = None,
    sizes: Annotated[str | None, option("N,N", "Generate the problem at these sizes.")] = None,
    target: Annotated[float, option("G", "How near the best plan a success is.")] = 0.01,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: _Out = None,
    objectives: Annotated[str | None, option("A,B", "Compare the fronts of these.")] = None,
    overrides: Overrides = None,
    model: ModelPath = None,
    data: DataPath = None,
) -> Answer:
    """Compare methods on an equal budget (10 s a run by default), beside exact."""
    if sizes and overrides:
        raise core.InputError(
            "--set does not go with --sizes. Generate the instances, and compare those."
        )
    counts: Any = sizes.split(",") if sizes else None
    found = evplan.compare(
        instances if sizes else [load(each, overrides, model, data) for each in instances],
        methods,
        solver=solver,
        seeds=seeds,
        time_limit=time_limit,
        evaluations=evaluations,
        params=pairs("--param", param),
        sizes=counts,
        target=target,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        model=model,
        progress=True,
        objectives=objectives,
        **joining,
    )
    return _answer(found, out)


@takes_copies
@takes_instance
def front(
    instance: "evplan.Instance",
    joining: Any,
    objectives: Annotated[str | None, option("A,B[,C]", _OBJECTIVES)] = None,
    method: Annotated[str, option("NAME", "auto, exact or nsga2.")] = "auto",
    points: Annotated[int | None, option("N", "Only so many, spread along the front.")] = None,
    time_limit: _AllSeconds = None,
    evaluations: _Evaluations = None,
    solver: Solver = None,
    seed: Seed = 0,
    param: Params = None,
    reference: Annotated[
        str | None, option("X,Y", "The point up to which to measure hypervolume.")
    ] = None,
    out: _PlansOut = None,
) -> Answer:
    """Find the trade-off between two or three objectives. Ctrl-C keeps the points so far."""
    _check_out(out, "pareto", _inputs(instance, joining))
    corner: Any = reference and reference.split(",")
    found = evplan.front(
        instance,
        objectives,
        method,
        points=points,
        time_limit=time_limit,
        evaluations=evaluations,
        seed=seed,
        solver=solver,
        params=pairs("--param", param),
        reference=corner,
        progress=True,
        **joining,
    )
    return _saving_plans(found, out)


@takes_copies
@takes_instance
def alternatives(
    instance: "evplan.Instance",
    joining: Any,
    count: Annotated[int, option("N", "How many plans.")] = 5,
    within: Annotated[float | None, option("G", _WITHIN)] = None,
    variables: Annotated[
        str | None, option("NAMES", "The plan variables that must differ.")
    ] = None,
    time_limit: _AllSeconds = None,
    solver: Solver = None,
    seed: Seed = 0,
    out: _PlansOut = None,
) -> Answer:
    """Find the next best plans, or good ones that are unlike each other, and what they share."""
    _check_out(out, "alternatives", _inputs(instance, joining))
    found = evplan.alternatives(
        instance,
        count,
        within=within,
        variables=variables,
        time_limit=time_limit,
        seed=seed,
        solver=solver,
        progress=True,
        **joining,
    )
    return _saving_plans(found, out)


def _inputs(instance: "evplan.Instance", joining: Any) -> list[Path]:
    from evplan.report.folder import input_files  # loads pandas

    return [
        *input_files(instance),
        *(Path(x) for k in ("scenarios", "phases") if (x := joining[k])),
    ]


def _saving_plans(found: Any, out: Path | None) -> Answer:
    with core.ignoring_interrupt():
        return _saving(found, out)._replace(exit_code=EXIT_CODES[found.status])


@takes_copies
@takes_instance
def sweep(
    instance: "evplan.Instance",
    joining: Any,
    over: Annotated[list[str], option("KEY=V1,V2", _OVER)],
    method: Annotated[str, option("NAME", "The method of each solve, as for `solve`.")] = "auto",
    solver: Solver = None,
    time_limit: _Seconds = None,
    gap: Annotated[float, option("G", "Stop each run at this proven gap.")] = 0.0,
    evaluations: _Evaluations = None,
    seed: Seed = 0,
    param: Params = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: _Out = None,
) -> Answer:
    """Solve an instance over the values of one or two keys."""
    values = {
        key: [v.strip() or None for v in text.split(",")] if text else []
        for key, text in pairs("--over", over, once=True).items()
    }
    found = evplan.sweep(
        instance,
        values,
        method,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        evaluations=evaluations,
        seed=seed,
        params=pairs("--param", param),
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        progress=True,
        **joining,
    )
    return _answer(found, out)


@takes_instance
def backtest(
    instance: "evplan.Instance",
    days: Annotated[Path, argument("DAYS", "A table with the columns of periods, and day.")],
    method: Annotated[str, option("NAME", "The method of each solve, as for `solve`.")] = "auto",
    solver: Solver = None,
    time_limit: Annotated[
        float | None, option("S", "Seconds for each day: 5, or less in a long table.")
    ] = None,
    gap: Annotated[float, option("G", "Stop each day at this proven gap.")] = 0.001,
    evaluations: _Evaluations = None,
    seed: Seed = 0,
    param: Params = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: _Out = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of DAYS, in a workbook.")] = None,
    decimal: Annotated[str | None, option("MARK", "Its decimal point or comma.")] = None,
    dates: Annotated[str | None, option("ORDER", "day-first or month-first.")] = None,
) -> Answer:
    """Plan each day of a table, and say what that saves against charging on arrival."""
    settings = {"file": days, "sheet": sheet, "decimal": decimal, "dates": dates}
    found = evplan.backtest(
        instance,
        core.validated(evplan.tables.Layout, settings, lambda name: f"--{name}"),
        method,
        solver=solver,
        time_limit="auto" if time_limit is None else time_limit,
        gap=gap,
        evaluations=evaluations,
        seed=seed,
        params=pairs("--param", param),
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        progress=True,
    )
    statuses = set(found.table["status"])
    has_a_plan = len(found.days_without_plan) < len(found.table)
    code = 0 if has_a_plan else 3 if statuses == {"infeasible"} else 4
    return _answer(found, out)._replace(exit_code=code)


def report(
    folder: Annotated[Path, argument("DIR", "A saved comparison, sweep or backtest.")],
) -> Answer:
    """Draw a study's report again from its saved rows."""
    return _answer(evplan.redraw(folder), folder)


def reproduce(
    paper: Annotated[str, argument("PAPER", "Such as wu-2017; see `evplan list`.")],
    full: Annotated[bool, flag("--full", "The paper's sizes, and more seeds.")] = False,
    out: Annotated[Path | None, option("DIR", "Write the table and a report.")] = None,
) -> Answer:
    """Set a paper's claims beside our figures and the exact answers."""
    _check_out(out, "reproduce", [])
    return _saving(evplan.reproduce(paper, full=full, progress=True), out)


@takes_instance
def study(
    name: _Name,
    instance: "evplan.Instance",
    time_limit: Annotated[float, option("S", "Seconds for all the solves.")] = 60,
    seed: Seed = 0,
    param: Params = None,
    out: Annotated[
        Path | None, option("DIR", "Write study.csv, study.json and report.html.")
    ] = None,
) -> Answer:
    """Run one of a paper's comparisons on an instance."""
    from evplan.studies.catalogue import study_inputs  # loads pandas

    params = pairs("--param", param)
    _check_out(out, name, study_inputs(instance, params))
    found = evplan.study(name, instance, time_limit=time_limit, seed=seed, params=params)
    return _saving(found, out)


def forecast(
    name: _Name,
    seed: Seed = 0,
    param: Params = None,
    out: Annotated[
        Path | None, option("PATH", "A .csv file for the table, or a folder for a report too.")
    ] = None,
) -> Answer:
    """Make an input table with one of the papers' forecasting models."""
    return _saving(evplan.forecast(name, seed=seed, params=pairs("--param", param)), out)


@takes_instance
def simulate(
    instance: "evplan.Instance",
    policy: Annotated[list[str] | None, option("P", _POLICY, show_default="exact")] = None,
    notice: Annotated[float, option("SHARE", "The share of orders announced.")] = 1,
    lookahead_min: Annotated[float, option("TAU", "How far ahead those are seen.")] = 240,
    seed: Seed = 0,
    out: Annotated[Path | None, option("DIR", "Write tables and report.html.")] = None,
) -> Answer:
    """Run a charge-scheme station through its day, an arrival at a time."""
    from evplan.report.folder import input_files  # loads pandas

    names = ",".join(policy or ["exact"])
    _check_out(out, "simulation", input_files(instance))
    print(f"Simulating {names}...")
    found = evplan.simulate(instance, names, notice=notice, lookahead_min=lookahead_min, seed=seed)
    return _saving(found, out)


def _is_csv(out: Path) -> bool:
    return out.suffix.lower() == ".csv"


def _check_out(out: Path | None, kind: str, inputs: list[Path]) -> None:
    """Fail before a study is run, if `_saving` could not write it or would replace an input."""
    from evplan.report.folder import protect_inputs, study_files  # loads pandas

    if out is not None:
        folder, names = (out.parent, [out.name]) if _is_csv(out) else (out, study_files(kind))
        core.ensure_writable(folder)
        protect_inputs(inputs, folder, names)


def _saving(found: "evplan.Study", out: Path | None) -> Answer:
    """Write the table alone to a .csv file, or the whole study to a folder."""
    if out is not None and _is_csv(out):
        core.write_files(out.parent, {out.name: evplan.tables.to_csv(found.table)})
        return Answer(found.to_dict(), [str(found), f"Wrote {out}."])
    if out is not None:
        found.save(out)
    return _answer(found, out)


def _answer(found: "evplan.Study", out: Path | None) -> Answer:
    wrote = [f"Wrote {out / 'report.html'} and {out / found._table_name}.csv."] if out else []
    return Answer(found.to_dict(), [str(found), *wrote])
