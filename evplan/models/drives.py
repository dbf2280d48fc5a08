"""How far drivers go, for the problems that send them to stations."""

from collections.abc import Mapping

from evplan.core import ROUNDING, Floats


def drive_measures(km: Floats, weights: Floats) -> dict[str, float]:
    """The mean, 95th-percentile and longest drive, where `weights` says how many make each."""
    made = weights > ROUNDING * weights.sum()  # a solver's noise is not a driver
    if not made.any():
        return {}
    order = km[made].argsort()
    km, weights = km[made][order], weights[made][order]
    within = weights.cumsum() >= (0.95 - ROUNDING) * weights.sum()
    return {
        "mean_drive_km": float(km @ weights / weights.sum()),
        "p95_drive_km": float(km[within.argmax()]),
        "longest_drive_km": float(km[-1]),
    }


def about_drives(measures: Mapping[str, float]) -> str:
    """Those three figures as a sentence, or "" if nobody drives."""
    if "mean_drive_km" not in measures:
        return ""
    return (
        f"The mean drive is {measures['mean_drive_km']:,.1f} km, 95% of drives are within "
        f"{measures['p95_drive_km']:,.1f} km, and the longest is "
        f"{measures['longest_drive_km']:,.1f} km."
    )
