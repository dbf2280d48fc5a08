"""The studies and forecasts, by name."""

from importlib import import_module
from typing import Any, NamedTuple


class Entry(NamedTuple):
    problem: str
    module: str
    summary: str
    takes_model: bool = False

    def load(self) -> Any:
        """The module, which has `Parameters` and `run`. It may import Pyomo, so not before now."""
        return import_module(f"evplan.studies.{self.module}")


# Each has `run(data, parameters, time_limit, seed)`.
STUDIES = {
    "scenarios": Entry("day-ahead", "scenarios", "Chance constraints against k-means scenarios"),
    "single-level": Entry(
        "bilevel-allocation", "single_level", "A planner who directs the drivers"
    ),
    "front": Entry("bilevel-allocation", "front", "Income against satisfaction, exactly"),
    "cross-comparison": Entry("swap-siting", "cross_comparison", "Plans under other fleets", True),
}

# Each has `run(parameters, seed)`, and makes a table of its problem's input.
FORECASTS = {
    "load": Entry("bilevel-allocation", "charging_load", "The hours table, by Monte Carlo"),
    "fleet": Entry("swap-siting", "fleet", "The fleet table, by system dynamics"),
}
