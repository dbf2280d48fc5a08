"""How heuristics search charge-scheme: the paper's encoding, and a local search for `memetic`.
Both are compiled by numba, so they are imported only when a search needs them.
"""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.charge_scheme.model import ChargeSchemeModel

__all__ = ["ChargeSchemeSearch"]


class ChargeSchemeSearch(SearchSpace):
    """A gene for each order, which names its charger."""

    slow_imports = ("evplan.models.charge_scheme.search.encoding",)
    local_search_imports = ("evplan.models.charge_scheme.search.descent",)
    model: ChargeSchemeModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.charge_scheme.search.encoding import ChargerGenes

        return ChargerGenes(self.model.station, rules)

    def local_search_encoding(self) -> Encoding:
        from evplan.models.charge_scheme.search.descent import BreakoutSearch

        return BreakoutSearch(self.model.station)
