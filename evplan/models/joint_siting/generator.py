"""Synthetic cities at the density of the paper's section 4."""

from typing import Any

import numpy as np
import pandas as pd

from evplan.instances import case_keys, checked_size
from evplan.models.joint_siting.instance import JointSitingInstance
from evplan.models.toolkit.sizes import MOST_ZONES


def generate(size: int | None, seed: int) -> tuple[dict[str, Any], str]:
    """The keys of a random city with `size` zones, and a note on how it was made."""
    # The least is a site for each kind.
    size = checked_size(size, "zones", default=30, least=2, most=MOST_ZONES)
    rng = np.random.default_rng(seed)
    side_km = 25 * np.sqrt(size / 30)
    # The paper's zones are of two types: many charging vehicles, or as many swapping as charging.
    charging = rng.random(size) < 0.55
    zones = {
        "zone": np.arange(1, size + 1),
        "x_km": rng.uniform(0, side_km, size).round(2),
        "y_km": rng.uniform(0, side_km, size).round(2),
        "charge_vehicles": np.where(
            charging, rng.integers(80, 181, size), rng.integers(12, 73, size)
        ),
        "swap_vehicles": np.where(charging, rng.integers(4, 22, size), rng.integers(34, 47, size)),
        "cost_factor": rng.uniform(0.8, 1.2, size).round(2),
    }
    paper = case_keys("zhang-2022-table-3", JointSitingInstance)
    return {**paper, "zones": pd.DataFrame(zones)}, (
        f"Synthetic: {size} zones drawn with seed {seed}, in a square {side_km:.1f} km wide.\n"
        "Levels and keys are those of the bundled case zhang-2022-table-3, assumed values included."
    )
