"""The metaheuristics, one algorithm a file. Each is a function of a Search,
which hides the problem behind its encoding.
"""

from evplan.heuristics.attractive_de import IdeaParameters, McsParameters, idea
from evplan.heuristics.catalogue import HEURISTICS, Heuristic
from evplan.heuristics.clustered_ga import IgaParameters, SgaParameters, iga, sga
from evplan.heuristics.differential_evolution import DeParameters, VpdeParameters, de, vpde
from evplan.heuristics.dynamic_de import DdeParameters, IddeParameters, dde_best, dde_rand, idde
from evplan.heuristics.genetic import VpgaParameters, ga, vpga
from evplan.heuristics.large_neighbourhood import LnsParameters, lns
from evplan.heuristics.local_search import MemeticParameters, memetic
from evplan.heuristics.paper_operators import (
    cx_adaptive,
    cx_gene_clusters,
    mut_adaptive,
    mut_attractive,
    mut_cluster_transfer,
    mut_current_to_best,
    mut_dynamic_de,
    mut_monte_carlo,
    mut_reset_gene,
    sel_scaled_roulette,
    sel_varied_size,
)
from evplan.heuristics.particle_swarm import (
    ConstrictionParameters,
    InertiaParameters,
    PsoParameters,
    pso,
    pso_co,
    pso_in,
)
from evplan.heuristics.population import Fitness, Population
from evplan.heuristics.search import Algorithm, Parameters, Search, Solved, run_search
from evplan.heuristics.simulated_annealing import AnnealingParameters, annealing
from evplan.heuristics.toolbox import Toolbox

__all__ = [
    "HEURISTICS", "Algorithm", "AnnealingParameters", "ConstrictionParameters", "DdeParameters",
    "DeParameters", "Fitness", "Heuristic", "IddeParameters", "IdeaParameters", "IgaParameters",
    "InertiaParameters", "LnsParameters", "McsParameters", "MemeticParameters", "Parameters",
    "Population", "PsoParameters", "Search", "SgaParameters", "Solved", "Toolbox", "VpdeParameters",
    "VpgaParameters", "annealing", "cx_adaptive", "cx_gene_clusters", "dde_best", "dde_rand", "de",
    "ga", "idde", "idea", "iga", "lns", "memetic", "mut_adaptive", "mut_attractive",
    "mut_cluster_transfer", "mut_current_to_best", "mut_dynamic_de", "mut_monte_carlo",
    "mut_reset_gene", "pso", "pso_co", "pso_in", "run_search", "sel_scaled_roulette",
    "sel_varied_size", "sga", "vpde", "vpga",
]  # fmt: skip
