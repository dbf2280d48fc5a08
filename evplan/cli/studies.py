"""`study`, `forecast` and `simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import evplan
from evplan.cli.common import (
    InstanceArgument,
    JsonOption,
    ModelOption,
    ParamOption,
    SeedOption,
    SetOption,
    ensure_room,
    load,
    pairs,
    show_study,
)


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="One from `evplan list`.")],
    instance: InstanceArgument,
    time_limit: Annotated[
        float, typer.Option(metavar="S", help="Seconds for all the solves.")
    ] = 60,
    seed: SeedOption = 0,
    param: ParamOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write study.csv, study.json and report.html."),
    ] = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run one of a paper's comparisons on an instance."""
    loaded, params = load(instance, overrides, model), pairs("--param", param)
    ensure_room(out)
    found = evplan.study(name, loaded, time_limit=time_limit, seed=seed, params=params)
    show_study(found, out, as_json)


def forecast(
    name: Annotated[str, typer.Argument(metavar="NAME", help="One from `evplan list`.")],
    seed: SeedOption = 0,
    param: ParamOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A .csv file for the table, or a folder for a report too."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make an input table with one of the papers' forecasting models."""
    show_study(evplan.forecast(name, seed=seed, params=pairs("--param", param)), out, as_json)


def simulate(
    instance: InstanceArgument,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="P",
            show_default="exact",
            help="all-fast, all-slow, random, exact or a heuristic. Repeat it, or use commas.",
        ),
    ] = None,
    notice: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of orders announced.")
    ] = 1,
    lookahead_min: Annotated[
        float, typer.Option(metavar="TAU", help="How far ahead those are seen.")
    ] = 240,
    seed: SeedOption = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write tables and report.html.")
    ] = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a charge-scheme station through its day, an arrival at a time."""
    loaded, names = load(instance, overrides, model), ",".join(policy or ["exact"])
    ensure_room(out)
    print(f"Simulating {names}...")
    show_study(
        evplan.simulate(loaded, names, notice=notice, lookahead_min=lookahead_min, seed=seed),
        out,
        as_json,
    )
