"""A line on standard error that says what is being done, and for how long it has run.

It needs only the standard library, so it can show before anything is imported or even installed:
the Makefile runs `python ticker.py "What is being done" COMMAND...`.
"""

from __future__ import annotations

import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_LOG_SECONDS = 5.0


@contextmanager
def ticker(first: str) -> Iterator[Callable[[str], None]]:
    """Show `first` at once, and give a function that names each later step.

    On a terminal, a step's line counts the seconds in place. In a log, it is repeated.
    """
    stream, began, step = sys.stderr, time.monotonic(), first
    is_terminal, lock, done = stream.isatty(), threading.Lock(), threading.Event()

    def write(text: str) -> None:
        with lock, suppress(OSError):  # a log on a full disk must not end the work
            stream.write(text)
            stream.flush()

    def show() -> None:
        line = f"{time.monotonic() - began:4.0f} s  {step}"
        write(f"\r{line} " if is_terminal else f"{line}\n")

    def next_step(text: str) -> None:
        nonlocal step
        step = text
        if is_terminal:
            write("\n")
        show()

    def tick() -> None:
        while not done.wait(1.0 if is_terminal else _LOG_SECONDS):
            show()

    show()
    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield next_step
    finally:
        done.set()
        thread.join()
        if is_terminal:
            write("\n")


if __name__ == "__main__":
    try:
        with ticker(sys.argv[1]):
            sys.exit(subprocess.call(sys.argv[2:]))
    except KeyboardInterrupt:
        sys.exit(130)
