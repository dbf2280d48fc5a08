"""Options and output that the commands share."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

import evplan
from evplan.core import InputError, ensure_writable, write_files

BROKEN, BAD_INPUT, INTERRUPTED = 1, 2, 130
EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 3, "no-plan": 4}
_stdout = [sys.stdout]

InstanceArgument = Annotated[
    str,
    typer.Argument(metavar="INSTANCE", help="A folder, its TOML file, or a bundled case's name."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Replace a key, or a table with a file. KEY= removes an optional one. Repeatable.",
    ),
]
ModelOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A Python file with rules(m, data) or build(data). It is run."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
ParamOption = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="K=V", help="A parameter of the method. Repeatable."),
]
SeedOption = Annotated[int, typer.Option(metavar="N", help="The seed of every random choice.")]


def pairs(option: str, given: list[str] | None, *, once: bool = False) -> dict[str, Any]:
    """KEY=VALUE texts as a dict. The schemas convert the values; an empty one is None.

    A key's last value wins. `once` refuses a second, where a user would expect both to count.
    """
    values = {}
    for text in given or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"{option} {text}: write it as KEY=VALUE.")
        if once and key in values:
            raise InputError(f"{option} {key}: is given twice. Give each key once.")
        quoted = len(value) > 1 and value[0] == value[-1] == '"'
        values[key] = value[1:-1] if quoted else value or None
    return values


def load(
    instance: str, overrides: list[str] | None, model: Path | None = None
) -> "evplan.Instance":
    if "model" in (values := pairs("--set", overrides)):
        raise InputError("--set model: give a model file with --model FILE.")
    loaded = evplan.load(instance, model=model, **values)
    for note in loaded._notes:
        print(f"warning: {note}", file=sys.stderr)
    return loaded


def answer(as_json: bool, document: dict[str, Any], lines: Iterable[str]) -> None:
    print(json.dumps(document, allow_nan=False) if as_json else "\n".join(lines), file=_stdout[-1])


def answering(command: Callable[..., None]) -> Callable[..., None]:
    """Only `answer` reaches standard output. What a model file or Pyomo prints goes to errors."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        _stdout[:] = [sys.stdout]
        try:
            with redirect_stdout(sys.stderr):
                command(**arguments)
        except KeyboardInterrupt as stop:
            message = f"Interrupted. {stop}".strip()  # a study says what it has kept
            print(f"\n{message}", file=sys.stderr)
            if arguments["as_json"]:
                answer(True, {"error": message}, [])
            raise typer.Exit(INTERRUPTED) from None

    return run


def columns(rows: Sequence[Sequence[str]], numbers: bool = False) -> list[str]:
    """Indented rows with their cells lined up; with `numbers`, the last to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for *cells, last in rows:
        padded = [cell.ljust(width) for cell, width in zip(cells, widths, strict=False)]
        lines.append("  " + "  ".join([*padded, last.rjust(widths[-1] if numbers else 0)]))
    return lines


def ensure_room(out: Path | None) -> None:
    """Fail before a study is run, if `show_study` could not write it."""
    if out is not None:
        ensure_writable(out.parent if _is_csv(out) else out)


def _is_csv(out: Path) -> bool:
    return out.suffix.lower() == ".csv"


def show_study(
    found: "evplan.Study", out: Path | None, as_json: bool, *, saved: bool = False
) -> None:
    from evplan.tables import to_csv

    lines = [str(found)]
    if out is not None and _is_csv(out) and not saved:
        write_files(out.parent, {out.name: to_csv(found.table)})
        lines.append(f"Wrote {out}.")
    elif out is not None:
        if not saved:
            found.save(out)
        lines.append(f"Wrote {out / 'report.html'} and {out / found._table_name}.csv.")
    answer(as_json, found.to_dict(), lines)
