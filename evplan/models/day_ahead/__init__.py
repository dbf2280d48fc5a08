"""day_ahead."""

from evplan.models import Parts
from evplan.models.day_ahead.generator import generate
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.proof import DayAheadProof
from evplan.models.day_ahead.scorer import DayAheadScorer
from evplan.models.day_ahead.search import DayAheadSearch
from evplan.models.day_ahead.view import DayAheadView

__all__ = ["PARTS", "generate"]

PARTS = Parts(DayAheadModel, DayAheadScorer, DayAheadSearch, DayAheadProof, DayAheadView)
