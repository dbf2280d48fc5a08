"""How heuristics search swap-siting."""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.swap_siting.model import SwapSitingModel


class SwapSitingSearch(SearchSpace):
    slow_imports = (
        "evplan.models.swap_siting.search.encoding",
        "scipy.signal",
    )
    model: SwapSitingModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.swap_siting.search.encoding import StationPoints  # which imports numba

        return StationPoints(self.model.raster, self.model.income, rules)
