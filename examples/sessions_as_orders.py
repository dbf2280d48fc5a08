"""Plan a swap station for the busiest day of a fast-charging log.

    python examples/sessions_as_orders.py sessions.csv

The log needs the columns `Session`, `Arrival` and `SOC arrival` (in percent), as in EPFL's
Level-3 EV charging dataset. Each session is taken as a battery swap. The chargers and the stock
are assumed: they are those of Wu et al. (2017).
"""

import sys
from pathlib import Path

import pandas as pd

import evplan


def busiest_day(log: Path) -> evplan.Instance:
    sessions = pd.read_csv(log, parse_dates=["Arrival"])
    day = sessions["Arrival"].dt.normalize()
    midnight = day.mode()[0]
    sessions = sessions[day == midnight]
    orders = {
        "order": sessions["Session"],
        "arrival_min": (sessions["Arrival"] - midnight).dt.total_seconds() / 60,
        "soc": sessions["SOC arrival"] / 100,
    }
    return evplan.load("wu-2017-table-3", orders=pd.DataFrame(orders))


if __name__ == "__main__":
    result = evplan.solve(busiest_day(Path(sys.argv[1])))
    print(result)
    print(result.tables["orders"].sort_values("arrival_min").to_string(index=False))
