"""Plan and operate EV charging and battery-swap stations, with a proven gap on every answer.

These are the names for using evplan. Each package exports those for extending it.
"""

from typing import TYPE_CHECKING

from evplan import _released
from evplan._exports import on_first_use
from evplan.core.version import __version__ as __version__

if TYPE_CHECKING:
    from evplan.api import (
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
    from evplan.core import InputError, Repair, Score, SolverError, Violation
    from evplan.instances import Instance
    from evplan.models import ProbabilisticSequence, Reduction, reduce_follower
    from evplan.operation import Charge, Decision, Order, Simulation, StationState, policy, simulate
    from evplan.report import Study
    from evplan.solvers import BilevelResult, solve_bilevel
    from evplan.studies import (
        Backtest,
        Comparison,
        backtest,
        compare,
        forecast,
        redraw,
        study,
        sweep,
    )
    from evplan.studies.papers import reproduce
else:
    __getattr__ = on_first_use(__name__)

_released.install()
__all__ = [
    "Alternative", "Backtest", "BilevelResult", "Charge", "Comparison", "Decision", "InputError",
    "Instance", "Order", "ProbabilisticSequence", "Provenance", "Reduction", "Repair", "Result",
    "Score", "Simulation", "SolverError", "StationState", "Study", "Violation", "backtest", "build",
    "check", "compare", "describe", "export", "forecast", "generate", "load", "policy",
    "provenance", "redraw", "reduce_follower", "reproduce", "simulate", "solve", "solve_bilevel",
    "study", "sweep",
]  # fmt: skip
