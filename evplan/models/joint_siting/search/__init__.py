"""How heuristics search joint-siting: the paper's gene for each site (`encoding.py`), and for
local search a gene for each zone (`assignment.py`) with its compiled moves (`kernels.py`).
`ejection.py` searches the assignments to a given set of stations.
"""

from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.search.encoding import SiteGenes

__all__ = ["JointSitingSearch"]


class JointSitingSearch(SearchSpace):
    """Offers the two encodings. Only the paper's takes a modeller's rules."""

    local_search_imports = ("evplan.models.joint_siting.search.assignment",)
    model: JointSitingModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> SiteGenes:
        return SiteGenes(self.model.allowed, rules)

    def local_search_encoding(self) -> Encoding:
        from evplan.models.joint_siting.search.assignment import ZoneGenes

        return ZoneGenes(self.model.allowed)
