"""Synthetic days for the station of the paper's section VI."""

from typing import Any

import numpy as np
import pandas as pd

from evplan.instances import checked_size
from evplan.models.toolkit.sizes import MOST_PERIODS

_TARIFF = np.repeat([0.4, 0.7, 1.0, 0.7, 1.0, 0.7, 0.4], [7, 3, 5, 3, 3, 2, 1])
_RUSHES = [(8.5, 1.5, 18), (12.5, 1.6, 26), (18.5, 2.2, 30)]  # hour, width, swaps an hour


def generate(size: int | None, seed: int) -> tuple[dict[str, Any], str]:
    """Up to 96 periods divide one day. More are quarter hours."""
    size = checked_size(size, "periods", default=24, least=4, most=MOST_PERIODS)
    rng = np.random.default_rng(seed)
    hours = max(24 / size, 0.25)
    clock = (np.arange(size) + 0.5) * hours % 24
    sun = np.sin(np.pi * (clock - 6) / 13).clip(0) ** 2 * (clock > 6)
    rate: Any = 2 + sum(
        peak * np.exp(-(((clock - at) / width) ** 2) / 2) for at, width, peak in _RUSHES
    )
    rate = rate * min(1, 15 / rate.mean())
    periods = {
        "period": np.arange(1, size + 1),
        "price": _TARIFF[clock.astype(int)],
        "pv_kw": (240 * sun * rng.uniform(0.75, 1, size)).round(),
        "swaps": (rate * hours * rng.uniform(0.85, 1.15, size)).round(1),
    }
    keys = {
        "periods": pd.DataFrame(periods),
        "period_hours": hours,
        "batteries": 600,
        "full_at_start": 200,
        "chargers": 350,
        "charger_kw": 5,
        "battery_kwh": 50,
        "soc_arrival": 0.2,
        "soc_full": 0.9,
        "alpha": 0.8,
        "beta": 0.95,
        "pv_error": 0.1,
        "demand_error": 0.1,
        "pv_step_kw": 2.5,
        "price_step": 0.1,
    }
    return keys, (
        f"Synthetic: {size} periods of {hours:.3g} hours, drawn with seed {seed}.\n"
        "The station, the errors and the steps are those of Liu et al. (2019).\n"
        "The tariff, PV, swaps and full_at_start are assumed, as the paper only draws them."
    )
