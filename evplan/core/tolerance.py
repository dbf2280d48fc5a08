"""Every tolerance that decides whether a plan is valid, or a result optimal.

A plan may pass a limit by the limit's `allowance`. Scorers and rules forgive that much, and the
exact loop widens the model's rows by as much, so no proof leaves out a plan that `check` accepts.
"""

import numpy as np
from numpy.typing import ArrayLike

from evplan.core.score import Floats

ROUNDING = 1e-9
"""The share of a limit by which it may be passed."""
NOISE = 1e-14
"""The error of a sum in floating point, as a share of the size of its terms."""
CONTINUOUS = 1e-6
"""The error that is forgiven in a nonlinear model's row of continuous variables, as solvers do."""
SCIP_ZERO = 1e-9
"""How near SCIP comes to a division by 0 or a log of 0. Its bound says nothing of nearer plans."""
OPTIMAL_GAP = 1e-6
"""The largest gap that is called optimal."""
CLOSED_GAP = 1e-8
"""The gap at which work stops, when the user asks for none."""

_OF_A_STEP = 1e-3


def allowance(limit: ArrayLike, step: ArrayLike | None = None) -> Floats:
    """How far a limit may be passed: a billionth of it, or of 1 if it is smaller.

    The row `n <= 3 + 1e9 * (1 - open)` has the limit 1e9 + 3, and a billionth of that is a whole
    unit of `n`. So `step`, a row's smallest coefficient, caps the allowance at 1/1000 of it.
    """
    size = np.maximum(np.abs(limit), 1.0)
    if step is None:
        return np.asarray(ROUNDING * size)
    least = np.maximum(ROUNDING, np.finfo(float).eps * size)
    return np.asarray(np.clip(np.multiply(step, _OF_A_STEP), least, ROUNDING * size))


def excess(amount: ArrayLike, limit: ArrayLike, step: ArrayLike | None = None) -> Floats:
    """How far each amount is over its limit: 0 if it is within the limit's allowance."""
    over = np.subtract(amount, limit, dtype=float)
    return np.where(over > allowance(limit, step), over, 0.0)


def whole_bounds(low: Floats | float, high: Floats | float) -> tuple[Floats, Floats]:
    """The least and the greatest integer that these bounds allow."""
    return np.ceil(low - allowance(low, 1)), np.floor(high + allowance(high, 1))


def same_moment(minute: Floats | float) -> Floats:
    """The latest time that counts as this one. Its rounding error grows with a distant origin."""
    return np.asarray(minute + np.maximum(ROUNDING, NOISE * np.abs(minute)))
