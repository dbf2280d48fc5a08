from .backtest_report import Backtest
from .backtesting import backtest
from .batteries import Swap
from .policies import POLICIES, policy
from .simulation import Simulation, simulate
from .state import Charge, Decision, Order, Policy, StationState
from .station import Station

__all__ = [
    "POLICIES", "Backtest", "Charge", "Decision", "Order", "Policy", "Simulation", "Station",
    "StationState", "Swap", "backtest", "policy", "simulate",
]  # fmt: skip
