"""How heuristics search day-ahead."""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.search.encoding import MarginGenes, PlainGenes


class DayAheadSearch(SearchSpace):
    encodings = ("margin", "plain")
    model: DayAheadModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return (PlainGenes if name == "plain" else MarginGenes)(self.model.day, rules)
