"""JSON from a file that nobody vouches for: limits first, then errors that say where."""

import json
import re
from array import array
from collections import Counter
from itertools import accumulate
from pathlib import Path
from typing import Any

from evplan.core.errors import InputError
from evplan.core.files import read_text

_MOST_DEPTH = 64
_MOST_VALUES = 10_000_000
_NOT_MARKS = bytes(set(range(256)) - set(b'"[]{},'))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # +1 and -1, as signed bytes
_BETWEEN = re.compile(r"[ \t\r\n\x1e\ufeff]*")  # 0x1E starts each text of a GeoJSON sequence


def read_json(path: Path) -> Any:
    """A JSON file, in which no key may be repeated."""
    return parse_json(read_text(path), str(path))


def parse_json(text: str, source: str) -> Any:
    """One JSON document. `source` names it in messages."""
    first, *others = json_documents(text, source)
    if others:
        raise InputError(f"{source}: holds {len(others) + 1:,} JSON documents. Give one.")
    return first


def json_documents(text: str, source: str) -> list[Any]:
    """The documents that follow one another in the text: one, or one a line as in JSON Lines."""
    _refuse_past_limits(text, source)
    repeats: dict[int, tuple[dict[str, Any], str, int]] = {}

    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(made := dict(pairs)) < len(pairs):  # `json` would silently keep the last
            repeats[id(made)] = made, *Counter(key for key, _ in pairs).most_common(1)[0]
        return made

    decoder, at = json.JSONDecoder(object_pairs_hook=as_dict), _next_start(text, 0)
    documents: list[Any] = []
    try:
        while at < len(text) or not documents:
            document, end = decoder.raw_decode(text, at)
            documents.append(document)
            at = _next_start(text, end)
    except json.JSONDecodeError as error:
        cut = " The file may be cut short." if error.pos >= len(text.rstrip()) > 0 else ""
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON "
            f"({error.msg}).{cut}"
        ) from None
    except ValueError:
        raise InputError(f"{source}: has a number with thousands of digits.") from None
    if repeats:
        _refuse_repeats(documents if len(documents) > 1 else documents[0], repeats, source)
    return documents


def _next_start(text: str, at: int) -> int:
    return between.end() if (between := _BETWEEN.match(text, at)) else at


def _refuse_past_limits(text: str, source: str) -> None:
    """Count the brackets and commas outside strings, which is far cheaper than parsing."""
    raw = text.encode("utf-8", "replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = b"".join(raw.translate(None, _NOT_MARKS).replace(b'""', b"").split(b'"')[::2])
    if sum(map(marks.count, b",[{")) > _MOST_VALUES or raw.count(b"\n") > 2 * _MOST_VALUES:
        raise InputError(
            f"{source}: is past the limit of {_MOST_VALUES:,} values in JSON. "
            "Give only the part that is needed."
        )
    if max(accumulate(array("b", marks.translate(_STEPS, b","))), default=0) > _MOST_DEPTH:
        raise InputError(
            f"{source}: is nested past the limit of {_MOST_DEPTH} levels in JSON. "
            "Give only the part that is needed."
        )


def _refuse_repeats(node: Any, repeats: dict[int, Any], source: str, *steps: str) -> None:
    if id(node) in repeats:
        _, key, times = repeats[id(node)]
        place = f", at {', '.join(steps)}" if steps else ""
        raise InputError(
            f"{source}: '{key}' is given {times} times in one object{place}. Keep one."
        )
    for key, child in node.items() if isinstance(node, dict) else enumerate(node, start=1):
        if isinstance(child, dict | list):
            step = f"'{key}'" if isinstance(node, dict) else f"record {key}"
            _refuse_repeats(child, repeats, source, *steps, step)
