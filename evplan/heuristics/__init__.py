"""The metaheuristics, one algorithm a file. Each is a function of a Search,
which hides the problem behind its encoding.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.heuristics.attractive_de import IdeaParameters, McsParameters, idea
    from evplan.heuristics.catalogue import HEURISTICS, Heuristic
    from evplan.heuristics.clustered_ga import IgaParameters, iga
    from evplan.heuristics.differential_evolution import DeParameters, de, vpde
    from evplan.heuristics.dynamic_de import DdeParameters, IddeParameters, dde_best, dde_rand, idde
    from evplan.heuristics.genetic import VpgaParameters, ga, vpga
    from evplan.heuristics.local_search import MemeticParameters, memetic
    from evplan.heuristics.particle_swarm import (
        ConstrictionParameters,
        InertiaParameters,
        PsoParameters,
        pso,
        pso_co,
        pso_in,
    )
    from evplan.heuristics.population import Fitness, Population
    from evplan.heuristics.search import Algorithm, Parameters, Search, run_search
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "HEURISTICS", "Algorithm", "ConstrictionParameters", "DdeParameters", "DeParameters", "Fitness",
    "Heuristic", "IddeParameters", "IdeaParameters", "IgaParameters", "InertiaParameters",
    "McsParameters", "MemeticParameters", "Parameters", "Population", "PsoParameters", "Search",
    "VpgaParameters", "dde_best", "dde_rand", "de", "ga", "idde", "idea", "iga", "memetic", "pso",
    "pso_co", "pso_in", "run_search", "vpde", "vpga",
]  # fmt: skip
