"""Bi-level allocation: an investor builds, drivers choose, and the grid must hold.
Here are the problem's parts, and the names that its formulation imports.
"""

from typing import TYPE_CHECKING

import lazy_loader

from evplan.models import Parts
from evplan.models.bilevel_allocation.feeder import Grid
from evplan.models.bilevel_allocation.generator import generate
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance
from evplan.models.bilevel_allocation.model import BilevelAllocationModel
from evplan.models.bilevel_allocation.proof import BilevelAllocationProof
from evplan.models.bilevel_allocation.scorer import BilevelAllocationScorer
from evplan.models.bilevel_allocation.search import BilevelAllocationSearch
from evplan.models.bilevel_allocation.view import BilevelAllocationView

if TYPE_CHECKING:
    from evplan.models.bilevel_allocation.cuts import (
        factor_out_common_values,
        grid_cuts,
        grid_of,
        grid_with,
        least_sets,
        price_bounds,
    )
else:  # these import Pyomo, which checking a plan does not need
    _CUTS = "factor_out_common_values grid_cuts grid_of grid_with least_sets price_bounds"
    __getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"cuts": _CUTS.split()})

__all__ = [
    "PARTS", "BilevelAllocationInstance", "BilevelAllocationModel", "BilevelAllocationScorer",
    "Grid", "factor_out_common_values", "generate", "grid_cuts", "grid_of", "grid_with",
    "least_sets", "price_bounds",
]  # fmt: skip

PARTS = Parts(
    BilevelAllocationModel,
    BilevelAllocationScorer,
    BilevelAllocationSearch,
    BilevelAllocationProof,
    BilevelAllocationView,
)
