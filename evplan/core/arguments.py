"""The types of the public functions' arguments, checked against their annotations.

Only the kind of each value is judged here. Its range is for the function to judge.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, wraps
from types import ModuleType, NoneType, UnionType
from typing import (
    Any,
    Literal,
    ParamSpec,
    TypeVar,
    Union,
    Unpack,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from evplan.core.errors import InputError

_P = ParamSpec("_P")
_R = TypeVar("_R")

_LISTS = (Sequence, Iterable)
_NAMES: dict[Any, str] = {
    str: "text",
    Literal: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    os.PathLike: "a path",
    Sequence: "a list",
    Iterable: "a list",
    Mapping: "a dict",
    Callable: "a function",
    ModuleType: "a module",
    NoneType: "None",
}


def checking_types(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make an argument of the wrong type an InputError that names it.

    A value that can stand for the annotated type is converted, such as an array for a Sequence.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            call = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__qualname__}() {error}") from None
        for name, value in call.arguments.items():
            annotation = _annotations(function).get(name, Any)
            if get_origin(annotation) is Unpack:
                call.arguments[name] = _keywords(function, value, *get_args(annotation))
            else:
                call.arguments[name] = _fitted(value, annotation, name)
        return function(*call.args, **call.kwargs)

    return checked


def _keywords(function: Callable[..., Any], given: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    """The keywords that a function takes as `**options: Unpack[kind]`."""
    known = _annotations(kind)
    if unknown := next((name for name in given if name not in known), None):
        raise TypeError(f"{function.__qualname__}() got an unexpected keyword argument '{unknown}'")
    return {name: _fitted(value, known[name], name) for name, value in given.items()}


@cache
def _annotations(function: Callable[..., Any]) -> dict[str, Any]:
    late = {}
    if "figure" in function.__annotations__:  # no module imports matplotlib before it draws
        from matplotlib.figure import FigureBase

        late["Figure"] = FigureBase  # a subfigure will do
    return get_type_hints(function, localns=late)


def _fitted(value: Any, annotation: Any, place: str) -> Any:
    """The value as one of the annotation's types. `place` names it in the error."""
    if annotation is Any:
        return value
    is_union = get_origin(annotation) in (Union, UnionType)
    options = {
        get_origin(each) or each: get_args(each)
        for each in (get_args(annotation) if is_union else [annotation])
    }
    if os.PathLike in options and isinstance(value, str | os.PathLike):
        if not isinstance(path := os.fspath(value), str) or "\0" in path:
            raise InputError(f"{place}: {path!r:.60} cannot be a path.")
        return value
    for kind in options:
        if kind not in (Mapping, *_LISTS):
            with suppress(TypeError, ValueError, OverflowError):
                return _single(value, kind)

    is_collection = _is_collection(value)
    if Mapping in options:
        if (
            is_collection
            and not isinstance(value, Mapping)
            and options.keys() <= {Mapping, NoneType}
        ):
            with suppress(TypeError, ValueError):
                value = dict(value)  # of a Series, or of pairs
        if isinstance(value, Mapping):
            return _mapping(value, *options[Mapping], place=place)
    for kind in _LISTS:
        if kind in options and is_collection:
            (item,) = options[kind]
            return [_fitted(each, item, f"{place}[{n}]") for n, each in enumerate(value)]
    raise InputError(f"{place}: give {_wanted(options)}, not {_shown(value)}.")


def _single(value: Any, kind: Any) -> Any:
    """The value as a `kind` that is no collection, or else a TypeError or a ValueError."""
    if kind in (str, Literal):
        if isinstance(text := os.fspath(value), str):
            return text
    elif kind is bool:
        if isinstance(value, str) and value:
            return TypeAdapter(bool).validate_python(value)  # so that "no" is not true
        if not _is_collection(value) and (not value or hasattr(value, "__float__")):
            return bool(value)
    elif kind in (int, float):
        if not _is_collection(value):
            number = float(value)
            # Whether True is a number, or 2.5 a whole one, the function says in its own words.
            return value if kind is int or isinstance(value, int | np.bool_) else number
    elif isinstance(value, kind):
        return value
    raise TypeError


def _mapping(given: Mapping[Any, Any], key: Any, item: Any, *, place: str) -> Mapping[Any, Any]:
    if key is str:
        for name in given:
            if not isinstance(name, str):
                raise InputError(f"{place}: each key must be text, not {_shown(name)}.")
    if item is Any:
        return given
    return {name: _fitted(each, item, f"{place}[{name!r}]") for name, each in given.items()}


def _is_collection(value: Any) -> bool:
    """Text and a table can be looped over, but nobody means their letters or their headings."""
    if isinstance(value, str | bytes | bytearray | pd.DataFrame):
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def _wanted(kinds: Iterable[Any]) -> str:
    names = [_NAMES.get(kind) or _with_article(kind) for kind in kinds]
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} or {last}" if others else last


def _shown(value: Any) -> str:
    if value is None or isinstance(value, str | bytes | int | float):
        return f"{value!r:.60}"
    return _with_article(type(value))


def _with_article(kind: type) -> str:
    name = kind.__name__.removesuffix("Base")
    return f"an {name}" if name[0] in "AEIOUaeiou" else f"a {name}"
