from . import importers as importers
from . import instances as instances
from . import models as models
from . import report as report
from . import solvers as solvers
from . import studies as studies
from . import tables as tables
from .api import (
    Alternative,
    Provenance,
    Result,
    build,
    check,
    describe,
    export,
    generate,
    load,
    provenance,
    solve,
)
from .core import InputError, Repair, Score, SolverError, Violation
from .core.version import __version__ as __version__
from .instances import Instance
from .models import ProbabilisticSequence, Reduction, reduce_follower
from .operation import (
    Backtest,
    Charge,
    Decision,
    Order,
    Simulation,
    Station,
    StationState,
    Swap,
    backtest,
    policy,
    simulate,
)
from .report import Study
from .solvers import BilevelResult, solve_bilevel
from .studies import (
    Comparison,
    compare,
    forecast,
    redraw,
    study,
    sweep,
)
from .studies.near_best import Alternatives, alternatives
from .studies.papers import reproduce
from .studies.pareto import Front, front

__all__ = [
    "Alternative", "Alternatives", "Backtest", "BilevelResult", "Charge", "Comparison", "Decision",
    "Front", "InputError", "Instance", "Order", "ProbabilisticSequence", "Provenance", "Reduction",
    "Repair", "Result", "Score", "Simulation", "SolverError", "Station", "StationState", "Study",
    "Swap", "Violation", "alternatives", "backtest", "build", "check", "compare", "describe",
    "export", "forecast", "front", "generate", "load", "policy", "provenance", "redraw",
    "reduce_follower", "reproduce", "simulate", "solve", "solve_bilevel", "study", "sweep",
]  # fmt: skip
