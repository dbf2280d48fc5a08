"""The base class of a problem's schema, which validates, documents and writes its input."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import tomli_w
from pydantic import ConfigDict, PrivateAttr

from evplan._released import formerly
from evplan.core import InputError, ModelFile, Strict, StrPath, suggest, write_files
from evplan.core.arguments import checking_types
from evplan.tables import Fault, Table, notebook_html, to_csv
from evplan.tables.coordinates import KM, projected

FORMAT = 1


class Extra(dict[str, Any]):
    """A modeller's own keys and tables. `data.extra.peak_price` reads one."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            hint = f" {suggest(name, self)}" if self else ""
            raise AttributeError(
                f"the instance has no extra.{name}. Add it under [extra] in instance.toml, or give "
                f"--set extra.{name}=VALUE.{hint}"
            )
        return self[name]


@formerly(doubts="plausibility_checks")
class Instance(Strict):
    """One problem's validated input. Its keys are attributes, and its tables are DataFrames."""

    problem: ClassVar[str]

    _name: str = PrivateAttr("instance")
    _about: str = PrivateAttr("")  # where the values come from: the TOML file's opening comment
    _model: ModelFile | None = PrivateAttr(None)
    _copies: Any = PrivateAttr(None)  # its scenarios or phases, as `Copies`
    _notes: tuple[str, ...] = PrivateAttr(())
    _check_notes: tuple[str, ...] = PrivateAttr(())  # those that every load works out afresh
    _extra: Extra = PrivateAttr(default_factory=Extra)
    # Where the tables were read, and with what settings, for a later override of their files.
    _folder: Path = PrivateAttr(default_factory=Path)
    _files: dict[str, Any] = PrivateAttr(default_factory=dict)
    _clocked: frozenset[str] = PrivateAttr(frozenset())  # tables whose minutes were times of day
    _digest: str | None = PrivateAttr(None)  # see `digest_of`

    @property
    def extra(self) -> Any:
        """The keys and tables under `[extra]`, as attributes."""
        return (self.model_extra or {}).get("extra", self._extra)

    @checking_types
    def save(self, folder: StrPath) -> None:
        """Write `instance.toml`, every key commented, and its tables. Nothing is overwritten."""

        write_instance(self, folder)

    @classmethod
    def _tables(cls) -> dict[str, Table]:
        fields = cls.model_fields.items()
        return {key: m for key, field in fields for m in field.metadata if isinstance(m, Table)}

    def cross_checks(self) -> Iterator[Fault]:
        """Override this to yield a Fault for each conflict across keys, columns or tables."""
        return iter(())

    def plausibility_checks(self) -> Iterator[Fault]:
        """Override this to yield a Fault for each value that is possible but implausible.

        It is called once `cross_checks` has passed, and each becomes a warning.
        """
        return iter(())

    def phase_table(self, count: int) -> tuple[pd.DataFrame, str]:
        """Override this to make the table of `--phases 3`, and a note on what that assumes."""
        raise InputError(
            f"phases: {self.problem} has no years to split into {count} phases. Give a table with "
            "a column `phase`, and a column for each key that changes."
        )

    def _blaming_the_file(self) -> AbstractContextManager[None]:
        """An error that passes through the model file's code then names its line."""
        return self._model.blamed() if self._model else nullcontext()

    def _fingerprint(self) -> str:
        """A hash of the values, whatever files they came from."""
        values = {key: value for key, value in self if value is not None}
        values |= {"extra": self._extra} if self._extra else {}
        if copies := self._copies:
            values["copies"] = [copies.settings(), [r.instance._fingerprint() for r in copies.rows]]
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


class FreeInstance(Instance):
    """An instance with no schema: each key is an attribute, and each table a DataFrame."""

    model_config: ClassVar[ConfigDict] = {**Instance.model_config, "extra": "allow"}

    problem: str  # type: ignore[misc]
    """The problem's name."""


# --------------------------------------------------------------------------------------------------
# A solve validates its instance again, in case a table was edited. For a million rows that takes
# ten seconds, so a large instance carries a hash of what was validated.


_MANY_ROWS = 20_000


def digest_of(instance: Instance) -> str | None:
    """A quick hash of the values. None if there are so few that validating them is quick too."""
    given = instance._given()
    if sum(len(each) for each in given.values() if isinstance(each, pd.DataFrame)) < _MANY_ROWS:
        return None
    digest = hashlib.sha256()
    for key, value in given.items():
        if isinstance(value, pd.DataFrame):
            digest.update(repr((key, list(value.dtypes.items()))).encode())
            try:
                digest.update(pd.util.hash_pandas_object(value).to_numpy().tobytes())
            except (TypeError, ValueError):  # a cell holds something odd, which validation names
                return None
        else:
            digest.update(repr((key, value)).encode())
    return digest.hexdigest()


def copy_if_unchanged(instance: object) -> Instance | None:
    """A copy with tables of its own, if this is a large instance that is as it was validated."""
    if not isinstance(instance, Instance) or instance._digest is None:
        return None
    if instance._digest != digest_of(instance):
        return None
    tables = {key: value.copy() for key, value in instance if isinstance(value, pd.DataFrame)}
    return instance.model_copy(update=tables)


# --------------------------------------------------------------------------------------------------
# Writing an instance as a folder, with a comment on every key and column.


def write_instance(instance: Instance, folder: StrPath, others: Mapping[str, str] = {}) -> None:
    """Write `instance.toml`, its tables, and the texts in `others`. Nothing is overwritten."""
    lines = [f"# {line}".rstrip() for line in instance._about.splitlines()]
    if lines:
        lines.append("")
    lines += [
        f"format = {FORMAT}  # The version of this file's layout.",
        f'problem = "{instance.problem}"  # `evplan list` names the problems.',
    ]
    files, tables, fields = dict(others), instance._tables(), type(instance).model_fields
    derived = projected(dict(instance)) if tables else {}
    if not all((getattr(instance, key)[KM] == km).all(axis=None) for key, km in derived.items()):
        derived = {}
    keys = [each for each in instance if each[0] != "problem"]
    for key, value in sorted(keys, key=lambda each: isinstance(each[1], dict)):  # [sections] last
        lines += ["", f"# {fields[key].description}"] if key in fields else []
        if key in tables:
            lines += _column_help(tables[key])
        if value is None:
            lines.append(f'# {key} = "{key}.csv"' if key in tables else f"# {key} =")
            continue
        if isinstance(value, pd.DataFrame):
            value = value.drop(columns=KM if key in derived else [])  # so edits of lon count
            files[f"{key}.csv"] = to_csv(value.dropna(axis="columns", how="all"))
            value = f"{key}.csv"
        elif isinstance(value, float) and value.is_integer():
            value = int(value)
        lines.append(tomli_w.dumps({key: value}).rstrip())
    own = {k: v for k, v in instance._extra.items() if isinstance(v, pd.DataFrame)}
    files |= {f"extra-{name}.csv": to_csv(table) for name, table in own.items()}
    extra = instance._extra | {name: f"extra-{name}.csv" for name in own}
    lines += ["", "# Keys and tables of your own, which a model file reads as data.extra.NAME."]
    lines.append(tomli_w.dumps({"extra": extra}).rstrip() if extra else "# [extra]")
    files["instance.toml"] = "\n".join(lines) + "\n"
    write_files(Path(folder), files, replace=False)


def _column_help(table: Table) -> list[str]:
    return [
        f"#   {name}{'' if field.is_required() else ' (optional)'}: {field.description}"
        for name, field in table.row.model_fields.items()
    ]
