"""The heuristics, by name."""

from typing import NamedTuple

from evplan.heuristics import _dde, _de, _ga, _idea, _iga, _memetic, _pso
from evplan.heuristics._driver import Algorithm, Parameters


class Heuristic(NamedTuple):
    algorithm: Algorithm
    parameters: type[Parameters]
    summary: str


HEURISTICS = {
    "memetic": Heuristic(_memetic.memetic, _memetic.MemeticParameters, "Our own local search"),
    "ga": Heuristic(_ga.ga, Parameters, "Genetic algorithm (Wu 2017)"),
    "de": Heuristic(_de.de, _de.DeParameters, "Differential evolution (Wu 2017)"),
    "pso": Heuristic(_pso.pso, _pso.PsoParameters, "Particle swarm (Wu 2017)"),
    "pso-in": Heuristic(_pso.pso_in, _pso.InertiaParameters, "Particle swarm with inertia"),
    "pso-co": Heuristic(_pso.pso_co, _pso.ConstrictionParameters, "Particle swarm, constricted"),
    "vpga": Heuristic(_ga.vpga, _ga.VpgaParameters, "ga with a varied population (Wu 2017)"),
    "vpde": Heuristic(_de.vpde, _de.DeParameters, "de with a varied population (Wu 2017)"),
    "iga": Heuristic(_iga.iga, _iga.IgaParameters, "Adaptive GA with gene clusters (Zhang 2022)"),
    "dde-rand": Heuristic(_dde.dde_rand, _dde.DdeParameters, "Dynamic DE/rand/1/bin (Liu 2018)"),
    "dde-best": Heuristic(_dde.dde_best, _dde.DdeParameters, "Dynamic DE/best/1/bin (Liu 2018)"),
    "idde": Heuristic(_dde.idde, _dde.IddeParameters, "From dde-rand to dde-best (Liu 2018)"),
    "idea": Heuristic(_idea.idea, _idea.IdeaParameters, "DE with attractive mutation (Wang 2019)"),
    "idea-mcs": Heuristic(_idea.idea, _idea.McsParameters, "idea with Monte Carlo search"),
}
