"""Load, build, solve, check and export an instance. Every method answers with a Result.
`evplan` itself exports these names too.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.api.result import Result
    from evplan.api.solving import build, check, describe, export, generate, load, solve
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "Result", "build", "check", "describe", "export", "generate", "load", "solve",
]  # fmt: skip
