"""What a problem's input is declared with. One declaration validates, documents and writes it."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr

from evplan._files import StrPath
from evplan.instances._model_file import ModelFile

FORMAT = 1
_LARGEST = 10**15  # past this a float no longer holds every whole number


def as_id(value: Any) -> Any:
    """Ids are text, but DataFrames and JSON hand us 7 or 7.0 for '7'."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        return value.strip() if isinstance(value, str) else value
    return str(int(value)) if float(value).is_integer() else str(value)


def _as_number(value: Any) -> Any:
    """Pydantic would read `true` as 1."""
    return str(value).lower() if isinstance(value, bool | np.bool_) else value


def as_list(value: Any) -> Any:
    """`--set` gives a list as text, with or without brackets and quotes."""
    if not isinstance(value, str):
        return value
    return [item.strip(" \"'") for item in value.strip("[] ").split(",") if item.strip()]


Id = Annotated[str, Field(min_length=1), BeforeValidator(as_id)]
Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST), BeforeValidator(_as_number)]
Amount = Annotated[float, Field(ge=0, le=_LARGEST), BeforeValidator(_as_number)]
Positive = Annotated[float, Field(gt=0, le=_LARGEST), BeforeValidator(_as_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_as_number)]
Whole = Annotated[int, Field(ge=-_LARGEST, le=_LARGEST), BeforeValidator(_as_number)]
Count = Annotated[int, Field(ge=0, le=_LARGEST), BeforeValidator(_as_number)]


class Strict(BaseModel):
    """Fields that refuse unknown names, NaN and infinity. A field's docstring is its help."""

    model_config = ConfigDict(
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
    )


@dataclass(frozen=True)
class Table:
    """Marks a key as a table: the schema of a row, and the columns that identify one."""

    row: type[Strict]
    key: tuple[str, ...]
    located: bool = False  # may have lon and lat
    matrix: bool = False  # may have its first key down the side, and its second along the top
    timed: bool = False  # its rows follow one another in time


@dataclass(frozen=True)
class Fault:
    """A conflict between fields that are each valid alone. The loader adds the file and row."""

    table: str | None
    position: int | None
    column: str
    message: str

    @classmethod
    def of_key(cls, key: str, message: str) -> "Fault":
        return cls(None, None, key, message)


class Instance(Strict):
    """One problem's validated input. Its keys are attributes, and its tables are DataFrames."""

    problem: ClassVar[str]

    _name: str = PrivateAttr("instance")
    _about: str = PrivateAttr("")  # where the values come from: the TOML file's opening comment
    _model: ModelFile | None = PrivateAttr(None)
    _notes: tuple[str, ...] = PrivateAttr(())
    # Where the tables were read, and with what settings, for a later override of their files.
    _folder: Path = PrivateAttr(default_factory=Path)
    _files: dict[str, Any] = PrivateAttr(default_factory=dict)

    def save(self, folder: StrPath) -> None:
        """Write `instance.toml`, every key commented, and its tables. Nothing is overwritten."""
        from evplan.instances._writer import write_instance

        write_instance(self, folder)

    @classmethod
    def _tables(cls) -> dict[str, Table]:
        fields = cls.model_fields.items()
        return {key: m for key, field in fields for m in field.metadata if isinstance(m, Table)}

    def _faults(self) -> Iterator[Fault]:
        """Checks across columns and tables."""
        return iter(())

    def _fingerprint(self) -> str:
        """A hash of the values, whatever files they came from."""
        values = {
            key: value.to_csv(index=False, lineterminator="\n")
            if isinstance(value, pd.DataFrame)
            else value
            for key, value in self
            if value is not None
        }
        text = json.dumps([self.problem, values], sort_keys=True, default=str)  # TOML has dates
        return f"sha256:{hashlib.sha256(text.encode()).hexdigest()}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self._fingerprint() == other._fingerprint()

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for key, value in self:
            if value is not None:
                yield key, f"{len(value)} rows" if isinstance(value, pd.DataFrame) else value
