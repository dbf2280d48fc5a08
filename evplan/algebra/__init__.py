"""Pyomo models as numbers: the one reader of rows, a model's matrices, and a warm LP.
It knows no problem, and no solver but the HiGHS behind that LP.

- `rows.py`: the one reader. It splits an expression into a constant, a linear part and a nonlinear
  remainder.
- `standard_form.py`, `matrices.py`: a linear model as matrices, for a solver.
- `program.py`, `graph.py`, `functions.py`: any model as an expression graph, which scores a
  population at once.
- `ranges.py`, `curvature.py`: the range of every node, and the proof that a term is convex.
- `reformulation.py`, `tangents.py`: linear rows and tangents for the nonlinear terms, and the
  choice of solver.
- `relaxation.py`: puts those rows on the Pyomo model. `Milp` does so when it meets a nonlinear
  model, so the exact loop, the diagnosis and a model's scorer need no special case.
- `patterns.py`: the choices, openers, capacities and computed variables that the rows imply.
- `structure.py`: the variables that a genome need not hold, and their values for a whole
  population.
- `polish.py`: local solves and dives on a warm LP.
- `lp.py`: `WarmLp`, for every LP that is solved again and again.
- `files.py`, `duals.py`: `.lp`, `.mps` and `.nl` files; shadow prices.
- `components.py`, `expressions.py`: names, marks and walks over Pyomo's objects.
"""

__all__: list[str] = []
