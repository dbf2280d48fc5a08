"""bilevel_allocation."""

from evplan.models import Parts
from evplan.models.bilevel_allocation.generator import generate
from evplan.models.bilevel_allocation.model import BilevelAllocationModel
from evplan.models.bilevel_allocation.proof import BilevelAllocationProof
from evplan.models.bilevel_allocation.scorer import BilevelAllocationScorer
from evplan.models.bilevel_allocation.search import BilevelAllocationSearch
from evplan.models.bilevel_allocation.view import BilevelAllocationView

__all__ = ["PARTS", "generate"]

PARTS = Parts(
    BilevelAllocationModel,
    BilevelAllocationScorer,
    BilevelAllocationSearch,
    BilevelAllocationProof,
    BilevelAllocationView,
)
