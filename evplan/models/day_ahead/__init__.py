"""When a swap station with PV charges its batteries (Liu et al., 2019).
`formulation.py` is the model, and the names below are what a copy of it imports.
"""

from evplan.models import Parts
from evplan.models.day_ahead.arrays import Day
from evplan.models.day_ahead.cuts import (
    add_separable_cost,
    kw_above,
    quantile_cuts,
    risk_averse_costs,
)
from evplan.models.day_ahead.generator import generate
from evplan.models.day_ahead.instance import DayAheadInstance
from evplan.models.day_ahead.model import DayAheadModel, day_of, day_with
from evplan.models.day_ahead.proof import DayAheadProof
from evplan.models.day_ahead.scorer import DayAheadScorer
from evplan.models.day_ahead.search import DayAheadSearch
from evplan.models.day_ahead.view import DayAheadView

__all__ = [
    "PARTS", "Day", "DayAheadInstance", "add_separable_cost", "day_of", "day_with", "generate",
    "kw_above", "quantile_cuts", "risk_averse_costs",
]  # fmt: skip

PARTS = Parts(DayAheadModel, DayAheadScorer, DayAheadSearch, DayAheadProof, DayAheadView)
