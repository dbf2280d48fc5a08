"""What every other package shares: errors, validated fields, files, plans and scores,
and the run, which keeps the clock and the best plan.
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
