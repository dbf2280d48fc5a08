"""Sequential loops, compiled when their module is imported. Importing this one imports numba."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(signature: str) -> Callable[[Any], Any]:
    """A decorator that compiles a function with numba at once, and caches it where it can."""

    def compile_now(function: Any) -> Any:
        try:
            return numba.njit(signature, cache=True, fastmath=True, error_model="numpy")(function)
        except RuntimeError:  # there is nowhere to write the cache
            return numba.njit(signature, fastmath=True, error_model="numpy")(function)

    return compile_now
