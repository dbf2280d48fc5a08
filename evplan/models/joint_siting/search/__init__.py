"""How heuristics search joint-siting."""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.search.encoding import SiteGenes


class JointSitingSearch(SearchSpace):
    local_search_imports = ("evplan.models.joint_siting.search.assignment",)
    model: JointSitingModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> SiteGenes:
        return SiteGenes(self.model.city, rules)

    def local_search_encoding(self) -> Encoding:
        from evplan.models.joint_siting.search.assignment import ZoneGenes

        return ZoneGenes(self.model.city)
