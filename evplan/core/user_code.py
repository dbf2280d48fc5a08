"""A modeller's Python file, whose errors point to its own lines."""

import hashlib
import logging
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from evplan.core.errors import InputError
from evplan.core.files import read_text

_FUNCTIONS = ("rules", "build", "PARTS")


@dataclass(frozen=True)
class ModelFile:
    """A model file. It keeps the text, so that a later edit cannot change an earlier result."""

    path: str
    source: str

    @classmethod
    def read(cls, path: Path) -> "ModelFile":
        """Read and run the file."""
        file = cls(str(path), read_text(path))
        if not any(file.get(name) for name in _FUNCTIONS):
            raise InputError(f"{path}: defines neither rules(m, data) nor build(data). Add one.")
        if not file.function("build") and file.function("cuts"):
            raise InputError(f"{path}: cuts(m, data) needs a build(data) beside it.")
        return file

    def get(self, name: str) -> Any:
        """What the file defines under this name, or None."""
        return vars(_executed(self)).get(name)

    def function(self, name: str) -> Callable[..., Any] | None:
        """A function of the file, whose errors name their line. None if it has no such function."""
        if (function := self.get(name)) is None:
            return None

        def call(*arguments: Any) -> Any:
            with self.blamed(f"{name}()"):
                result = function(*arguments)
            return self._guarded(result, name) if isinstance(result, Iterator) else result

        return call

    def _guarded(self, items: Iterator[Any], name: str) -> Iterator[Any]:
        with self.blamed(f"{name}()"):
            yield from items

    def fingerprint(self) -> str:
        """A hash of the text."""
        return f"sha256:{hashlib.sha256(self.source.encode()).hexdigest()}"

    def place(self, line: int | None) -> str:
        """The path and the line, for a message."""
        return f"{self.path}, line {line}" if line else self.path

    def line_of(self, name: str) -> int | None:
        """Where a name first stands as code, for faults found after the file has run."""
        for number, line in enumerate(self.source.splitlines(), start=1):
            words = line.partition("#")[0].replace("(", " ").replace("=", " ").split()
            if any(word.rpartition(".")[2] == name for word in words):
                return number
        return None

    def fault(self, name: str, message: str) -> InputError:
        """An error that points to the first line with this name in it."""
        return InputError(f"{self.place(self.line_of(name))}: {message}")

    @contextmanager
    def blamed(self, doing: str | None = None) -> Iterator[None]:
        """Turn an error of the file's into an InputError with its line, and no traceback.

        Without `doing`, an error counts as the file's only if it passed through the file's code.
        """

        def quiet(record: logging.LogRecord) -> bool:
            return record.levelno < logging.ERROR  # Pyomo would say it a second time

        log = logging.getLogger("pyomo.core")
        log.addFilter(quiet)
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) and str(error).startswith(self.path):
                raise
            lines = [
                f.lineno
                for f in traceback.extract_tb(error.__traceback__)
                if f.filename == self.path
            ]
            if not lines and doing is None:
                raise
            line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
            text = error.msg if isinstance(error, SyntaxError) else str(error).strip('"')
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            code = (
                "".join(f"\n  {x.strip()}" for x in self.source.splitlines()[line - 1 : line])
                if line
                else ""
            )
            where = self.place(line) if line else f"{self.path}, in {doing}"
            raise InputError(f"{where}: {kind}{text}{code}") from error
        finally:
            log.removeFilter(quiet)


@lru_cache(maxsize=16)
def _executed(file: ModelFile) -> ModuleType:
    """A real module, since dataclasses, Pydantic and pickle look a class up by its module."""
    name = "evplan_model_" + hashlib.sha256(f"{file.path}\n{file.source}".encode()).hexdigest()[:16]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = file.path
    with file.blamed("its text"):
        exec(compile(file.source, file.path, "exec", dont_inherit=True), vars(module))
    return module
