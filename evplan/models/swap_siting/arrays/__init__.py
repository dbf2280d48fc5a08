"""The instance as arrays, which the scorer, the search and the proof share.
`Raster` holds the region's geometry, and `Income` a station's income by its share of the fleet.
"""

from evplan.models.swap_siting.arrays.income import Income
from evplan.models.swap_siting.arrays.raster import Raster

__all__ = ["Income", "Raster"]
