"""Plan one small station's day in quarter hours, from three public records.

    python examples/day_from_records.py PRICES.csv PV.csv SWAPS.csv

- PRICES: an ENTSO-E day-ahead export for 2017. 30 April had negative prices.
- PV: quarter-hourly output of a 50 MW plant, with `Power (MW)`, scaled here to 100 kW.
- SWAPS: hourly swaps of NIO's whole network, with `swaps_network`, shared among its stations.

The records are of different places and dates, and the station's size is assumed.
"""

import sys
from pathlib import Path

import pandas as pd

import evplan

STATIONS = 3750


def day(prices: Path, pv: Path, swaps: Path, date: str = "30.04.2017") -> evplan.Instance:
    market = pd.read_csv(prices, index_col=False)
    price = market[market.iloc[:, 0].str.startswith(date)].iloc[:, 1].astype(float) / 1000
    plant = pd.read_csv(pv)
    pv_kw = plant[plant.iloc[:, 0].str.startswith("2019-07-10")]["Power (MW)"] * 100 / 50
    network = pd.read_csv(swaps, parse_dates=["hour_start"])
    hourly = network.groupby(network["hour_start"].dt.hour)["swaps_network"].mean() / STATIONS
    periods = {
        "period": pd.date_range("00:00", periods=96, freq="15min").strftime("%H:%M"),
        "price": price.repeat(4).to_numpy(),
        "pv_kw": pv_kw.to_numpy(),
        "swaps": hourly.repeat(4).to_numpy() / 4,
    }
    return evplan.load(
        {"problem": "day-ahead", "periods": pd.DataFrame(periods)},
        period_hours=0.25,
        batteries=21,
        full_at_start=10,
        chargers=10,
        charger_kw=40,
        battery_kwh=75,
        soc_arrival=0.2,
        soc_full=0.9,
        alpha=0.9,
        beta=0.95,
        pv_error=0.15,
        demand_distribution="poisson",
        service="cumulative",
    )


if __name__ == "__main__":
    result = evplan.solve(day(*map(Path, sys.argv[1:4])))
    print(result, *result.notes, sep="\n")
    result.save("day-plan")
