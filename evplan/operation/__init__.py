"""A station over time: the real-time simulator with its policies, and backtests of daily plans.
A policy sees only the present state and the announced orders.
"""

from evplan.operation.backtest_report import Backtest
from evplan.operation.backtesting import backtest
from evplan.operation.policies import POLICIES, policy
from evplan.operation.simulation import Simulation, simulate
from evplan.operation.state import Charge, Decision, Order, Policy, StationState

__all__ = [
    "POLICIES", "Backtest", "Charge", "Decision", "Order", "Policy", "Simulation", "StationState",
    "backtest", "policy", "simulate",
]  # fmt: skip
