"""Joint siting of charging and swap stations (Zhang, Yan, Zhang and Zhang, 2022).
It exports the problem's parts, and the names that a copy of `formulation.py` needs.
"""

from evplan.models import Parts
from evplan.models.joint_siting.arrays import KINDS, City
from evplan.models.joint_siting.cuts import (
    bands,
    city_of,
    city_with,
    diversion_cuts,
    queue_cuts,
    solved_traffic,
)
from evplan.models.joint_siting.generator import generate
from evplan.models.joint_siting.instance import JointSitingInstance
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.proof import JointSitingProof
from evplan.models.joint_siting.scorer import JointSitingScorer
from evplan.models.joint_siting.search import JointSitingSearch
from evplan.models.joint_siting.view import JointSitingView

__all__ = [
    "KINDS", "PARTS", "City", "JointSitingInstance", "bands", "city_of", "city_with",
    "diversion_cuts", "generate", "queue_cuts", "solved_traffic",
]  # fmt: skip

PARTS = Parts(
    JointSitingModel, JointSitingScorer, JointSitingSearch, JointSitingProof, JointSitingView
)
