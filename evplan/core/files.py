"""Reading and writing files: clear errors, and nothing half written."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from evplan.core.charsets import encoding_of
from evplan.core.errors import InputError

StrPath = str | os.PathLike[str]

_MOST_TEXT_BYTES = 200_000_000


@contextmanager
def reading(path: Path, most_bytes: int) -> Iterator[None]:
    """Refuse a file that is too large before it is read, and explain one that cannot be read."""
    try:
        if (size := path.stat().st_size) > most_bytes:
            raise InputError(
                f"{path}: {size / 1e6:,.0f} MB is past the limit of {most_bytes / 1e6:,.0f} MB. "
                "Give only the part that is needed."
            )
        if not path.is_file():
            raise InputError(f"{path}: cannot be read (it is not a file).")
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def read_bytes(path: Path) -> bytes:
    """A file's bytes, or an InputError that says why it cannot be read."""
    with reading(path, _MOST_TEXT_BYTES):
        return path.read_bytes()


def read_text(path: Path) -> str:
    """A file's text, in whichever encoding it was saved."""
    with reading(path, _MOST_TEXT_BYTES):
        return path.read_bytes().decode(encoding_of(path))


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which a rename is atomic."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".evplan-") as scratch:
            yield Path(scratch)
    except OSError as error:
        reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"{folder}: cannot write there ({reason}). Choose another folder."
        ) from None


def ensure_writable(folder: Path) -> None:
    """Fail now, and not after a long solve, if the folder cannot take files."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    with _staging(folder):
        pass
    for path in missing:
        with suppress(OSError):
            path.rmdir()


def write_files(folder: Path, files: Mapping[str, str], *, replace: bool = True) -> None:
    """Write every file in full before any takes its name."""
    with _staging(folder) as scratch:
        for name, text in files.items():
            target = folder / name
            if target.is_dir() or (target.exists() and not replace):
                raise InputError(f"{target}: already exists. Choose another folder, or remove it.")
            (scratch / name).write_text(text, encoding="utf-8", newline="")
        for name in files:
            (scratch / name).replace(folder / name)
