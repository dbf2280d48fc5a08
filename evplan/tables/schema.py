"""How a table is declared, and how a fault in one is reported."""

from dataclasses import dataclass

from evplan.core import Strict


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
