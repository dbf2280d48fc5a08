"""What the commands share: their options, loading the instance, and printing the answer."""

import inspect
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import evplan
from evplan.core import InputError

# --------------------------------------------------------------------------------------------------
# The arguments and options that several commands share.


def option(metavar: str, text: str | None = None, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


_SET = (
    "Replace a key, or a table with a file. KEY= removes an optional one, and "
    "TABLE.scale.COLUMN=1.3 multiplies a column. Repeatable."
)
_MODEL = "A Python file with rules(m, data) or build(data). It is run."
_SOLVER = "The MILP solver of exact and auto: highs, scip, cbc, cplex, glpk, gurobi or xpress."
_INSTANCE = "A folder, its TOML file or a bundled case; or a model in a .py, .lp, .mps or .nl file."
_SCENARIOS = "A table of scenario, probability, and a column for each key that differs."
_FIRST_STAGE = "The variables that are the same in every scenario."
_RISK = "What to optimise over the scenarios: mean, worst, cvar:0.9 or regret."
_PHASES = "A table of phase, weight and keys, in order of time. For swap-siting, or a number."
_LASTING = "The variables that never fall from one phase to the next."
_PARAM = "A parameter of the method. Repeatable."

InstanceName = Annotated[str, argument("INSTANCE", _INSTANCE)]
Overrides = Annotated[list[str] | None, option("KEY=VALUE", _SET, "--set")]
ModelPath = Annotated[Path | None, option("FILE", _MODEL)]
DataPath = Annotated[Path | None, option("FILE", "A .dat file that fills an AbstractModel.")]
Params = Annotated[list[str] | None, option("K=V", _PARAM, "--param")]
Seed = Annotated[int, option("N", "The seed of every random choice.")]
Solver = Annotated[str | None, option("NAME", _SOLVER, show_default="highs")]
Jobs = Annotated[int | None, option("N", "Local workers.", show_default="one a core")]
Scheduler = Annotated[str | None, option("ADDRESS", "A Dask scheduler, in their place.")]
Json = Annotated[bool, flag("--json", "Print one JSON object and nothing else.")]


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


# --------------------------------------------------------------------------------------------------
# Loading the instance, and printing the answer as text or as JSON.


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
    """Add `--set`, `--model` and `--data`, and pass the command its `instance` already loaded."""

    def run(
        instance: InstanceName,
        overrides: Overrides = None,
        model: ModelPath = None,
        data: DataPath = None,
        **own: Any,
    ) -> Answer:
        return command(instance=load(instance, overrides, model, data), **own)

    return joined(command, run)


def takes_copies(command: Command) -> Command:
    """Add the options for scenarios and phases, and pass the command those given as `joining`."""

    def run(
        scenarios: Annotated[Path | None, option("FILE", _SCENARIOS)] = None,
        first_stage: Annotated[str | None, option("NAMES", _FIRST_STAGE)] = None,
        risk: Annotated[str | None, option("R", _RISK, show_default="mean")] = None,
        phases: Annotated[str | None, option("FILE", _PHASES)] = None,
        lasting: Annotated[str | None, option("NAMES", _LASTING)] = None,
        **own: Any,
    ) -> Answer:
        by_scenario = {"scenarios": scenarios, "first_stage": first_stage, "risk": risk}
        return command(joining=by_scenario | {"phases": phases, "lasting": lasting}, **own)

    return joined(command, run, hide="joining")


def load(
    instance: str, overrides: Overrides, model: Path | None = None, data: Path | None = None
) -> "evplan.Instance":
    if "model" in (values := pairs("--set", overrides)):
        raise InputError("--set model: give a model file with --model FILE.")
    if data is not None:
        if Path(instance).suffix.lower() != ".py":
            raise InputError("--data: is for a .py file whose `model` is an AbstractModel.")
        values["data"] = data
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
