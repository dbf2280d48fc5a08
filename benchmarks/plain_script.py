"""What a modeller would write without evplan: the textbook model of a facility-location file.

    python benchmarks/plain_script.py FILE holmberg|orlib highs|scip SECONDS SEED

It has a linking row for each pair and a row of total capacity, and uses the solver's defaults on
one thread. It prints the objective, the bound and the seconds of building and solving, as JSON.
"""

import json
import sys
import time
from pathlib import Path

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory


def read(file: Path, layout: str) -> tuple[list, list, list, list]:
    """Capacities, fixed costs, demands, and the cost of each facility for each customer."""
    words = file.read_bytes().partition(b"\0")[0].rstrip(b"\x1a").split()
    numbers = [0.0 if word == b"capacity" else float(word) for word in words]
    m, n = int(numbers[0]), int(numbers[1])
    sites, rest = numbers[2 : 2 + 2 * m], numbers[2 + 2 * m :]
    if layout == "holmberg":
        return sites[::2], sites[1::2], rest[:n], [rest[n + n * j :][:n] for j in range(m)]
    return [n] * m, sites[1::2], [1] * n, [rest[1 + j :: m + 1] for j in range(m)]


def build(capacity: list, fixed: list, demand: list, cost: list) -> pyo.ConcreteModel:
    m, sites, zones = pyo.ConcreteModel(), range(len(fixed)), range(len(demand))
    m.open, m.serve = pyo.Var(sites, within=pyo.Binary), pyo.Var(sites, zones, within=pyo.Binary)
    m.one = pyo.Constraint(zones, rule=lambda m, i: sum(m.serve[j, i] for j in sites) == 1)
    m.link = pyo.Constraint(sites, zones, rule=lambda m, j, i: m.serve[j, i] <= m.open[j])

    @m.Constraint(sites)
    def room(m, j):
        return sum(demand[i] * m.serve[j, i] for i in zones) <= capacity[j] * m.open[j]

    m.total = pyo.Constraint(expr=sum(capacity[j] * m.open[j] for j in sites) >= sum(demand))
    serving = sum(cost[j][i] * m.serve[j, i] for j in sites for i in zones)
    m.cost = pyo.Objective(expr=sum(fixed[j] * m.open[j] for j in sites) + serving)
    return m


def main(file: str, layout: str, solver: str, seconds: str, seed: str) -> None:
    data, began = read(Path(file), layout), time.perf_counter()
    name, seed_option = {
        "highs": ("highs", "random_seed"),
        "scip": ("scip_direct", "randomization/randomseedshift"),
    }[solver]
    result = SolverFactory(name).solve(
        build(*data),
        time_limit=float(seconds),
        rel_gap=1e-6,
        threads=1,
        solver_options={seed_option: int(seed)},
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    found = {"objective": result.incumbent_objective, "bound": result.objective_bound}
    print(json.dumps(found | {"seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
