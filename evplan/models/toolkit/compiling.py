"""Sequential loops compiled by numba, which is imported only when one of them is needed."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


class Kernels:
    """Stands for a module of compiled functions, and imports it when one is first used.

    Importing numba and loading the code takes about a second, which a small exact solve need not
    spend. List `module` in a part's `slow_imports`, so that it is loaded off the clock.
    """

    def __init__(self, module: str) -> None:
        self.module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # such as the attributes that `inspect` and `pickle` look for
            raise AttributeError(name)
        setattr(self, name, value := getattr(import_module(self.module), name))
        return value


def compiled(
    signature: Any, *, callees: Sequence[ModuleType] = (), **given: Any
) -> Callable[[Any], Any]:
    """A decorator that compiles a function with numba at once, and caches it where it can.

    `callees` are the other modules whose code it uses, of whose edits numba would not hear. Any
    further options are numba's.
    """
    import numba

    def compile_now(function: Any) -> Any:
        options = {"fastmath": True, "error_model": "numpy"} | given
        if numba.config.DISABLE_JIT:
            return function
        try:
            cache = _Cache(function, numba.njit(cache=True)(function).stats.cache_path, callees)
            cache.remove_if_damaged()
            loop = numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # there is nowhere to write the cache, or no room
            return numba.njit(signature, **options)(function)
        if not loop.stats.cache_hits:
            cache.seal()
        return loop

    return compile_now


class _Cache:
    """One function's files in numba's cache, with a checksum, as damaged code would crash."""

    def __init__(self, function: Any, folder: str, callees: Sequence[ModuleType]) -> None:
        self._folder, self._sources = Path(folder), [Path(each.__file__ or "") for each in callees]
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
        self._seal = self._folder / f"{self._name}.crc"

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._name}-*.nb[ic]"))

    def _checksum(self) -> bytes:
        files = *self._files(), *self._sources
        return b" ".join(b"%08x" % zlib.crc32(file.read_bytes()) for file in files)

    def remove_if_damaged(self) -> None:
        if not self._seal.exists() or self._seal.read_bytes() != self._checksum():
            for file in self._files():
                file.unlink(missing_ok=True)

    def seal(self) -> None:
        with suppress(OSError):
            self._seal.write_bytes(self._checksum())
