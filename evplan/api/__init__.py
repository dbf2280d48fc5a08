"""Load, build, solve, check and export an instance. Every method answers with a Result.
`evplan` itself exports these names too.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.api.alternative import Alternative
    from evplan.api.result import Result
    from evplan.api.solving import build, check, describe, export, generate, load, solve
    from evplan.api.sources import Provenance, provenance
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "Alternative", "Provenance", "Result", "build", "check", "describe", "export", "generate",
    "load", "provenance", "solve",
]  # fmt: skip
