"""The MILP solvers, the exact loop around them, and the diagnosis of impossible instances.
`METHODS` names every method that `solve` takes, `auto` and the heuristics included.
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
