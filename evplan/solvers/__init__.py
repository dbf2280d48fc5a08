"""The MILP solvers, the exact loop around them, and the diagnosis of impossible instances.
`METHODS` names every method that `solve` takes, `auto` and the heuristics included.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.solvers.backend import Outcome
    from evplan.solvers.bilevel import BilevelResult, settle_followers, solve_bilevel
    from evplan.solvers.catalogue import SOLVERS, solver_version
    from evplan.solvers.cuts import Cuts
    from evplan.solvers.elastic import Elastic
    from evplan.solvers.exact_loop import build_model, solve_exactly, solve_once
    from evplan.solvers.methods import METHODS, Method
    from evplan.solvers.milp import Milp
    from evplan.solvers.strategy import ensure_buildable
    from evplan.solvers.variants import MethodSource, Variant, variants_of, with_solver
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "METHODS", "SOLVERS", "BilevelResult", "Cuts", "Elastic", "Method", "MethodSource", "Milp",
    "Outcome", "Variant", "build_model", "ensure_buildable", "settle_followers", "solve_bilevel",
    "solve_exactly", "solve_once", "solver_version", "variants_of", "with_solver",
]  # fmt: skip
