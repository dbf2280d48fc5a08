"""How a table is declared, the settings that a user may give beside its file, and its faults."""

import codecs
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from evplan.core import Id, Strict, as_list


@dataclass(frozen=True)
class Table:
    """Marks a key as a table: the schema of a row, and the columns that identify one."""

    row: type[Strict]
    key: tuple[str, ...]
    located: bool = False  # may have lon and lat
    matrix: bool = False  # may have its first key down the side, and its second along the top
    timed: bool = False  # its rows follow one another in time
    if_given: tuple[str, ...] = ()  # optional columns that are left out unless the file has them


@dataclass(frozen=True)
class Fault:
    """A conflict between fields that are each valid alone. The loader adds the file and row."""

    table: str | None
    position: int | None
    column: str
    message: str

    @classmethod
    def of_key(cls, key: str, message: str) -> "Fault":
        """A fault in a key of the instance, and not in a table."""
        return cls(None, None, key, message)


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
        codecs.getincrementaldecoder(name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding") from None
    return name


class Layout(Strict):
    """How one file holds one table. A setting that is left out is detected from the file."""

    file: Path
    """The path of a CSV, TSV, xlsx, JSON or GeoJSON file."""
    sheet: Id | None = None
    """A workbook's sheet, several as in "Jan,Feb" or "*", or the path of a list in JSON."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of a text file, such as gbk."""
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The number of the row that names the columns, or 0 if none does."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read 03/04."""
    day_starts: Annotated[str, Field(pattern=r"^([01]?\d|2[0-3]):[0-5]\d$")] | None = None
    """Clock times before this one, such as "06:00", belong to the next day."""
    missing: Annotated[list[Id], BeforeValidator(as_list)] = []  # noqa: RUF012 (pydantic copies)
    """Cells that count as blank, such as ["n/a", -99]."""
    columns: dict[str, Id] = {}  # noqa: RUF012
    """The file's name for each column, such as { soc = "SOC arrival" }."""
    units: dict[str, Id] = {}  # noqa: RUF012
    """The file's unit for each column, or a factor to multiply it by, such as { soc = "%" }."""
    defaults: dict[str, Any] = {}  # noqa: RUF012
    """A value for each column that is blank or absent, such as { soh = 0.9 }."""

    _table: str | None = PrivateAttr(None)  # its key in an instance; None for `evplan import`

    def setting(self, name: str) -> str:
        """A setting's name as the user would type it."""
        return f"{self._table}.{name}" if self._table else f"--{name.replace('_', '-')}"
