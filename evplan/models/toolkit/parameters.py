"""Between an instance and a model's Params, so that a Param that is changed changes everything."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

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


def param_values(m: Any, name: str) -> dict[Any, Any]:
    """A Param's values by index, with None for infinity. Empty if the model has no such Param."""
    from pyomo.environ import Param

    if not isinstance(param := m.component(name), Param):
        return {}
    return _values(param)


def _values(param: Any) -> dict[Any, Any]:
    values = param.extract_values() if param.is_indexed() else {None: param(exception=False)}
    return {index: None if x == math.inf else x for index, x in values.items()}


def params_of_keys(m: Any, data: Instance, **renamed: str) -> dict[str, Any]:
    """The Param of each key that has one. `renamed` has the Params not named as their key."""
    from pyomo.environ import Param

    found = {key: m.component(renamed.get(key, key)) for key in type(data).model_fields}
    return {key: each for key, each in found.items() if isinstance(each, Param)}


def changed_keys(data: Instance, params: Mapping[str, Any]) -> dict[str, Any]:
    """The keys to which these scalar Params give another value than the instance has."""
    given = {key: _values(each)[None] for key, each in params.items() if not each.is_indexed()}
    plain = {k: v for k, v in given.items() if not isinstance(getattr(data, k), pd.DataFrame)}
    return {key: value for key, value in plain.items() if value != getattr(data, key)}


def edited_keys(m: Any, data: Instance, **renamed: str) -> dict[str, Any]:
    """The `changed_keys` of a model that someone has edited, whose Params are found by name."""
    return changed_keys(data, params_of_keys(m, data, **renamed))


def edited_table(
    data: Instance, key: str, index: Iterable[Any], **columns: Mapping[Any, Any]
) -> dict[str, pd.DataFrame]:
    """The table under `key`, if any of these columns differs from it. `index` has the rows' ids."""
    table, ids, changed = getattr(data, key), list(index), {}
    for name, values in columns.items():
        given = [None if pd.isna(each) else each for each in table.get(name, [None] * len(ids))]
        edited = [values.get(row, each) for row, each in zip(ids, given, strict=True)]
        if edited != given:
            changed[name] = edited
    return {key: table.assign(**changed)} if changed else {}
