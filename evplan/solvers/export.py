"""A model as LP or MPS text, with names that a person can read."""

import re
import tempfile
from pathlib import Path
from typing import Any

_LONGEST_NAME = 200


class _Names:
    """`use(7,ultra_fast)`. Ids that differ only in characters that LP forbids get a number."""

    def __init__(self) -> None:
        self._times: dict[str, int] = {}

    def __call__(self, item: Any) -> str:
        name = str(item.parent_component().local_name)
        if (index := item.index()) is not None:
            parts = index if isinstance(index, tuple) else (index,)
            inside = ",".join(re.sub(r"[^A-Za-z0-9_.]", _replacement, str(part)) for part in parts)
            name += f"({inside[:_LONGEST_NAME]})"
        self._times[name] = times = self._times.get(name, 0) + 1
        return name if times == 1 else f"{name}#{times}"


def _replacement(match: re.Match[str]) -> str:
    return "_" if match[0].isascii() else f"u{ord(match[0]):04x}"


def model_text(model: Any, suffix: str) -> str:
    """A Pyomo model as the text of an `.lp` or an `.mps` file."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "model" + suffix)
        model.write(str(path), io_options={"labeler": _Names()}, int_marker=suffix == ".mps")
        return path.read_text()
