from .backtest_report import Backtest
from .backtesting import backtest
from .policies import POLICIES, policy
from .simulation import Simulation, simulate
from .state import Charge, Decision, Order, Policy, StationState

__all__ = [
    "POLICIES", "Backtest", "Charge", "Decision", "Order", "Policy", "Simulation", "StationState",
    "backtest", "policy", "simulate",
]  # fmt: skip
