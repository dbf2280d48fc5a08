"""An elastic model: rows may give way, and the objective is that they give little."""

from itertools import compress
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from evplan.algebra.components import add_generated, name_of, role_of, where_of
from evplan.core import Violation
from evplan.solvers.milp import Milp

_NOTICEABLE = 1e-6


class Elastic:
    """A model whose rows may be broken at a price, which shows those that cannot be kept."""

    def __init__(self, model: Any, groups: list[list[Any]], solver: str = "highs") -> None:
        """The rows of a group share one slack, so that it measures the worst of them."""
        for objective in model.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        block = add_generated(model, "elastic", pyo.Block(), "slacks")
        block.slack = pyo.Var(range(len(groups)), within=pyo.NonNegativeReals)
        block.rows = pyo.ConstraintList()
        self.groups, self.slacks = groups, list(block.slack.values())
        total = 0
        for rows, slack in zip(groups, self.slacks, strict=True):
            for row in rows:
                if row.has_ub():
                    block.rows.add(row.body - slack <= row.ub)
                if row.has_lb():
                    block.rows.add(row.body + slack >= row.lb)
                row.deactivate()
            # In steps of the row's largest coefficient, so that money does not outweigh counts.
            total += slack / max(
                map(abs, generate_standard_repn(rows[0].body).linear_coefs), default=1.0
            )
        block.total = pyo.Objective(expr=total)
        self.milp = Milp(model, solver=solver)

    @classmethod
    def of_every_row(cls, model: Any, solver: str = "highs") -> "Elastic":
        """Give each row a slack of its own."""
        rows = model.component_data_objects(pyo.Constraint, active=True)
        return cls(model, [[row] for row in rows], solver)

    @property
    def of_definitions(self) -> list[Any]:
        """The slacks of equalities and of a KKT reduction's rows, which are blamed last."""
        first = (rows[0] for rows in self.groups)
        derived = (row.equality or role_of(row) == "kkt" for row in first)
        return list(compress(self.slacks, derived))

    def violations(self) -> list[Violation]:
        """The rows that the loaded solution breaks."""
        return [
            Violation(name_of(rows[0]), where_of(rows[0]), slack.value)
            for rows, slack in zip(self.groups, self.slacks, strict=True)
            if (slack.value or 0) > _NOTICEABLE
        ]
