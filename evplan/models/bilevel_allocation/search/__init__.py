"""How heuristics search bilevel-allocation: a gene for each site (`encoding.py`), moves between
nearby sites (`moves.py`), and compiled versions of the drivers and the power flow (`kernels.py`).
"""

from evplan.models import Encoding, Rules, SearchSpace

__all__ = ["BilevelAllocationSearch"]


class BilevelAllocationSearch(SearchSpace):
    """One encoding serves every heuristic."""

    slow_imports = ("evplan.models.bilevel_allocation.search.encoding",)

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.bilevel_allocation.search.encoding import SetGenes

        return SetGenes(self.model, rules)
