"""The heuristics, by name."""

from typing import NamedTuple

from evplan import heuristics as h
from evplan.heuristics.search import Algorithm, Parameters


class Heuristic(NamedTuple):
    """An algorithm, the class of its parameters, and its line in `evplan list`."""

    algorithm: Algorithm
    parameters: type[Parameters]
    summary: str


# By the name that `--method` takes.
HEURISTICS = {
    "memetic": Heuristic(h.memetic, h.MemeticParameters, "Our own local search"),
    "ga": Heuristic(h.ga, Parameters, "Genetic algorithm (Wu 2017)"),
    "de": Heuristic(h.de, h.DeParameters, "Differential evolution (Wu 2017)"),
    "pso": Heuristic(h.pso, h.PsoParameters, "Particle swarm (Wu 2017)"),
    "pso-in": Heuristic(h.pso_in, h.InertiaParameters, "Particle swarm with inertia"),
    "pso-co": Heuristic(h.pso_co, h.ConstrictionParameters, "Particle swarm, constricted"),
    "vpga": Heuristic(h.vpga, h.VpgaParameters, "ga with a varied population (Wu 2017)"),
    "vpde": Heuristic(h.vpde, h.DeParameters, "de with a varied population (Wu 2017)"),
    "iga": Heuristic(h.iga, h.IgaParameters, "Adaptive GA with gene clusters (Zhang 2022)"),
    "sga": Heuristic(h.sga, h.SgaParameters, "Conventional GA with fixed rates (Zhang 2022)"),
    "dde-rand": Heuristic(h.dde_rand, h.DdeParameters, "Dynamic DE/rand/1/bin (Liu 2018)"),
    "dde-best": Heuristic(h.dde_best, h.DdeParameters, "Dynamic DE/best/1/bin (Liu 2018)"),
    "idde": Heuristic(h.idde, h.IddeParameters, "From dde-rand to dde-best (Liu 2018)"),
    "idea": Heuristic(h.idea, h.IdeaParameters, "DE with attractive mutation (Wang 2019)"),
    "idea-mcs": Heuristic(h.idea, h.McsParameters, "idea with Monte Carlo search"),
}
