"""The base class of a problem's schema, which validates, documents and writes its input."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from pydantic import PrivateAttr

from evplan.core import ModelFile, Strict, StrPath, suggest
from evplan.core.arguments import checking_types
from evplan.tables import Fault, Table, notebook_html

FORMAT = 1


class Extra(dict[str, Any]):
    """A modeller's own keys and tables. `data.extra.peak_price` reads one."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(
                f"the instance has no extra.{name}. Add it under [extra] in instance.toml, or give "
                f"--set extra.{name}=VALUE.{f' {suggest(name, self)}' * bool(self)}"
            )
        return self[name]


class Instance(Strict):
    """One problem's validated input. Its keys are attributes, and its tables are DataFrames."""

    problem: ClassVar[str]

    _name: str = PrivateAttr("instance")
    _about: str = PrivateAttr("")  # where the values come from: the TOML file's opening comment
    _model: ModelFile | None = PrivateAttr(None)
    _notes: tuple[str, ...] = PrivateAttr(())
    _check_notes: tuple[str, ...] = PrivateAttr(())  # those that every load works out afresh
    _extra: Extra = PrivateAttr(default_factory=Extra)
    # Where the tables were read, and with what settings, for a later override of their files.
    _folder: Path = PrivateAttr(default_factory=Path)
    _files: dict[str, Any] = PrivateAttr(default_factory=dict)
    _clocked: frozenset[str] = PrivateAttr(frozenset())  # tables whose minutes were times of day
    _digest: str | None = PrivateAttr(None)  # see unchanged.py

    @property
    def extra(self) -> Any:
        """The keys and tables under `[extra]`, as attributes."""
        return (self.model_extra or {}).get("extra", self._extra)

    @checking_types
    def save(self, folder: StrPath) -> None:
        """Write `instance.toml`, every key commented, and its tables. Nothing is overwritten."""
        from evplan.instances.writer import write_instance

        write_instance(self, folder)

    @classmethod
    def _tables(cls) -> dict[str, Table]:
        fields = cls.model_fields.items()
        return {key: m for key, field in fields for m in field.metadata if isinstance(m, Table)}

    def cross_checks(self) -> Iterator[Fault]:
        """Override this to yield a Fault for each conflict across keys, columns or tables."""
        return iter(())

    def doubts(self) -> Iterator[Fault]:
        """Override this to yield a Fault for each value that is possible but implausible.

        It is called once `cross_checks` has passed, and each becomes a warning.
        """
        return iter(())

    def _blaming_the_file(self) -> AbstractContextManager[None]:
        """An error that passes through the model file's code then names its line."""
        return self._model.blamed() if self._model else nullcontext()

    def _fingerprint(self) -> str:
        """A hash of the values, whatever files they came from."""
        values = {key: value for key, value in self if value is not None}
        values |= {"extra": self._extra} if self._extra else {}
        text = json.dumps([self.problem, values], sort_keys=True, default=_as_text)
        return f"sha256:{hashlib.sha256(text.encode()).hexdigest()}"

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A worker must run the model file before it can find a schema that the file defines."""
        if self._model and self._model.get(type(self).__name__) is type(self):
            return _blank, (self._model, type(self).__name__), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self._fingerprint() == other._fingerprint()

    def _given(self) -> dict[str, Any]:
        """The keys and tables that have a value, with the modeller's own."""
        pairs = [*self, *((f"extra.{key}", value) for key, value in self._extra.items())]
        return {key: value for key, value in pairs if value is not None}

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for key, value in self._given().items():
            yield key, f"{len(value)} rows" if isinstance(value, pd.DataFrame) else value

    def _repr_html_(self) -> str:
        given = self._given()
        tables = {key: value for key, value in given.items() if isinstance(value, pd.DataFrame)}
        keys = {key: value for key, value in given.items() if key not in tables}
        model = f"Model: {self._model.path}" if self._model else ""
        return notebook_html(
            f"{self._name} ({self.problem})",
            [self._about, model, *self._notes],
            keys=keys,
            folded=tables,
        )


def _as_text(value: Any) -> str:
    """A table, or a date from a TOML file."""
    is_table = isinstance(value, pd.DataFrame)
    return value.to_csv(index=False, lineterminator="\n") if is_table else str(value)


def _blank(file: ModelFile, name: str) -> Any:
    return object.__new__(file.get(name))
