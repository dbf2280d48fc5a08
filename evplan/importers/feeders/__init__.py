"""A MATPOWER case or a pandapower network as the `buses` and `branches` of a radial feeder.
`matpower` and `pandapower` each read a file into a `Grid`, which `radial` turns into the tables.
"""

from evplan.importers.feeders.radial import FeederTables, read_feeder

__all__ = ["FeederTables", "read_feeder"]
