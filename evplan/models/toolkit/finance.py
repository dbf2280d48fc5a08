"""Money over time."""

import math


def annuity(rate: float, years: float) -> float:
    """The yearly payment that repays 1 over `years` at interest `rate`."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate > 0 else 1 / years
