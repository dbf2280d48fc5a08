"""Swap siting: stations on a city raster, for a growing fleet.
It exports the problem's parts, its generator, and what `formulation.py` imports.
"""

from evplan.models import Parts
from evplan.models.swap_siting.arrays import Income, Raster
from evplan.models.swap_siting.generator import generate
from evplan.models.swap_siting.instance import SwapSitingInstance
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.swap_siting.proof import SwapSitingProof
from evplan.models.swap_siting.scorer import SwapSitingScorer
from evplan.models.swap_siting.search import SwapSitingSearch
from evplan.models.swap_siting.view import SwapSitingView

__all__ = ["PARTS", "Income", "Raster", "SwapSitingInstance", "generate"]

PARTS = Parts(SwapSitingModel, SwapSitingScorer, SwapSitingSearch, SwapSitingProof, SwapSitingView)
