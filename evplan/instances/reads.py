"""A record of which keys a model file reads, so that one which it ignores can be named."""

import copy
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

from evplan.instances.instance import Extra, Instance


@dataclass
class Reads:
    """The names that have been read so far, from an instance and from all copies of it."""

    keys: set[str] = field(default_factory=set)
    """Only reads by a user's code count, since evplan's own helpers read every key."""
    extras: set[str] = field(default_factory=set)

    def __deepcopy__(self, _: Any) -> Self:
        return self


def recorded(data: Instance, reads: Reads) -> Instance:
    """A copy of the instance, which notes in `reads` each key that is read from it."""
    own = data.model_copy(deep=True)
    private = {"_reads": reads, "_recorded_extra": _RecordedExtra(own._extra, reads)}
    return _recast(own, _recording(type(data)), private)


class _RecordedExtra(Extra):
    def __init__(self, extra: Extra, reads: Reads) -> None:
        super().__init__(extra)
        self._read = reads.extras

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)

    def __contains__(self, name: Any) -> bool:
        self._read.add(name)
        return super().__contains__(name)

    def __iter__(self) -> Iterator[str]:
        """With this overridden, `dict(extra)` and `**extra` fetch each value by its key."""
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default

    def items(self) -> Any:
        return dict(self).items()

    def values(self) -> Any:
        return dict(self).values()

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        return Extra, (dict(self),)


@cache
def _recording(schema: Any) -> type[Instance]:
    class Recording(schema, defer_build=True):  # type: ignore[call-arg]
        _reads: Any = None
        _recorded_extra: Any = None

        def __getattribute__(self, name: str) -> Any:
            if name[0] != "_" and (reads := _reads_of(self)) is not None:
                reader = sys._getframe(1).f_globals.get("__name__", "")
                if not reader.startswith("evplan."):
                    reads.keys.add(name)
            return super().__getattribute__(name)

        @property
        def extra(self) -> Any:
            plain = super().extra
            return self._recorded_extra if plain is self._extra and self._reads else plain

        def __reduce_ex__(self, protocol: Any) -> Any:
            return copy.copy, (_recast(self, schema, {}),)

    Recording.__name__ = Recording.__qualname__ = schema.__name__
    return Recording


def _reads_of(data: Instance) -> Reads | None:
    """None for an instance that was validated anew from a recorded one, or is still being made."""
    return (getattr(data, "__pydantic_private__", None) or {}).get("_reads")


def _recast(data: Instance, kind: type[Instance], private: dict[str, Any]) -> Instance:
    """The same values in a new object of another class, with more private attributes."""
    state, made = data.__getstate__(), object.__new__(kind)
    given = state["__pydantic_private__"] | private
    state["__pydantic_private__"] = {
        k: v for k, v in given.items() if k in kind.__private_attributes__
    }
    made.__setstate__(state)
    return made
