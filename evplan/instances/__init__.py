"""Instances: the base class of every schema, and loading, validating and saving.
The bundled cases are in `cases/`.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.instances.free import FreeInstance
    from evplan.instances.instance import Extra, Instance
    from evplan.instances.loader import Source, bundled_cases, load_instance
    from evplan.instances.synthetic import case_keys, checked_size
    from evplan.instances.writer import write_instance
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "Extra", "FreeInstance", "Instance", "Source", "bundled_cases", "case_keys", "checked_size",
    "load_instance", "write_instance",
]  # fmt: skip
