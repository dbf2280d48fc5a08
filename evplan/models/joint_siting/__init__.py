"""joint_siting."""

from evplan.models import Parts
from evplan.models.joint_siting.generator import generate
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.proof import JointSitingProof
from evplan.models.joint_siting.scorer import JointSitingScorer
from evplan.models.joint_siting.search import JointSitingSearch
from evplan.models.joint_siting.view import JointSitingView

__all__ = ["PARTS", "generate"]

PARTS = Parts(
    JointSitingModel, JointSitingScorer, JointSitingSearch, JointSitingProof, JointSitingView
)
