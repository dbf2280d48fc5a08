"""Instances: the base class of every schema, and loading, validating and saving.
The bundled cases are in `cases/`.
"""

from evplan.instances.instance import Extra, FreeInstance, Instance, write_instance
from evplan.instances.loader import (
    Source,
    bundled_cases,
    case_keys,
    checked_size,
    load_instance,
)

__all__ = [
    "Extra", "FreeInstance", "Instance", "Source", "bundled_cases", "case_keys", "checked_size",
    "load_instance", "write_instance",
]  # fmt: skip
