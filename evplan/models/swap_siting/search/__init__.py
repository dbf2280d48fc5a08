"""How heuristics search swap-siting: a genome is a set of points on the raster.
`encoding.py` scores and moves them, with the compiled loops of `kernels.py`.
"""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.swap_siting.model import SwapSitingModel

__all__ = ["SwapSitingSearch"]


class SwapSitingSearch(SearchSpace):
    """One encoding, which every heuristic uses."""

    slow_imports = ("evplan.models.swap_siting.search.encoding",)
    model: SwapSitingModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.swap_siting.search.encoding import StationPoints  # which imports numba

        return StationPoints(self.model.raster, self.model.income, rules)
