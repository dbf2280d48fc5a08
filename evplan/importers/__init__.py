"""From the exports that planners have to the tables that instances name: session logs,
time series, points and road networks. `Records` reads an export and accounts for dropped rows.
"""

from evplan.importers.checks import describe_values, finish_summary
from evplan.importers.feeders import FeederTables, read_feeder
from evplan.importers.periods import days_in, with_column
from evplan.importers.places import existing_stations, sites_with_buses, zones_from_trips
from evplan.importers.points import cells, read_points, zones
from evplan.importers.records import Records
from evplan.importers.roads import (
    Network,
    distances,
    open_network,
    read_links,
    read_tntp,
    road_map,
)
from evplan.importers.series import (
    is_energy,
    overruled_energy,
    period_means,
    pv_readings,
)
from evplan.importers.sessions import mean_swaps, orders, soc_as_logged, soc_from_energy
from evplan.importers.times import Times

__all__ = [
    "FeederTables", "Network", "Records", "Times", "cells", "days_in", "describe_values",
    "distances", "existing_stations", "finish_summary", "is_energy", "mean_swaps", "open_network",
    "orders", "overruled_energy", "period_means", "pv_readings", "read_feeder", "read_links",
    "read_points", "read_tntp", "road_map", "sites_with_buses", "soc_as_logged", "soc_from_energy",
    "with_column", "zones", "zones_from_trips",
]  # fmt: skip
