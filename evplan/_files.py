"""Reading and writing files: clear errors, and nothing half written."""

import codecs
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from evplan._errors import InputError

StrPath = str | os.PathLike[str]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def read_text(path: Path) -> str:
    """Text in UTF-8, or in UTF-16 where a byte-order mark says so."""
    raw = read_bytes(path)
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if marked else "utf-8-sig")
        line = text.count("\n", 0, text.index("\0")) + 1 if "\0" in text else 0
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    if line:
        raise InputError(
            f"{path}, line {line}: not UTF-8 text. Save it as UTF-8 ('CSV UTF-8' in Excel)."
        )
    return text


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
