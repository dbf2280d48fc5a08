"""The `evplan` command. Heavy libraries are imported inside the commands, so that help is quick."""

import io
import json
import sys
from typing import Annotated

import typer

from evplan import __version__
from evplan._errors import InputError
from evplan.cli import _comparing, _importing, _instances, _solving, _studies
from evplan.cli._common import BAD_INPUT, answering

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 a valid plan; 1 check found a broken constraint; 2 bad input; "
    "3 proven infeasible; 4 no plan within the limits; 130 interrupted.",
)
importers = typer.Typer(no_args_is_help=True, help="Turn an export into a table or an instance.")

app.command()(answering(_solving.demo))
app.command("list")(answering(_instances.list_all))
app.command()(answering(_instances.init))
app.command()(answering(_instances.generate))
app.command()(answering(_solving.solve))
app.command()(answering(_solving.check))
app.command()(answering(_solving.export))
app.command()(answering(_comparing.compare))
app.command()(answering(_comparing.sweep))
app.command()(answering(_comparing.report))
app.command()(answering(_comparing.reproduce))
app.command()(answering(_studies.study))
app.command()(answering(_studies.forecast))
app.command()(answering(_studies.simulate))
app.add_typer(importers, name="import")
for importer in ("orders", "swaps", "prices", "pv", "zones", "cells", "roads"):
    importers.command(importer)(answering(getattr(_importing, importer)))
importers.command("facility-location")(answering(_instances.facility_location))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"evplan {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """Plan EV charging and battery-swap stations, with a proven gap on every answer.

    Start with: evplan demo
    """


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id that the terminal cannot encode
    try:
        app(arguments, prog_name="evplan")
    except InputError as error:
        print(f"error: {error}".replace("\n", "\n       "), file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": str(error)}))
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        usage_error = stop.__context__  # Typer has already shown it
        if stop.code == BAD_INPUT and "--json" in arguments:
            print(json.dumps({"error": getattr(usage_error, "format_message", str)()}))
        raise
