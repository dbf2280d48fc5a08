"""What a problem provides (`parts.py`), and the tools that problems share.
Each built-in problem has a folder here, with the same few names in it.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.algebra.components import row
    from evplan.core.phrases import money
    from evplan.models.catalogue import PROBLEMS, BuiltIn
    from evplan.models.encoding import Encoding, Rules
    from evplan.models.parts import (
        Baseline,
        Model,
        Parts,
        Problem,
        Proof,
        RelaxableLimit,
        Scorer,
        SearchSpace,
        Tree,
        View,
    )
    from evplan.models.space import PlanSpace, Quantity
    from evplan.models.toolkit.finance import annuity
    from evplan.models.toolkit.kkt import Form, Reduction, reduce_follower, reductions_of
    from evplan.models.toolkit.parameters import derived, once_per_model, values_of
    from evplan.models.toolkit.sequence import ProbabilisticSequence
    from evplan.models.toolkit.site_tree import FacilityLocation
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "PROBLEMS", "Baseline", "BuiltIn", "Encoding", "FacilityLocation", "Form", "Model", "Parts",
    "PlanSpace", "ProbabilisticSequence", "Problem", "Proof", "Quantity", "Reduction",
    "RelaxableLimit", "Rules", "Scorer", "SearchSpace", "Tree", "View", "annuity", "derived",
    "money", "once_per_model", "reduce_follower", "reductions_of", "row", "values_of",
]  # fmt: skip
