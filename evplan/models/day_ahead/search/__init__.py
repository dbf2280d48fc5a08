"""How heuristics search day-ahead: the two encodings of the paper (`encoding.py`),
and a fast cost quantile for their populations (`quantiles.py`).
"""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.search.encoding import MarginGenes, PlainGenes

__all__ = ["DayAheadSearch", "MarginGenes", "PlainGenes"]


class DayAheadSearch(SearchSpace):
    """The paper's load-margin encoding, and the plain one that it is compared with."""

    encodings = ("margin", "plain")
    model: DayAheadModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return (PlainGenes if name == "plain" else MarginGenes)(self.model.day, rules)
