"""The metaheuristics, one algorithm a file. Each is a function of a Search,
which hides the problem behind its encoding.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.heuristics.catalogue import HEURISTICS, Heuristic
    from evplan.heuristics.population import Fitness, Population
    from evplan.heuristics.search import Algorithm, Parameters, Search, run_search
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "HEURISTICS", "Algorithm", "Fitness", "Heuristic", "Parameters", "Population", "Search",
    "run_search",
]  # fmt: skip
