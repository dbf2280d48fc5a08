"""Synthetic cities and feeders at the density of the paper's section V."""

from typing import Any

import numpy as np
import pandas as pd

from evplan.instances import case_keys, checked_size
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance
from evplan.models.toolkit.sizes import MOST_SITES, ZONES_A_SITE

_BUSES_PER_FEEDER = 7
_FEEDERS_PER_SUBSTATION = 4


def generate(size: int | None, seed: int) -> tuple[dict[str, Any], str]:
    """The keys and tables of a city with `size` sites, and a note on where they come from."""
    size = checked_size(size, "sites", default=10, least=2, most=MOST_SITES)
    rng = np.random.default_rng(seed)
    count, side_km = round(ZONES_A_SITE * size), 10 * np.sqrt(size / 10)

    def points(n: int) -> dict[str, Any]:
        return {axis: rng.uniform(0, side_km, n).round(2) for axis in ("x_km", "y_km")}

    weights = rng.uniform(0.4, 1.6, count)
    demand_kw = (938 * size * weights / weights.sum()).round(1)
    feeder, loaded = _feeder(rng, int(np.ceil(0.8 * size)))
    sites = {
        "site": [f"S-{n + 1}" for n in range(size)],
        **points(size),
        "bus": rng.choice(loaded, size, replace=False),
        "line_km": rng.uniform(0.2, 2.2, size).round(2),
        "fixed_cost": rng.uniform(1.5e6, 3.6e6, size).round(-4),
        "land_cost_per_set": rng.uniform(2e5, 8e5, size).round(-4),
        "wait_min": rng.uniform(2, 8, size).round(1),
        "markup": rng.uniform(-0.06, 0.06, size).round(2),
        "max_sets": rng.integers(4, 7, size),
    }
    zones = {"zone": np.arange(1, count + 1), **points(count), "demand_kw": demand_kw}
    keys = case_keys("synthetic-10-sites", BilevelAllocationInstance)
    return {**keys, **feeder, "zones": pd.DataFrame(zones), "sites": pd.DataFrame(sites)}, (
        f"Synthetic: {size} sites, {count} zones and their feeders, drawn with seed {seed}.\n"
        "Hours and keys are those of the bundled case synthetic-10-sites, assumed values included."
    )


def _feeder(rng: np.random.Generator, feeders: int) -> tuple[dict[str, Any], list[int]]:
    """The grid's keys, and the buses that are not substations."""
    substations = list(range(1, 1 + int(np.ceil(feeders / _FEEDERS_PER_SUBSTATION))))
    parents: list[int] = []
    loaded: list[int] = []
    for n in range(feeders):
        fed = [substations[n // _FEEDERS_PER_SUBSTATION]]
        for _ in range(_BUSES_PER_FEEDER):
            parents.append(rng.choice((fed[1:] or fed)[-3:]))
            loaded.append(len(substations) + len(loaded) + 1)
            fed.append(loaded[-1])
    kw = np.append(np.zeros(len(substations)), rng.uniform(800, 1900, len(loaded)).round())
    r_ohm = rng.uniform(0.08, 0.16, len(loaded)).round(3)
    buses = {
        "bus": substations + loaded,
        "load_kw": kw,
        "load_kvar": (0.4 * kw).round(),
        "max_kw": rng.uniform(3500, 5500, len(kw)).round(-2),
    }
    branches = {
        "from_bus": parents,
        "to_bus": loaded,
        "r_ohm": r_ohm,
        "x_ohm": (1.3 * r_ohm).round(3),
        "max_kw": 14_000,
    }
    tables = {"buses": pd.DataFrame(buses), "branches": pd.DataFrame(branches)}
    return {**tables, "substations": substations}, loaded
