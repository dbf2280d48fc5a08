"""Load, build, solve, check and export an instance. Every method answers with a Result.
`evplan` itself exports these names too.
"""

from evplan.api.loading import generate, load
from evplan.api.result import Alternative, Result
from evplan.api.solving import build, check, describe, export, solve
from evplan.api.sources import Provenance, provenance

__all__ = [
    "Alternative", "Provenance", "Result", "build", "check", "describe", "export", "generate",
    "load", "provenance", "solve",
]  # fmt: skip
