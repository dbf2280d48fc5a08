"""`compare`, `sweep`, `report` and `reproduce`."""

from pathlib import Path
from typing import Annotated, Any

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
from evplan.core import InputError

_Seconds = Annotated[float | None, typer.Option(metavar="S", help="Seconds for each run.")]
_Evaluations = Annotated[
    int | None, typer.Option(metavar="N", help="Plans that each search may score.")
]
_Jobs = Annotated[
    int | None, typer.Option(metavar="N", show_default="one a core", help="Local workers.")
]
_Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in their place.")
]
_Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write rows and a report, and resume from them.")
]


def compare(
    instances: Annotated[
        list[str], typer.Argument(metavar="INSTANCE...", help="Or a problem, with --sizes.")
    ],
    methods: Annotated[
        str | None, typer.Option(metavar="A,B", show_default="the paper's, and ga")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs of each method.")] = 5,
    time_limit: _Seconds = None,
    evaluations: _Evaluations = None,
    param: ParamOption = None,
    sizes: Annotated[
        str | None, typer.Option(metavar="N,N", help="Generate the problem at these sizes.")
    ] = None,
    target: Annotated[
        float, typer.Option(metavar="G", help="How near the best plan a success is.")
    ] = 0.01,
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
    out: _Out = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare methods on an equal budget (10 s a run by default), beside exact."""
    if sizes and overrides:
        raise InputError(
            "--set does not go with --sizes. Generate the instances, and compare those."
        )
    counts: Any = sizes.split(",") if sizes else None
    found = evplan.compare(
        instances if sizes else [load(each, overrides, model) for each in instances],
        methods,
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
    )
    show_study(found, out, as_json, saved=True)


def sweep(
    instance: InstanceArgument,
    over: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2", help="A key's values. An empty one removes the key. Once or twice."
        ),
    ],
    method: Annotated[str, typer.Option(metavar="NAME")] = "auto",
    time_limit: _Seconds = None,
    gap: Annotated[
        float, typer.Option(metavar="G", help="Stop each run at this proven gap.")
    ] = 0.0,
    evaluations: _Evaluations = None,
    seed: SeedOption = 0,
    param: ParamOption = None,
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
    out: _Out = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve an instance over the values of one or two keys."""
    values = {
        key: [v.strip() or None for v in text.split(",")] if text else []
        for key, text in pairs("--over", over, once=True).items()
    }
    found = evplan.sweep(
        load(instance, overrides, model),
        values,
        method,
        time_limit=time_limit,
        gap=gap,
        evaluations=evaluations,
        seed=seed,
        params=pairs("--param", param),
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        progress=True,
    )
    show_study(found, out, as_json, saved=True)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A saved comparison or sweep.")],
    as_json: JsonOption = False,
) -> None:
    """Draw a study's report again from its saved rows."""
    show_study(evplan.redraw(folder), folder, as_json, saved=True)


def reproduce(
    paper: Annotated[
        str, typer.Argument(metavar="PAPER", help="Such as wu-2017; see `evplan list`.")
    ],
    full: Annotated[
        bool, typer.Option("--full", help="The paper's sizes, and more seeds.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the table and a report.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Set a paper's claims beside our figures and the exact answers."""
    ensure_room(out)
    show_study(evplan.reproduce(paper, full=full, progress=True), out, as_json)
