"""How heuristics search charge-scheme."""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.charge_scheme.model import ChargeSchemeModel


class ChargeSchemeSearch(SearchSpace):
    slow_imports = ("evplan.models.charge_scheme.search.encoding",)
    local_search_imports = ("evplan.models.charge_scheme.search.descent",)
    model: ChargeSchemeModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.charge_scheme.search.encoding import ChargerGenes

        return ChargerGenes(self.model.scorer, rules)

    def local_search_encoding(self) -> Encoding:
        from evplan.models.charge_scheme.search.descent import WeightedChargers

        return WeightedChargers(self.model.scorer)
