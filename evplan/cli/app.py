"""The `evplan` command: its subcommands, and how it reports an error."""

import atexit
import errno
import gc
import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Annotated, Any

import typer

from evplan.cli import importing, instances, solving, studies
from evplan.cli.common import BAD_INPUT, SOLVER_FAILED, printing
from evplan.core import InputError, SolverError
from evplan.core.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 a valid plan; 1 check found a broken constraint; 2 bad input; "
    "3 proven infeasible; 4 no plan within the limits; 5 the solver failed; 130 interrupted.",
)
importers = typer.Typer(no_args_is_help=True, help="Turn an export into a table or an instance.")

app.command()(printing(solving.demo))
app.command("list")(printing(instances.list_all))
app.command()(printing(instances.init))
app.command()(printing(instances.generate))
app.command()(printing(solving.solve))
app.command()(printing(solving.check))
app.command()(printing(solving.describe))
app.command()(printing(solving.export))
app.command()(printing(studies.front))
app.command()(printing(studies.alternatives))
app.command()(printing(studies.compare))
app.command()(printing(studies.sweep))
app.command()(printing(studies.backtest))
app.command()(printing(studies.report))
app.command()(printing(studies.reproduce))
app.command()(printing(studies.study))
app.command()(printing(studies.forecast))
app.command()(printing(studies.simulate))
app.add_typer(importers, name="import")
for kind, importer in importing.COMMANDS.items():
    importers.command(kind)(printing(importer))
importers.command("facility-location")(printing(instances.facility_location))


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
    """Plan EV charging and battery-swap stations, and prove how good each plan is.

    Start with: evplan demo
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the `evplan` command on these arguments, or on `sys.argv`, and exit with its code."""
    if arguments is None:
        arguments = sys.argv[1:]
        # The process is ours. Scanning the libraries' objects would take a fifth of a small solve.
        gc.set_threshold(400_000, 5, 20)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id that the terminal cannot encode
    with redirect_stdout(_outlasting(sys.stdout)), redirect_stderr(_outlasting(sys.stderr)):
        _run(arguments)


def _run(arguments: list[str]) -> None:
    try:
        app(arguments, prog_name="evplan")
    except (InputError, SolverError, OSError) as error:  # the last, such as output to a full disk
        with suppress(OSError):
            print(f"error: {error}".replace("\n", "\n       "), file=sys.stderr)
            if "--json" in arguments:
                print(json.dumps({"error": str(error)}))
        sys.exit(SOLVER_FAILED if isinstance(error, SolverError) else BAD_INPUT)
    except SystemExit as stop:
        usage_error = stop.__context__  # Typer has already shown it
        if stop.code == BAD_INPUT and "--json" in arguments:
            print(json.dumps({"error": getattr(usage_error, "format_message", str)()}))
        raise
    finally:
        _drop_unwritable_output()


def _drop_unwritable_output() -> None:
    """Python would try it again as it exits, and replace our exit code with 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            _discard(stream)


def _discard(stream: Any) -> None:
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def _outlasting(stream: Any) -> Any:
    return None if stream is None else _OutlastingStream(stream)


class _OutlastingStream:
    """A stream whose reader may leave, as `head` does, while the command goes on.

    Typer and rich would exit with 1, which stands for a broken constraint.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's
                raise
            _discard(self._stream)
