"""What the commands share: loading the instance, and printing the answer as text or as JSON."""

import inspect
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import typer

import evplan
from evplan.cli.options import InstanceName, Json, ModelPath, Overrides, pairs
from evplan.core import InputError

BROKEN, BAD_INPUT, SOLVER_FAILED, INTERRUPTED = 1, 2, 5, 130
EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 3, "no-plan": 4}


class Answer(NamedTuple):
    """What a command returns. `document` is printed with `--json`, and `lines` without."""

    document: dict[str, Any]
    lines: Sequence[str]
    exit_code: int = 0


Command = Callable[..., Answer]


def joined(command: Callable[..., Any], wrapper: Callable[..., Any], *, hide: str = "") -> Any:
    """Give `wrapper` the name, help and options of `command`, followed by its own options.

    Typer reads options from a signature, so the two are merged, less those named in `hide`.
    """
    both = {**inspect.signature(command).parameters, **inspect.signature(wrapper).parameters}
    kept = [p for p in both.values() if p.kind != p.VAR_KEYWORD and p.name not in hide.split()]
    wrapper = wraps(command, assigned=("__name__", "__doc__"))(wrapper)
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in kept])
    vars(wrapper)["__signature__"] = signature
    wrapper.__annotations__ = {p.name: p.annotation for p in kept}
    return wrapper


def printing(command: Command) -> Callable[..., None]:
    """Add `--json`, and print the Answer. What a model file or Pyomo prints goes to stderr."""

    def run(as_json: Json = False, **own: Any) -> None:
        try:
            with redirect_stdout(sys.stderr):
                document, lines, exit_code = command(**own)
        except KeyboardInterrupt as stop:
            message = f"Interrupted. {stop}".strip()  # a study says what it has kept
            print(f"\n{message}", file=sys.stderr)
            document, lines, exit_code = Answer({"error": message}, [], INTERRUPTED)
        if as_json or exit_code != INTERRUPTED:
            text = json.dumps(document, allow_nan=False) if as_json else "\n".join(lines)
            print(text, flush=True)
        raise typer.Exit(exit_code)

    return joined(command, run)


def takes_instance(command: Command) -> Command:
    """Add `--set` and `--model`, and pass the command its `instance` already loaded."""

    def run(
        instance: InstanceName, overrides: Overrides = None, model: ModelPath = None, **own: Any
    ) -> Answer:
        return command(instance=load(instance, overrides, model), **own)

    return joined(command, run)


def load(instance: str, overrides: Overrides, model: Path | None = None) -> "evplan.Instance":
    if "model" in (values := pairs("--set", overrides)):
        raise InputError("--set model: give a model file with --model FILE.")
    loaded = evplan.load(instance, model=model, **values)
    for note in loaded._notes:
        print(f"warning: {note}", file=sys.stderr)
    return loaded


def columns(rows: Sequence[Sequence[str]], numbers: bool = False) -> list[str]:
    """Indented rows with their cells lined up; with `numbers`, the last to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for *cells, last in rows:
        padded = [cell.ljust(width) for cell, width in zip(cells, widths, strict=False)]
        lines.append("  " + "  ".join([*padded, last.rjust(widths[-1] if numbers else 0)]))
    return lines


def sections(tables: Mapping[str, Sequence[Sequence[str]]]) -> list[str]:
    """Each table under its title, with a blank line between them."""
    blocks = (["", title.capitalize(), *columns(rows)] for title, rows in tables.items())
    return [line for block in blocks for line in block][1:]
