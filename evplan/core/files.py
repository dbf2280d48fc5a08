"""Reading and writing files: clear errors, a text's encoding, and nothing half written."""

import codecs
import os
import re
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from evplan.core.errors import InputError

StrPath = str | os.PathLike[str]

_MOST_TEXT_BYTES = 200_000_000
_NOT_IN_NAMES = '/\\:*?"<>|' if os.name == "nt" else "/"
_LOCK_FILE = ".evplan-lock"
_MOST_WAIT_SECONDS = 120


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


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text, in the given encoding or else in whichever it was saved."""
    with reading(path, _MOST_TEXT_BYTES):
        return path.read_bytes().decode(encoding_of(path, encoding))


def file_name(text: str) -> str:
    """`text`, with `%` and the code of any character that this system's file names cannot hold."""

    def kept(character: str) -> str:
        with suppress(UnicodeEncodeError):
            if os.fsencode(character) and character not in _NOT_IN_NAMES:
                return character
        return f"%{ord(character):02X}"

    return "".join(map(kept, text))


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    """Explain a folder that cannot be written to."""
    try:
        yield
    except (OSError, UnicodeEncodeError) as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, FileExistsError):
            reason = "a file has that name"
        raise InputError(
            f"{folder}: cannot write there ({reason}). Choose another folder."
        ) from None


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which a rename is atomic."""
    # Not tempfile's: where Windows denies a folder, that tries two billion other names.
    scratch = folder / f".evplan-{os.urandom(6).hex()}"
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        scratch.mkdir()
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def ensure_writable(folder: Path) -> None:
    """Fail now, and not after a long solve, if the folder cannot take files."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with _staging(folder) as scratch:
            (scratch / "trial").write_bytes(bytes(1))  # a full disk may still take a folder
    finally:
        for path in missing:
            with suppress(OSError, UnicodeEncodeError):
                path.rmdir()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Take turns with other processes that read a file of the folder and then rewrite it.

    The system releases the lock when its process ends, however it ends, and no file stays behind.
    """
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + _MOST_WAIT_SECONDS
    with ExitStack() as held:
        while not _try_lock(folder, held):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{folder}: another program has held its lock for {_MOST_WAIT_SECONDS} "
                    "seconds, so no file was changed. Try again when it has finished. "
                    f"If none is running, remove any file {_LOCK_FILE} there."
                )
            time.sleep(0.05)
        yield


def _try_lock(folder: Path, held: ExitStack) -> bool:
    """False if another process has the lock. Otherwise it lasts until `held` is closed."""
    if sys.platform == "win32":
        try:  # Windows cannot lock a folder, but it removes a temporary file when that is closed
            handle = os.open(folder / _LOCK_FILE, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except OSError:
            ensure_writable(folder)  # a file that is being removed is also "access denied"
            return False
        held.callback(os.close, handle)
    else:
        import fcntl

        with ExitStack() as opened:
            try:
                opened.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            except OSError:  # some network drives have no locks, and must still take files
                return True
            held.push(opened.pop_all())
    return True


def write_files(
    folder: Path, files: Mapping[str, str], *, replace: bool = True, stale: Iterable[str] = ()
) -> None:
    """Write the files and remove any that are named in `stale`, or else change nothing."""
    with _staging(folder) as scratch:
        for name, text in files.items():
            target = folder / name
            if target.is_dir() or (target.exists() and not replace):
                raise InputError(f"{target}: already exists. Choose another folder, or remove it.")
            # A name from a path that is not valid Unicode is the only text that UTF-8 lacks.
            (scratch / name).write_text(text, "utf-8", errors="backslashreplace", newline="")
        older = [name for name in dict.fromkeys((*files, *stale)) if (folder / name).is_file()]
        if len({*files, *older}) == 1 and files:  # one rename is atomic as it is
            older = []
        # Every older file leaves before a new one comes, so not even a crash can mix the two.
        (aside := folder / f"{scratch.name}-older").mkdir()
        moves = [(folder / name, aside / name) for name in older]
        try:
            _move_all(folder, moves + [(scratch / name, folder / name) for name in files])
            shutil.rmtree(aside, ignore_errors=True)
        finally:
            with suppress(OSError):  # it stays if it has files that could not be put back
                aside.rmdir()


def _move_all(folder: Path, moves: list[tuple[Path, Path]]) -> None:
    """Rename each file, or undo it all, as when Windows locks one that a spreadsheet has open."""
    for count, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except BaseException as error:
            for back, moved in reversed(moves[: count + 1]):
                if not os.path.lexists(back):
                    moved.replace(back)
            if isinstance(error, PermissionError):
                raise InputError(
                    f"{folder / source.name}: cannot be replaced ({error.strerror}), so no file "
                    "was changed. Close any program that has it open, or choose another folder."
                ) from None
            raise


# --------------------------------------------------------------------------------------------------
# Which encoding a text file was saved in.


_CHUNK = 2**22
_HIGH_RUN = re.compile(rb"([a-z]?)([\x80-\xff]+)(?=([a-z]?))")


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            yield chunk


def encoding_of(path: Path, given: str | None = None) -> str:
    """The first likely encoding in which the whole file is text."""
    for encoding in [given] if given else _likely(path):
        if _is_text(path, encoding):
            return "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
    tried = given or "UTF-8, UTF-16, GBK or Windows-1252"
    raise InputError(f"{path}: not text in {tried}. Save it as UTF-8 ('CSV UTF-8' in Excel).")


def _likely(path: Path) -> Iterator[str]:
    start = next(chunks(path), b"")[:4096]
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        yield "utf-16"
    elif start.startswith(codecs.BOM_UTF8):
        yield "utf-8"
    elif start.count(0) > len(start) / 4:
        yield "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    else:
        yield "utf-8"
        sample = next((chunk for chunk in chunks(path) if not chunk.isascii()), b"")
        yield from ("gb18030", "cp1252") if _looks_chinese(sample) else ("cp1252", "gb18030")


def _looks_chinese(sample: bytes) -> bool:
    """GBK has runs of high bytes, in pairs. Western text has one or two, inside a word."""
    chinese = western = 0
    for before, run, after in _HIGH_RUN.findall(sample):
        if len(run) == 1 or (len(run) == 2 and (before or after)):
            western += len(run)
        else:
            chinese += len(run)
    return chinese > western


def _is_text(path: Path, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        return not any("\0" in decoder.decode(c) for c in chunks(path)) and (
            "\0" not in decoder.decode(b"", final=True)
        )
    except UnicodeError:
        return False
