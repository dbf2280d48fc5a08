"""Plan and operate EV charging and battery-swap stations, with a proven gap on every answer.

The names in `__all__` are the public API. Modules and attributes that begin with an underscore are
private, and change without notice.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evplan._api import check, export, generate, load, solve
    from evplan._errors import InputError
    from evplan._result import Result
    from evplan.instances._schema import Instance
    from evplan.models._kkt import Reduction, reduce_follower
    from evplan.models._score import Repair, Score, Violation
    from evplan.models._sequence import ProbabilisticSequence
    from evplan.operation._policies import policy
    from evplan.operation._simulate import Simulation, simulate
    from evplan.operation._state import Charge, Decision, Order, StationState
    from evplan.solvers._bilevel import BilevelResult, solve_bilevel
    from evplan.studies._compare import compare, sweep
    from evplan.studies._comparison import Comparison, redraw
    from evplan.studies._run import forecast, study
    from evplan.studies._study import Study
    from evplan.studies.papers._claims import reproduce

__version__ = "0.1.0"
__all__ = [
    "BilevelResult",
    "Charge",
    "Comparison",
    "Decision",
    "InputError",
    "Instance",
    "Order",
    "ProbabilisticSequence",
    "Reduction",
    "Repair",
    "Result",
    "Score",
    "Simulation",
    "StationState",
    "Study",
    "Violation",
    "check",
    "compare",
    "export",
    "forecast",
    "generate",
    "load",
    "policy",
    "redraw",
    "reduce_follower",
    "reproduce",
    "simulate",
    "solve",
    "solve_bilevel",
    "study",
    "sweep",
]
_HOMES = {
    **dict.fromkeys(("compare", "sweep"), "studies._compare"),
    **dict.fromkeys(("Comparison", "redraw"), "studies._comparison"),
    "reproduce": "studies.papers._claims",
    **dict.fromkeys(("Charge", "Decision", "Order", "StationState"), "operation._state"),
    **dict.fromkeys(("Simulation", "simulate"), "operation._simulate"),
    "policy": "operation._policies",
    "BilevelResult": "solvers._bilevel",
    "Reduction": "models._kkt",
    "forecast": "studies._run",
    "reduce_follower": "models._kkt",
    "solve_bilevel": "solvers._bilevel",
    "ProbabilisticSequence": "models._sequence",
    "Study": "studies._study",
    "Repair": "models._score",
    "Violation": "models._score",
    "study": "studies._run",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `evplan --help` does not wait for pandas.
    if name in __all__:
        return getattr(_import_module(f"evplan.{_HOMES.get(name, '_api')}"), name)
    raise AttributeError(f"module 'evplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
