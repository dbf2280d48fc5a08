import errno
import os

import numba
import pytest

from evplan.models.toolkit.compiling import compiled


def double(x):
    return 2 * x


def load():
    """Whether the function came from the cache. Either way it must work."""
    loop = compiled("i8(i8)")(double)
    assert loop(21) == 42
    return bool(loop.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:300] + bytes(200) + data[500:]]
)
def test_a_damaged_cache_is_rebuilt(cache, pattern, damage):
    load()
    (path,) = cache.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [load(), load()] == [False, True]


def test_a_cache_that_cannot_be_saved_is_done_without(cache, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [load(), load()] == [False, False]
