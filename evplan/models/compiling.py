"""Sequential loops, compiled when their module is imported. Importing this one imports numba."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps
from numba.core.typeinfer import register_dispatcher


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would crash the process, so it is stored under zlib's checksum."""

    def reduce(self, result: Any) -> bytes:
        return zlib.compress(dumps(super().reduce(result)), level=1)

    def rebuild(self, context: Any, stored: bytes) -> Any:
        return super().rebuild(context, pickle.loads(zlib.decompress(stored)))


class _OptionalCache(FunctionCache):
    """numba's cache, but a file that cannot be read or written costs only a compilation."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # it reads the index again, which may still be damaged
            super().save_overload(signature, result)


def compiled(signature: str) -> Callable[[Any], Any]:
    """A decorator that compiles a function with numba at once, and caches it where it can."""

    def compile_now(function: Any) -> Any:
        loop = numba.njit(fastmath=True, error_model="numpy")(function)
        if loop is not function:  # as it is under NUMBA_DISABLE_JIT
            with suppress(RuntimeError, OSError):  # there is nowhere to write the cache
                loop._cache = _OptionalCache(function)
            with register_dispatcher(loop):  # so that it may call itself
                loop.compile(signature)
            loop.disable_compile()
        return loop

    return compile_now
