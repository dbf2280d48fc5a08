"""A station over time: the real-time simulator with its policies, and backtests of daily plans.
A policy sees only the present state and the announced orders.
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
