"""The `evplan` command: thin layers over the Python API.
Heavy libraries are imported inside the commands, so that help is quick.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.cli.app import main
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "main",
]  # fmt: skip
