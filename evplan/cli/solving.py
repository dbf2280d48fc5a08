"""`demo`, `solve`, `check`, `describe` and `export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import evplan
from evplan.cli.common import (
    BROKEN,
    EXIT_CODES,
    InstanceArgument,
    JsonOption,
    ModelOption,
    ParamOption,
    SeedOption,
    SetOption,
    answer,
    columns,
    load,
    pairs,
)
from evplan.core import ensure_writable, write_files

_MOST_VIOLATIONS = 30
_FormOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Where the problem has several formulations.")
]


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("evplan-demo"),
    as_json: JsonOption = False,
) -> None:
    """Solve a small case of each problem both ways, with a report."""
    from evplan.api.result_page import result_page
    from evplan.api.verdict import shortfall
    from evplan.models import PROBLEMS
    from evplan.report import number, percent

    ensure_writable(out)
    groups, rows = [], [("case", "method", "status", "objective", "proven gap")]
    for problem in PROBLEMS.values():
        case, heuristic = problem.case, problem.heuristic
        results = []
        for method in ("exact", heuristic):
            print(f"Solving {case} with {method}", file=sys.stderr)
            results.append(result := evplan.solve(case, method, progress=sys.stderr.isatty()))
            if result.stopped_by == "interrupt":
                raise KeyboardInterrupt
            rows.append(
                (case, method, result.status, number(result.objective), percent(result.gap))
            )
        groups.append(results)
    write_files(out, {"report.html": result_page(groups)})
    compared = [shortfall(search, exact) for exact, search in groups]
    report = str(out / "report.html")
    document = {"report": report, "results": [each.to_dict() for group in groups for each in group]}
    answer(as_json, document, [*columns(rows), *compared, f"Wrote {report}. Open it in a browser."])


def solve(
    instance: InstanceArgument,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="auto, exact, or a heuristic from `evplan list`.")
    ] = "auto",
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            show_default="60",
            help="Seconds for building, solving and scoring. If given, a heuristic uses them all.",
        ),
    ] = None,
    gap: Annotated[
        float, typer.Option(metavar="G", help="Stop at this proven gap: 0.01 is 1%.")
    ] = 0.0,
    seed: SeedOption = 0,
    evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="How many plans a heuristic may score.")
    ] = None,
    param: ParamOption = None,
    start: Annotated[
        Path | None, typer.Option(metavar="RESULT", help="A JSON file with a plan to begin from.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write result.json, the plan as CSV, and report.html."),
    ] = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the best plan that the time allows, with its proven gap. Ctrl-C keeps the plan."""
    from evplan.api.verdict import verdict
    from evplan.core import ignoring_interrupt

    loaded = load(instance, overrides, model)
    if out is not None:
        ensure_writable(out)
    result = evplan.solve(
        loaded,
        method,
        time_limit=time_limit,
        gap=gap,
        seed=seed,
        evaluations=evaluations,
        params=pairs("--param", param),
        start=start,
        progress=True,
    )
    notes = result.notes[len(loaded._notes) :]
    lines = [*verdict(result), *notes, *_terms(result.terms)]
    lines.append(f"{result.method}: {result.seconds:.2f} s, {result.evaluations:,} evaluations.")
    if out is not None:
        with ignoring_interrupt():
            result.save(out)
        lines.append(f"Wrote {out / 'report.html'} and {out / 'result.json'}.")
    elif result.plan is not None:
        lines.append("Add --out DIR for the plan and a report.")
    answer(as_json, result.to_dict(), lines)
    raise typer.Exit(EXIT_CODES[result.status])


def check(
    instance: InstanceArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A JSON file with a `plan`.")],
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score a plan and name each constraint that it breaks."""
    from evplan.report import number

    score = evplan.check(load(instance, overrides, model), file)
    broken = [(v.constraint, v.where, f"by {v.excess:,.10g}") for v in score.violations]
    lines = ["The plan is valid." if score.valid else "The plan is not valid. It breaks:"]
    lines += columns(broken[:_MOST_VIOLATIONS])
    if len(broken) > _MOST_VIOLATIONS:
        lines.append(f"  ... and {len(broken) - _MOST_VIOLATIONS:,} more, which --json lists.")
    if score.objective is not None:
        name = "Objective" if score.valid else "Objective, if those limits were lifted"
        lines += [f"{name}: {number(score.objective)}", *_terms(score.terms)]
    answer(as_json, score.to_dict(), lines)
    raise typer.Exit(0 if score.valid else BROKEN)


def describe(
    instance: InstanceArgument,
    form: _FormOption = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the model's sets, parameters, variables and constraints, with their sizes."""
    loaded = load(instance, overrides, model)
    table, lines = evplan.describe(loaded, form=form), []
    for kind, part in table.groupby("kind", sort=False):
        rows = part[["name", "size", "meaning"]].to_numpy()
        lines += [
            "",
            f"{str(kind).capitalize()}s",
            *columns([(a, f"{n:,}", b) for a, n, b in rows]),
        ]
    answer(as_json, {"problem": loaded.problem, "components": table.to_dict("records")}, lines[1:])


def export(
    instance: InstanceArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A name ending in .lp or .mps.")],
    form: _FormOption = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the model for another solver. For a nonlinear problem it is a relaxation."""
    evplan.export(load(instance, overrides, model), file, form=form)
    answer(as_json, {"file": str(file)}, [f"Wrote {file}."])


def _terms(terms: dict[str, float]) -> list[str]:
    from evplan.report import label, number

    total = sum(terms.values())
    return columns([(label(name), number(x, total)) for name, x in terms.items()], numbers=True)
