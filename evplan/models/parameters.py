"""Between an instance and a model's Params, so that a Param that is changed changes everything."""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from evplan.core import Floats
from evplan.instances import Instance

_T = TypeVar("_T")
_latest: dict[Any, tuple[str, Any]] = {}
_of_model: "WeakKeyDictionary[Any, dict[Any, Any]]" = WeakKeyDictionary()


def derived(kind: Callable[[Any], _T], data: Instance) -> _T:
    """`kind(data)`, reused while the values stay the same. Only the latest of a kind is kept."""
    key, entry = data._fingerprint(), _latest.get(kind)
    if entry is None or entry[0] != key:
        entry = _latest[kind] = key, kind(data.model_copy(deep=True))
    return entry[1]


def once_per_model(m: Any, make: Callable[..., _T], *arguments: Any) -> _T:
    """`make(m, *arguments)`, kept for as long as the model lives.

    `build` and `cuts` use this to share arrays that they derive from the model's Params. The
    result must not refer to `m`, or neither would ever be freed.
    """
    made = _of_model.setdefault(m, {})
    if make not in made:
        made[make] = make(m, *arguments)
    return made[make]


def values_of(param: Any) -> Floats:
    """An indexed Param's values, in the order of its index."""
    values = param.extract_values()
    return np.array([values[index] for index in param.index_set()], dtype=float)
