"""Experiments of many solves: comparisons, sweeps, forecasts,
and the tests of each paper's claims in `papers/`.
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
