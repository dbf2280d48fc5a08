"""How heuristics search day-ahead: the two encodings of the paper (`encoding.py`),
a fast cost quantile for their populations (`quantiles.py`), and a descent (`annealing.py`).
"""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.search.encoding import MarginGenes, PlainGenes
from evplan.models.day_ahead.search.quantiles import uses_moments

__all__ = ["DayAheadSearch", "MarginGenes", "PlainGenes"]


class DayAheadSearch(SearchSpace):
    """The paper's load-margin encoding, and the plain one that it is compared with."""

    encodings = ("margin", "plain")
    model: DayAheadModel

    def __init__(self, model: DayAheadModel) -> None:
        super().__init__(model)
        if uses_moments(model.day):
            self.local_search_imports = ("evplan.models.day_ahead.search.annealing",)

    def local_search_encoding(self) -> Encoding:
        if not self.local_search_imports:
            return self.encoding()
        from evplan.models.day_ahead.search.annealing import AnnealedGenes

        return AnnealedGenes(self.model.day)

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return (PlainGenes if name == "plain" else MarginGenes)(self.model.day, rules)
