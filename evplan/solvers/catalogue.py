"""The MILP solvers by name: whether each is installed, its version, and its back end.

To add another of Pyomo's MILP solvers, give it an entry here with its option names. Each solver
gets the time limit, the gap, the seed and one thread. All but GLPK also get the best plan as a
start.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from evplan.core import InputError, suggest

if TYPE_CHECKING:
    from evplan.algebra.matrices import Matrices
    from evplan.solvers.backend import Backend


@dataclass(frozen=True)
class PyomoSolver:
    """A solver that is driven through Pyomo, and its own names for our options."""

    name: str
    interfaces: tuple[str, ...]
    """Names for Pyomo's `SolverFactory`. The first that is available is used."""
    install: str
    time_limit: str
    gap: str
    seed: str
    threads: str | None = None
    no_presolve: dict[str, Any] = field(default_factory=dict)
    tolerances: tuple[str, ...] = ()
    always: dict[str, Any] = field(default_factory=dict)
    endings: dict[str, str] = field(default_factory=dict)
    """Words in the solver's log that Pyomo misses, and the termination conditions they mean."""


PYOMO_SOLVERS = {
    "cbc": PyomoSolver(
        "CBC",
        ("cbc",),
        "apt install coinor-cbc, or conda install -c conda-forge coincbc",
        time_limit="sec",
        gap="ratioGap",
        seed="randomCbcSeed",
        no_presolve={"presolve": "off", "preprocess": "off"},
        tolerances=("primalTolerance", "integerTolerance"),
        always={"timeMode": "elapsed", "increment": 1e-9},  # or it ignores gains below 1e-5
    ),
    "cplex": PyomoSolver(
        "CPLEX",
        ("cplex_direct", "cplex"),
        "pip install cplex",
        time_limit="timelimit",
        gap="mip_tolerances_mipgap",
        seed="randomseed",
        threads="threads",
        no_presolve={"preprocessing_presolve": 0},
        tolerances=("simplex_tolerances_feasibility", "mip_tolerances_integrality"),
    ),
    "glpk": PyomoSolver(
        "GLPK",
        ("glpk",),
        "apt install glpk-utils, or conda install -c conda-forge glpk",
        time_limit="tmlim",
        gap="mipgap",
        seed="seed",
        no_presolve={"nopresol": "", "nointopt": ""},
        endings={
            "MIP GAP TOLERANCE REACHED": "optimal",
            "TIME LIMIT EXCEEDED": "maxTimeLimit",
            "HAS NO PRIMAL FEASIBLE SOLUTION": "infeasible",
            "HAS UNBOUNDED": "unbounded",
        },
    ),
    "gurobi": PyomoSolver(
        "Gurobi",
        ("gurobi_direct", "gurobi"),
        "pip install gurobipy",
        time_limit="TimeLimit",
        gap="MIPGap",
        seed="Seed",
        threads="Threads",
        no_presolve={"Presolve": 0},
        tolerances=("FeasibilityTol", "IntFeasTol"),
    ),
    "xpress": PyomoSolver(
        "Xpress",
        ("xpress_direct",),
        "pip install xpress",
        time_limit="timelimit",
        gap="miprelstop",
        seed="randomseed",
        threads="threads",
        no_presolve={"presolve": 0},
        tolerances=("feastol", "miptol"),
    ),
}
SOLVERS = ("highs", "scip", *PYOMO_SOLVERS)


@cache
def solver_version(solver: str) -> str:
    """The version of a solver. One that is not known, or not installed, is refused."""
    if solver == "highs":
        return version("highspy")
    if solver == "scip":
        try:
            from evplan.solvers.scip import scip_version
        except ImportError:
            cure = "Install it with: pip install pyscipopt"
            raise InputError(f"solver: SCIP is not installed. {cure}") from None
        return scip_version()
    if solver not in PYOMO_SOLVERS:
        raise InputError(f"solver: '{solver}' is not known. {suggest(solver.lower(), SOLVERS)}")
    from evplan.solvers.through_pyomo import interface_to

    return ".".join(map(str, (interface_to(PYOMO_SOLVERS[solver]).version() or ["unknown"])[:3]))


def backend_for(solver: str, matrices: Matrices) -> Backend:
    """The named solver, with this model."""
    solver_version(solver)
    if solver == "highs":
        from evplan.solvers.highs import Highs

        return Highs(matrices)
    if solver == "scip":
        from evplan.solvers.scip import Scip

        return Scip(matrices)
    from evplan.solvers.through_pyomo import ThroughPyomo

    return ThroughPyomo(PYOMO_SOLVERS[solver], matrices)
