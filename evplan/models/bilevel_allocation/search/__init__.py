"""How heuristics search bilevel-allocation."""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.bilevel_allocation.model import BilevelAllocationModel


class BilevelAllocationSearch(SearchSpace):
    slow_imports = ("evplan.models.bilevel_allocation.search.encoding",)
    model: BilevelAllocationModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.bilevel_allocation.search.encoding import SetGenes

        return SetGenes(self.model.scorer, rules)
