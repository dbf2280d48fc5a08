"""A swap station in real time: the simulator, and the policies that it compares.
A policy sees only the present state and the announced orders.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.operation.policies import POLICIES, policy
    from evplan.operation.simulation import Simulation, simulate
    from evplan.operation.state import Charge, Decision, Order, Policy, StationState
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "POLICIES", "Charge", "Decision", "Order", "Policy", "Simulation", "StationState", "policy",
    "simulate",
]  # fmt: skip
