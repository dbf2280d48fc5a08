"""The studies, by name."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from evplan.instances._schema import Strict
from evplan.studies._study import Study


class Entry(NamedTuple):
    problem: str
    module: str
    """It has `Parameters`, and `run(data, parameters, time_limit, seed)`. It may import Pyomo."""
    summary: str

    def load(self) -> tuple[type[Strict], Callable[[Any, Any, float, int], Study]]:
        module = import_module(f"evplan.studies.{self.module}")
        return module.Parameters, module.run


STUDIES = {
    "scenarios": Entry("day-ahead", "_scenarios", "Chance constraints against k-means scenarios"),
}
