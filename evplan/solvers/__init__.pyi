from .backend import Outcome
from .bilevel import BilevelResult, settle_followers, solve_bilevel
from .catalogue import SOLVERS, solver_version
from .cuts import Cuts
from .diagnosis import Elastic
from .exact_loop import build_model, solve_exactly, solve_once
from .front_methods import FRONT_METHODS
from .methods import METHODS, Method
from .milp import Milp
from .strategy import ensure_buildable
from .variants import MethodSource, Variant, variants_of, with_solver

__all__ = [
    "FRONT_METHODS", "METHODS", "SOLVERS", "BilevelResult", "Cuts", "Elastic", "Method",
    "MethodSource", "Milp", "Outcome", "Variant", "build_model", "ensure_buildable",
    "settle_followers", "solve_bilevel", "solve_exactly", "solve_once", "solver_version",
    "variants_of", "with_solver",
]  # fmt: skip
