"""From the exports that planners have to the tables that instances name: session logs,
time series, points and road networks. `Records` reads an export and accounts for dropped rows.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.tables.importers.periods import with_column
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
    from evplan.tables.importers.series import period_means, pv_readings
    from evplan.tables.importers.sessions import mean_swaps, orders, soc_as_logged, soc_from_energy
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "Network", "Records", "cells", "distances", "mean_swaps", "open_network", "orders",
    "period_means", "pv_readings", "read_links", "read_points", "read_tntp", "soc_as_logged",
    "soc_from_energy", "with_column", "zones",
]  # fmt: skip
