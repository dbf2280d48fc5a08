"""What the problems' generators share."""

from typing import Any

from evplan.core import InputError
from evplan.instances.instance import Instance
from evplan.instances.loader import load_instance


def checked_size(size: int | None, unit: str, *, default: int, least: int, most: int) -> int:
    """The size that a generator was asked for, or its default. One out of range is refused."""
    if size is not None and not least <= size <= most:
        raise InputError(f"size: give {least} to {most:,} {unit}, not {size:,}.")
    return default if size is None else size


def case_keys(name: str, schema: type[Instance]) -> dict[str, Any]:
    """A bundled case's keys, for those that a generator does not draw."""
    return dict(load_instance(name, {}, lambda *_: schema))
