"""`demo`, `solve`, `check`, `describe` and `export`."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import evplan
from evplan import core
from evplan.cli.common import (
    BROKEN,
    EXIT_CODES,
    SOLVER_FAILED,
    Answer,
    Jobs,
    Params,
    Scheduler,
    Seed,
    Solver,
    argument,
    columns,
    option,
    pairs,
    sections,
    takes_copies,
    takes_instance,
)
from evplan.cli.ticker import ticker

_MOST_VIOLATIONS = 30
_METHOD = "One from `evplan list`, a variant such as ga[population=20], or mine.py:my_ga."
_TIME_LIMIT = "Seconds for building, solving and scoring. If given, a heuristic uses them up."
_THREADS = "The most cores to use. auto searches on a second one; other methods use one."
_BOUND_SHARE = "The share of a heuristic's time that goes into a bound on its plan."
_OUT = "Write result.json, the plan as CSV, and report.html."
_CHECK_TIME = (
    "Seconds for solving the second stage, under scenarios that the plan was not made for."
)
_Form = Annotated[str | None, option("NAME", "Where the problem has several formulations.")]


def demo(out: Annotated[Path, option("DIR", "Where to write.")] = Path("evplan-demo")) -> Answer:
    """Solve a small case of each problem both ways, with a report."""
    core.ensure_writable(out)
    groups, rows = [], [("case", "method", "status", "objective", "proven gap")]
    with ticker("Loading the solvers") as step:
        from evplan.api.result_page import result_page
        from evplan.api.verdict import shortfall

        for number, problem in enumerate(evplan.models.PROBLEMS.values(), start=1):
            case, results = problem.case, []
            for method in ("exact", problem.heuristic):
                step(
                    f"Case {number} of {len(evplan.models.PROBLEMS)}: solving {case} with {method}"
                )
                results.append(result := evplan.solve(case, method))
                if result.stopped_by == "interrupt":
                    raise KeyboardInterrupt
                objective, gap = (
                    evplan.report.number(result.objective),
                    evplan.report.percent(result.gap),
                )
                rows.append((case, method, result.status, objective, gap))
            groups.append(results)
        step("Drawing the report")
        core.write_files(out, {"report.html": result_page(groups)})
    compared = [shortfall(search, exact) for exact, search in groups]
    page = str(out / "report.html")
    document = {"report": page, "results": [each.to_dict() for group in groups for each in group]}
    return Answer(document, [*columns(rows), *compared, f"Wrote {page}. Open it in a browser."])


@takes_copies
@takes_instance
def solve(
    instance: "evplan.Instance",
    joining: Any,
    method: Annotated[str, option("NAME", _METHOD)] = "auto",
    solver: Solver = None,
    time_limit: Annotated[float | None, option("S", _TIME_LIMIT, show_default="60")] = None,
    gap: Annotated[float, option("G", "Stop at this proven gap: 0.01 is 1%.")] = 0.0,
    seed: Seed = 0,
    evaluations: Annotated[int | None, option("N", "How many plans a heuristic may score.")] = None,
    param: Params = None,
    start: Annotated[
        Path | None, option("RESULT", "A JSON file with a plan to begin from.")
    ] = None,
    out: Annotated[Path | None, option("DIR", _OUT)] = None,
    threads: Annotated[int | None, option("N", _THREADS, show_default="2")] = None,
    bound_share: Annotated[float | None, option("F", _BOUND_SHARE, show_default="0.1")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> Answer:
    """Find the best plan that the time allows, with its proven gap. Ctrl-C keeps the plan."""
    from evplan.api.loading import load_joined
    from evplan.api.verdict import amount, verdict, why_it_stopped

    if any(value is not None for value in joining.values()):
        instance = load_joined(instance, None, joining)  # so that `out` spares their files too
    if out is not None:
        _check_out(out, instance, start)
    result = evplan.solve(
        instance,
        method,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        seed=seed,
        evaluations=evaluations,
        params=pairs("--param", param),
        start=start,
        progress=True,
        threads=threads,
        bound_share=bound_share,
        jobs=jobs,
        scheduler=scheduler,
    )
    notes = result.notes[len(instance._notes) :]
    lines = [*verdict(result), *notes, *_terms(result.terms, partial(amount, result))]
    if copies := instance._copies:
        lines += _overview(result.tables.get(f"{copies.kind}s"))
    on = f" on {result.solver}" if result.solver not in (None, "highs") else ""
    lines.append(
        f"{result.method}{on}: {result.status}, {result.seconds:,.2f} s, {result.evaluations:,} "
        f"evaluation{'' if result.evaluations == 1 else 's'}. {why_it_stopped(result)}".rstrip()
    )
    if out is not None:
        try:
            with core.ignoring_interrupt():
                result.save(out)
        except core.InputError:
            print(*lines, sep="\n", file=sys.stderr)  # the answer is still worth having
            raise
        lines.append(f"Wrote {out / 'report.html'} and {out / 'result.json'}.")
    elif result.plan is not None:
        lines.append("Add --out DIR for the plan and a report.")
    failed = result.plan is None and result.stopped_by == "solver-error"
    return Answer(result.to_dict(), lines, SOLVER_FAILED if failed else EXIT_CODES[result.status])


def _overview(table: Any) -> list[str]:
    from evplan.report.words import table_text

    return [] if table is None else [table_text(table.head(_MOST_VIOLATIONS))]


def _check_out(out: Path, instance: "evplan.Instance", start: Path | None) -> None:
    """Fail before the solve, if the result could not be saved or would replace an input."""
    from evplan.report.folder import input_files, is_saved_result, protect_from_result

    core.ensure_writable(out)
    inputs = input_files(instance)
    if start is not None and not is_saved_result(start):  # a solve may go on from its last result
        inputs.append(start)
    protect_from_result(instance, inputs, out)


@takes_copies
@takes_instance
def check(
    instance: "evplan.Instance",
    joining: Any,
    file: Annotated[Path, argument("FILE", "A JSON file with a `plan`.")],
    time_limit: Annotated[float | None, option("S", _CHECK_TIME, show_default="60")] = None,
) -> Answer:
    """Score a plan and name each constraint that it breaks."""
    from evplan.core.phrases import currency_of, money

    score = evplan.check(instance, file, time_limit=time_limit, **joining)
    broken = [(v.constraint, v.where, f"by {v.excess:,.10g}") for v in score.violations]
    lines = ["The plan is valid." if score.valid else "The plan is not valid. It breaks:"]
    lines += columns(broken[:_MOST_VIOLATIONS])
    if len(broken) > _MOST_VIOLATIONS:
        lines.append(f"  ... and {len(broken) - _MOST_VIOLATIONS:,} more, which --json lists.")
    if score.objective is not None:
        name = "Objective" if score.valid else "Objective, if those limits were lifted"
        total, currency = score.objective, currency_of(instance)
        text: Callable[[float], str] = partial(evplan.report.number, beside=total)
        if currency:
            text = partial(money, currency=currency)
        lines += [f"{name}: {text(total)}", *_terms(score.terms, text)]
        each = {k: x for k, x in score.measures.items() if k.startswith(("scenario ", "phase "))}
        lines += (
            ["In each:", *columns([(k, text(x)) for k, x in each.items()], True)] if each else []
        )
    return Answer(score.to_dict(), [*lines, *score.notes], 0 if score.valid else BROKEN)


@takes_copies
@takes_instance
def describe(
    instance: "evplan.Instance",
    joining: Any,
    form: _Form = None,
) -> Answer:
    """List the model's sets, parameters, variables and constraints, with their sizes."""
    table = evplan.describe(instance, form=form, **joining)
    by_kind: dict[str, Any] = {
        "solver" if kind == "solver" else f"{kind}s": [
            (row.name, f"{row.size:,}", row.meaning) for row in rows.itertuples()
        ]
        for kind, rows in table.groupby("kind", sort=False)
    }
    document = {"problem": instance.problem, "components": table.to_dict("records")}
    return Answer(document, sections(by_kind))


@takes_copies
@takes_instance
def export(
    instance: "evplan.Instance",
    joining: Any,
    file: Annotated[Path, argument("FILE", "A name ending in .lp, .mps or .nl.")],
    form: _Form = None,
) -> Answer:
    """Write the model for another solver. For a nonlinear problem it is a relaxation."""
    from evplan.report.folder import input_files, protect_inputs

    protect_inputs(input_files(instance), file.parent, [file.name])
    warning = evplan.export(instance, file, form=form, **joining)
    return Answer(
        {"file": str(file), "warning": warning}, [f"Wrote {file}. {warning or ''}".strip()]
    )


def _terms(terms: dict[str, float], text: Callable[[float], str]) -> list[str]:
    return columns(
        [(evplan.report.label(name), text(x)) for name, x in terms.items()], numbers=True
    )
