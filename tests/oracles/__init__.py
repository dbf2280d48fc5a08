"""Each problem's definition again, in plain loops that share no code with evplan.

In each module, `judge(case)` is a function from a plan to its objective, the names of the
constraints that it breaks, and its quantities by (name, index).
"""

import pandas as pd


def over(amount, limit):
    """Whether an amount passes a limit by more than rounding. A blank limit is none."""
    return pd.notna(limit) and amount - limit > 1e-9 * max(abs(limit), 1)


def without_quantities(verdict):
    return lambda plan: verdict(plan)[:2]
