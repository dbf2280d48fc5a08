"""The live line on standard error: best plan, bound and gap."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from evplan.core import Run
from evplan.models import Problem
from evplan.report.words import number, percent

_LOG_SECONDS = 2.0


def _line(run: Run[Problem], state: Callable[[], str] | None) -> str:
    now = run.now()
    own = f"best {number(now.objective)}  bound {number(now.bound)}  gap {percent(now.gap)}"
    phase = "stopping" if run.interrupted else run.phase
    return f"{now.seconds:5.1f} s  {state() if state else own}  {phase}"


def live_progress(
    run: Run[Problem], state: Callable[[], str] | None = None
) -> AbstractContextManager[object]:
    """Redraw one line on a terminal. In a log, add a line every few seconds and one at the end.

    `state` gives words to show in place of the best plan and the bound.
    """
    if not (sys.stderr and sys.stderr.isatty()) and "ipykernel" not in sys.modules:
        return _logged(run, state)
    from rich.console import Console  # a script's short solve is spared this import
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        return _logged(run, state)
    return Live(
        get_renderable=lambda: Text(_line(run, state), no_wrap=True, overflow="ellipsis"),
        console=console,
        refresh_per_second=5,
        transient=True,
        redirect_stdout=False,
    )


@contextmanager
def _logged(run: Run[Problem], state: Callable[[], str] | None) -> Iterator[None]:
    done = threading.Event()

    def show() -> None:
        with suppress(OSError):  # a log on a full disk must not cost the plan
            print(_line(run, state), file=sys.stderr, flush=True)

    def log() -> None:
        while not done.wait(max(_LOG_SECONDS, run.seconds / 5)):
            show()

    thread = threading.Thread(target=log, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        run.phase = "done"
        show()
