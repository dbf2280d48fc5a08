"""Arrays that take a while to derive from an instance, shared by its scorer and its formulation."""

from collections.abc import Callable
from typing import Any, TypeVar

from evplan.instances._schema import Instance

_T = TypeVar("_T")
_latest: dict[Any, tuple[str, Any]] = {}


def derived(kind: Callable[[Any], _T], data: Instance) -> _T:
    """`kind(data)`, reused while the values stay the same. Only the latest of a kind is kept."""
    key, entry = data._fingerprint(), _latest.get(kind)
    if entry is None or entry[0] != key:
        entry = _latest[kind] = key, kind(data.model_copy(deep=True))
    return entry[1]
