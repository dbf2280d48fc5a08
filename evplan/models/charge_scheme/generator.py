"""Synthetic order books in the style of the paper's section 6."""

from typing import Any

import numpy as np
import pandas as pd

from evplan.instances import checked_size
from evplan.models.toolkit.sizes import MOST_ORDERS

_MORNING = 100  # up to this many orders arrive within three hours; more fill a day


def generate(size: int | None, seed: int) -> tuple[dict[str, Any], str]:
    """The keys of an instance with `size` orders, and a note of how they were drawn."""
    size = checked_size(size, "orders", default=_MORNING, least=1, most=MOST_ORDERS)
    rng = np.random.default_rng(seed)
    if size <= _MORNING:
        arrival, pattern = rng.uniform(0, 180, size), "uniform over three hours"
    else:
        rush = rng.normal(rng.choice([480, 960], size), 80)
        usual = (rng.random(size) < 0.5) | (rush < 360)
        arrival = np.where(usual, rng.uniform(360, 1440, size), rush)
        pattern = "from 06:00 to 24:00, with rushes at 08:00 and 16:00"
    arrival = np.sort(arrival).round(1)
    orders = {
        "order": np.arange(1, size + 1),
        "arrival_min": arrival,
        "soc": rng.uniform(0.10, 0.35, size).round(4),
    }
    chargers = {
        "charger": ["ultra-fast", "fast", "normal", "slow"],
        "power_kw": [90, 60, 45, 30],
        "full_charge_min": [90, 150, 210, 270],
        "damage": [1, 2 / 3, 1 / 3, 0],
    }
    within_a_slow_charge = np.arange(1, size + 1) - np.searchsorted(arrival, arrival - 270)
    keys = {
        "orders": pd.DataFrame(orders),
        "chargers": pd.DataFrame(chargers),
        "batteries": int(within_a_slow_charge.max()),
    }
    return keys, (
        f"Synthetic: {size} orders drawn with seed {seed}.\n"
        f"Arrivals are {pattern}, at 10% to 35% charge.\n"
        "The chargers are those of Wu et al. (2017). The stock is enough for any plan."
    )
