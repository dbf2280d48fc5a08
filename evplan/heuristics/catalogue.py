"""The heuristics, by name."""

from typing import NamedTuple

from evplan.heuristics.attractive_de import IdeaParameters, McsParameters, idea
from evplan.heuristics.clustered_ga import IgaParameters, SgaParameters, iga, sga
from evplan.heuristics.differential_evolution import DeParameters, VpdeParameters, de, vpde
from evplan.heuristics.dynamic_de import DdeParameters, IddeParameters, dde_best, dde_rand, idde
from evplan.heuristics.genetic import VpgaParameters, ga, vpga
from evplan.heuristics.large_neighbourhood import LnsParameters, lns
from evplan.heuristics.local_search import MemeticParameters, memetic
from evplan.heuristics.particle_swarm import (
    ConstrictionParameters,
    InertiaParameters,
    PsoParameters,
    pso,
    pso_co,
    pso_in,
)
from evplan.heuristics.search import Algorithm, Parameters
from evplan.heuristics.simulated_annealing import AnnealingParameters, annealing


class Heuristic(NamedTuple):
    """An algorithm, the class of its parameters, and its line in `evplan list`."""

    algorithm: Algorithm
    parameters: type[Parameters]
    summary: str


# By the name that `--method` takes.
HEURISTICS = {
    "memetic": Heuristic(memetic, MemeticParameters, "Our own local search"),
    "lns": Heuristic(lns, LnsParameters, "Frees parts of the plan, and solves them exactly"),
    "annealing": Heuristic(annealing, AnnealingParameters, "Simulated annealing"),
    "ga": Heuristic(ga, Parameters, "Genetic algorithm (Wu 2017)"),
    "de": Heuristic(de, DeParameters, "Differential evolution (Wu 2017)"),
    "pso": Heuristic(pso, PsoParameters, "Particle swarm (Wu 2017)"),
    "pso-in": Heuristic(pso_in, InertiaParameters, "Particle swarm with inertia"),
    "pso-co": Heuristic(pso_co, ConstrictionParameters, "Particle swarm, constricted"),
    "vpga": Heuristic(vpga, VpgaParameters, "ga with a varied population (Wu 2017)"),
    "vpde": Heuristic(vpde, VpdeParameters, "de with a varied population (Wu 2017)"),
    "iga": Heuristic(iga, IgaParameters, "Adaptive GA with gene clusters (Zhang 2022)"),
    "sga": Heuristic(sga, SgaParameters, "Conventional GA with fixed rates (Zhang 2022)"),
    "dde-rand": Heuristic(dde_rand, DdeParameters, "Dynamic DE/rand/1/bin (Liu 2018)"),
    "dde-best": Heuristic(dde_best, DdeParameters, "Dynamic DE/best/1/bin (Liu 2018)"),
    "idde": Heuristic(idde, IddeParameters, "From dde-rand to dde-best (Liu 2018)"),
    "idea": Heuristic(idea, IdeaParameters, "DE with attractive mutation (Wang 2019)"),
    "idea-mcs": Heuristic(idea, McsParameters, "idea with Monte Carlo search"),
}
