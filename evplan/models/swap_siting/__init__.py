"""swap_siting."""

from evplan.models import Parts
from evplan.models.swap_siting.generator import generate
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.swap_siting.proof import SwapSitingProof
from evplan.models.swap_siting.scorer import SwapSitingScorer
from evplan.models.swap_siting.search import SwapSitingSearch
from evplan.models.swap_siting.view import SwapSitingView

__all__ = ["PARTS", "generate"]

PARTS = Parts(SwapSitingModel, SwapSitingScorer, SwapSitingSearch, SwapSitingProof, SwapSitingView)
