"""Plan and operate EV charging and battery-swap stations, and prove how good each plan is.

These are the names for using evplan. Each package exports those for extending it.
"""

import lazy_loader

from evplan import _released
from evplan.core.version import __version__ as __version__

# The names and the packages are listed in `__init__.pyi`. Each is imported when it is first used,
# so that `evplan --help` never waits for Pyomo.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
_PACKAGES = {"importers", "instances", "models", "report", "solvers", "studies", "tables"}
__all__ = [name for name in _names if name not in _PACKAGES and name != "__version__"]

_released.install()
