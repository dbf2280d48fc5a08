from .catalogue import PROBLEMS, BuiltIn
from .encoding import Encoding, Rules
from .parts import (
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
from .space import PlanSpace, Quantity
from .toolkit import money, row
from .toolkit.finance import annuity
from .toolkit.kkt import Form, Reduction, reduce_follower, reductions_of
from .toolkit.parameters import derived, once_per_model, values_of
from .toolkit.sequence import ProbabilisticSequence
from .toolkit.site_map import SiteMap, Stations
from .toolkit.site_tree import FacilityLocation

__all__ = [
    "PROBLEMS", "Baseline", "BuiltIn", "Encoding", "FacilityLocation", "Form", "Model", "Parts",
    "PlanSpace", "ProbabilisticSequence", "Problem", "Proof", "Quantity", "Reduction",
    "RelaxableLimit", "Rules", "Scorer", "SearchSpace", "SiteMap", "Stations", "Tree", "View",
    "annuity", "derived", "money", "once_per_model", "reduce_follower", "reductions_of", "row",
    "values_of",
]  # fmt: skip
