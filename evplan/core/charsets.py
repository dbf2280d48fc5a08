"""Which encoding a text file was saved in."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from evplan.core.errors import InputError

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
