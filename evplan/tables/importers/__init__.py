"""From the exports that planners have to the tables that instances name: session logs,
time series, points and road networks. `Records` reads an export and accounts for dropped rows.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.tables.importers.checks import describe_values, finish_summary
    from evplan.tables.importers.feeders import FeederTables, read_feeder
    from evplan.tables.importers.instants import Times
    from evplan.tables.importers.periods import days_in, with_column
    from evplan.tables.importers.points import read_points
    from evplan.tables.importers.pooling import cells, zones
    from evplan.tables.importers.records import Records
    from evplan.tables.importers.roads import (
        Network,
        distances,
        open_network,
        read_links,
        read_tntp,
    )
    from evplan.tables.importers.series import (
        is_energy,
        overruled_energy,
        period_means,
        pv_readings,
    )
    from evplan.tables.importers.sessions import orders, soc_as_logged, soc_from_energy
    from evplan.tables.importers.swaps import mean_swaps
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "FeederTables", "Network", "Records", "Times", "cells", "days_in", "describe_values",
    "distances", "finish_summary", "is_energy", "mean_swaps", "open_network", "orders",
    "overruled_energy", "period_means", "pv_readings", "read_feeder", "read_links", "read_points",
    "read_tntp", "soc_as_logged", "soc_from_energy", "with_column", "zones",
]  # fmt: skip
