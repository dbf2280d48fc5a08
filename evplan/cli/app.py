"""The `evplan` command. Heavy libraries are imported inside the commands, so that help is quick."""

import io
import json
import sys
from typing import Annotated

import typer

from evplan.cli import comparing, importing, instances, solving, studies
from evplan.cli.common import BAD_INPUT, answering
from evplan.core import InputError
from evplan.core.version import __version__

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

app.command()(answering(solving.demo))
app.command("list")(answering(instances.list_all))
app.command()(answering(instances.init))
app.command()(answering(instances.generate))
app.command()(answering(solving.solve))
app.command()(answering(solving.check))
app.command()(answering(solving.describe))
app.command()(answering(solving.export))
app.command()(answering(comparing.compare))
app.command()(answering(comparing.sweep))
app.command()(answering(comparing.report))
app.command()(answering(comparing.reproduce))
app.command()(answering(studies.study))
app.command()(answering(studies.forecast))
app.command()(answering(studies.simulate))
app.add_typer(importers, name="import")
for importer in ("orders", "swaps", "prices", "pv", "zones", "cells", "roads"):
    importers.command(importer)(answering(getattr(importing, importer)))
importers.command("facility-location")(answering(instances.facility_location))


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
