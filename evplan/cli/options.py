"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from evplan.core import InputError


def option(metavar: str, text: str | None = None, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


_SET = "Replace a key, or a table with a file. KEY= removes an optional one. Repeatable."
_MODEL = "A Python file with rules(m, data) or build(data). It is run."
_SOLVER = "The MILP solver of exact and auto: highs, scip, cbc, cplex, glpk, gurobi or xpress."
_PARAM = "A parameter of the method. Repeatable."

InstanceName = Annotated[
    str, argument("INSTANCE", "A folder, its TOML file, or a bundled case's name.")
]
Overrides = Annotated[list[str] | None, option("KEY=VALUE", _SET, "--set")]
ModelPath = Annotated[Path | None, option("FILE", _MODEL)]
Params = Annotated[list[str] | None, option("K=V", _PARAM, "--param")]
Seed = Annotated[int, option("N", "The seed of every random choice.")]
Solver = Annotated[str | None, option("NAME", _SOLVER, show_default="highs")]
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
