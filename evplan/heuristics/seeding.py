"""DEAP draws from Python's global generators, which belong to the user. We only borrow them."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

GLOBAL_RANDOM = threading.RLock()
"""Held by whichever thread has seeded the global generators."""


@contextmanager
def global_random(seed: int) -> Iterator[None]:
    """Seed `random` and `numpy.random`, and afterwards put back their states."""
    with GLOBAL_RANDOM, _other_threads_diverted():
        states = random.getstate(), np.random.get_state()
        random.seed(seed)
        np.random.seed(seed % 2**32)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])


@contextmanager
def _other_threads_diverted() -> Iterator[None]:
    """A Dask worker's other threads draw from `random` too, which would shift our sequence."""
    if threading.current_thread() is threading.main_thread():
        yield
        return
    owner, spare = threading.get_ident(), random.Random()
    originals = {name: getattr(random, name) for name in random.__all__ if hasattr(spare, name)}

    def draw(name: str, *args: Any, **kwargs: Any) -> Any:
        ours = threading.get_ident() == owner
        return (originals[name] if ours else getattr(spare, name))(*args, **kwargs)

    vars(random).update({name: partial(draw, name) for name in originals})
    try:
        yield
    finally:
        vars(random).update(originals)
