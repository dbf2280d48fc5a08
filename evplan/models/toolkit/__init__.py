"""What problems share: a tree on the stations, the KKT reduction, probabilistic sequences,
geography and drawing. `evplan.models` exports the names that a problem of your own may use.
"""

from evplan.algebra.components import row
from evplan.core.phrases import money

__all__ = ["money", "row"]
