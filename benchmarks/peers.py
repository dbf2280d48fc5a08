"""What evplan is compared with: textbook models, pymoo, SciPy and a stock DEAP loop.

The peers need `pip install -e ".[benchmark]"`. Each is given evplan's own scorer, a whole
population at a time where it can take one.
"""

import contextlib
import random
import time

import numpy as np
import pyomo.environ as pyo

import evplan
from evplan.models._registry import problem_of


def textbook_charge_scheme(data: evplan.Instance) -> pyo.ConcreteModel:
    """Every limit at every arrival, as a sum over the batteries then on charge."""
    orders, chargers = data.orders, data.chargers
    arrival, depth = orders["arrival_min"].to_numpy(), (1 - orders["soc"]) * orders["soh"]
    finish = arrival[:, None] + np.outer(depth, chargers["full_charge_min"])
    kw, damage = chargers["power_kw"].tolist(), chargers["damage"].tolist()
    m, rows, types = pyo.ConcreteModel(), range(len(orders)), range(len(chargers))
    m.use, m.stock = pyo.Var(rows, types, within=pyo.Binary), pyo.Var(within=pyo.NonNegativeReals)
    m.one = pyo.Constraint(rows, rule=lambda m, i: sum(m.use[i, j] for j in types) == 1)
    m.limits = pyo.ConstraintList()
    for now in np.unique(arrival):
        busy = np.argwhere((arrival[:, None] <= now) & (finish > now + 1e-9)).tolist()
        m.limits.add(m.stock <= data.batteries - sum(m.use[i, j] for i, j in busy))
        if data.max_power_kw is not None and busy:
            m.limits.add(sum(kw[j] * m.use[i, j] for i, j in busy) <= data.max_power_kw)
    wear = sum(damage[j] * m.use[i, j] for i in rows for j in types) / len(orders)
    m.score = pyo.Objective(expr=m.stock + 1 - wear, sense=pyo.maximize)
    return m


def textbook_facility_location(data: evplan.Instance) -> pyo.ConcreteModel:
    """Single-source capacitated facility location, with a linking row for each pair."""
    city = problem_of(data)._city
    demand, level = city.vehicles[0].tolist(), city.offered[0].argmax(axis=1)
    zones, sites = range(len(demand)), range(len(level))
    m = pyo.ConcreteModel()
    m.open, m.serve = pyo.Var(sites, within=pyo.Binary), pyo.Var(zones, sites, within=pyo.Binary)
    m.one = pyo.Constraint(zones, rule=lambda m, i: sum(m.serve[i, j] for j in sites) == 1)
    m.link = pyo.Constraint(zones, sites, rule=lambda m, i, j: m.serve[i, j] <= m.open[j])
    m.room = pyo.ConstraintList()
    for j in sites:
        served = sum(demand[i] * m.serve[i, j] for i in zones)
        m.room.add(served <= float(city.capacity[level[j]]) * m.open[j])
    fixed = sum(city.yearly * float(city.build_cost[j, level[j]]) * m.open[j] for j in sites)
    cost = (city.vehicle_cost[0] * city.vehicles[0, :, None]).tolist()
    m.cost = pyo.Objective(expr=fixed + sum(cost[i][j] * m.serve[i, j] for i, j in m.serve))
    return m


def proof_by_pyomo(build, data: evplan.Instance, seconds: float) -> tuple[float, float]:
    """The objective, and the seconds to build and solve to evplan's gap, or to the limit."""
    solver, began = pyo.SolverFactory("highs"), time.perf_counter()
    model = build(data)
    solver.solve(model, options={"mip_rel_gap": 1e-6, "time_limit": seconds})
    return pyo.value(next(model.component_data_objects(pyo.Objective))), time.perf_counter() - began


class _OutOfTime(Exception):
    pass


class Judge:
    """The paper's encoding as (cost, violation), with a clock, keeping the best valid genome."""

    def __init__(self, data: evplan.Instance, seed: int, seconds: float) -> None:
        self.problem = problem_of(data)
        self.encoding, self._sign = self.problem.encoding(), (-1, 1)[self.problem.sense == "min"]
        self._deadline, self._least, self._best = time.perf_counter() + seconds, np.inf, None
        self._rng, self.evaluations = np.random.default_rng(seed), 0

    def first_population(self, size: int) -> np.ndarray:
        """Drawn and repaired as evplan's are."""
        genomes = self.encoding.sample(self._rng, size)
        self.encoding.repair(self._rng, genomes)
        return genomes

    def __call__(self, genomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if time.perf_counter() > self._deadline:
            raise _OutOfTime
        genomes = np.asarray(genomes, float).clip(self.encoding.low, self.encoding.high)
        genomes = genomes.round() if self.encoding.integer else genomes
        objective, broken = self.encoding.evaluate(genomes)
        self.evaluations += len(genomes)
        valid = np.where(broken == 0, self._sign * objective, np.inf)
        if valid.min() < self._least:
            self._least, self._best = valid.min(), genomes[valid.argmin()].copy()
        return self._sign * objective, broken

    def objective_of(self, peer, seed: int) -> float | None:
        """Restart the peer until time is up, and give the scorer's value of its best plan."""
        with contextlib.suppress(_OutOfTime):
            for restart in range(10**6):
                peer(self, 1000 * seed + restart)
        plan = None if self._best is None else self.encoding.decode(self._best)
        return plan and self.problem.score(plan).objective


def pymoo_ga(judge: Judge, seed: int) -> None:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.optimize import minimize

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
    from scipy.optimize import differential_evolution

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
    from deap import algorithms, base, creator, tools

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
