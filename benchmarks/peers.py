"""What the heuristics are compared with: pymoo, SciPy and a stock DEAP loop.

The peers need `pip install -e ".[benchmark]"`. Each is given evplan's own scorer, a whole
population at a time where it can take one.
"""

import contextlib
import random
import time

import numpy as np
from deap import algorithms, base, creator, tools
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution

import evplan
from evplan.edits import problem_for


class _OutOfTime(Exception):
    pass


class Judge:
    """The paper's encoding as (cost, violation), with a clock, keeping the best valid genome."""

    def __init__(self, data: evplan.Instance, seed: int, seconds: float) -> None:
        self.problem = problem_for(data)
        self.encoding, self._sign = (
            self.problem.search.encoding(),
            (-1, 1)[self.problem.sense == "min"],
        )
        self._began, self._seconds, self.found_at = time.perf_counter(), seconds, seconds
        self._least, self._best = np.inf, None
        self._rng, self.evaluations = np.random.default_rng(seed), 0

    def first_population(self, size: int) -> np.ndarray:
        """Drawn and repaired as evplan's are."""
        genomes = self.encoding.sample(self._rng, size)
        self.encoding.repair(self._rng, genomes)
        return genomes

    def __call__(self, genomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (now := time.perf_counter() - self._began) > self._seconds:
            raise _OutOfTime
        genomes = np.asarray(genomes, float).clip(self.encoding.low, self.encoding.high)
        genomes = genomes.round() if self.encoding.integer else genomes
        objective, broken = self.encoding.evaluate(genomes)
        self.evaluations += len(genomes)
        valid = np.where(broken == 0, self._sign * objective, np.inf)
        if valid.min() < self._least:
            self._least, self._best = valid.min(), genomes[valid.argmin()].copy()
            self.found_at = now
        return self._sign * objective, broken

    def objective_of(self, peer, seed: int) -> float | None:
        """Restart the peer until time is up, and give the scorer's value of its best plan."""
        with contextlib.suppress(_OutOfTime):
            for restart in range(10**6):
                peer(self, 1000 * seed + restart)
        plan = None if self._best is None else self.encoding.decode(self._best)
        return plan and self.problem.scorer.score(plan).objective


def pymoo_ga(judge: Judge, seed: int) -> None:
    class Scored(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], out["G"] = judge(x)

    box, options = judge.encoding, {}
    if box.integer:  # as pymoo's manual has it for discrete variables
        rounded = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
        options = {"crossover": SBX(**rounded), "mutation": PM(**rounded)}
    problem = Scored(n_var=len(box.low), n_ieq_constr=1, xl=box.low, xu=box.high)
    algorithm = GA(100, sampling=judge.first_population(100), **options)
    minimize(problem, algorithm, ("n_gen", 10**6), seed=seed)


def scipy_de(judge: Judge, seed: int) -> None:
    def penalised(columns: np.ndarray) -> np.ndarray:
        cost, broken = judge(columns.T)
        return np.where(broken > 0, 1e14 * (1 + broken), cost)

    box, first = judge.encoding, judge.first_population(100)
    options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    bounds = np.column_stack([box.low, box.high])
    differential_evolution(
        penalised, bounds, maxiter=10**6, init=first, seed=seed, integrality=box.integer, **options
    )


def stock_deap(judge: Judge, seed: int) -> None:
    """`eaSimple`, which clones and scores one individual at a time."""
    if not hasattr(creator, "Genome"):
        creator.create("Least", base.Fitness, weights=(-1.0, -1.0))
        creator.create("Genome", list, fitness=creator.Least)

    def mutate(genome: list) -> tuple[list]:
        at = random.randrange(len(genome))
        genome[at] = random.uniform(judge.encoding.low[at], judge.encoding.high[at])
        return (genome,)

    random.seed(seed)
    toolbox = base.Toolbox()
    toolbox.register("evaluate", lambda genome: [x[0] for x in reversed(judge([genome]))])
    toolbox.register("mate", tools.cxTwoPoint)
    toolbox.register("mutate", mutate)
    toolbox.register("select", tools.selTournament, tournsize=3)
    population = list(map(creator.Genome, judge.first_population(100).tolist()))
    algorithms.eaSimple(population, toolbox, 0.5, 0.2, 10**6, verbose=False)
