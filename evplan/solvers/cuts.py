"""Rows that are added to a model after it has been solved."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from evplan.algebra.components import add_generated, generated_block, members_of, relaxation_of
from evplan.core import PlanValues
from evplan.models import Proof, row
from evplan.solvers.milp import Milp


class EndlessCuts(Exception):
    """The cuts were still new after the last round that was allowed."""


class Cuts:
    """The cuts of one Pyomo model. Making this removes any that the model had."""

    def __init__(self, m: Any, proof: Proof | None) -> None:
        if (earlier := generated_block(m, "cuts")) is not None:
            m.del_component(earlier)
        self._block = add_generated(m, "evplan_cuts", pyo.Block(), "cuts")
        self._block.rows, self._block.moved = pyo.ConstraintList(), pyo.VarList(within=pyo.Binary)
        self.model, self._proof, self._known = m, proof, set[str]()
        self.excludes_plans = False
        """Whether the model now bounds only the plans that have not been scored."""

    def add(self) -> bool:
        """Add the problem's cuts and tangents for the loaded solution, and say whether any was new.

        A row that comes twice was already kept, within the solver's tolerance. A row that `cuts`
        puts on the model itself counts as new.
        """
        before = self._row_count()
        relaxation = relaxation_of(self.model)
        for cut in [
            *(relaxation.cuts() if relaxation else ()),
            *(self._proof.cuts(self.model) if self._proof else ()),
        ]:
            if (text := str(cut)) not in self._known:
                self._known.add(text)
                self._block.rows.add(cut)
        return self._row_count() > before

    def rounds(self, milp: Milp, most: int) -> Iterator[Milp]:
        """The model to solve in each round, until the solution that is loaded needs no new cut.

            for milp in cuts.rounds(Milp(m), most=20):
                milp.load(milp.solve(seconds=10).solution)

        `milp` is the first. After `most` rounds, this raises EndlessCuts.
        """
        for _ in range(most):
            yield milp
            if not self.add():
                return
            milp = milp.recompiled()
        raise EndlessCuts

    def _row_count(self) -> int:
        return sum(map(len, self.model.component_objects(pyo.Constraint, active=True)))

    def exclude(self, plan: PlanValues) -> bool:
        """Forbid one plan that has been scored: a no-good cut. This needs bounded integers.

        It closes the gap where the model flatters a plan and the problem has no cut for that.
        """
        members = [
            (var, plan[name].get(index, 0))
            for name in plan
            for index, var in members_of(self.model, name).items()
        ]
        if (changes := changes_from(members, self._block)) is None:
            return False
        self._block.rows.add(row(changes >= 1))
        self.excludes_plans = True
        return True


def changes_from(members: list[tuple[Any, float]], block: Any, *, counted: bool = False) -> Any:
    """An expression that can be above 0 only if some variable has left its given value.

    If `counted`, it is at most the number that have. It is None unless they are bounded integers.
    `block` has `rows` and `moved`, for what this needs.
    """
    members = [(var, value) for var, value in members if not var.fixed]
    if not all(var.is_integer() for var, _ in members):
        return None
    if any(None in var.bounds and (counted or value not in var.bounds) for var, value in members):
        return None
    changes = []
    for var, value in members:
        if value in var.bounds and (not counted or var.ub - var.lb <= 1):
            changes.append(var - value if value == var.lb else value - var)
            continue
        changes += (up := block.moved.add()), (down := block.moved.add())
        block.rows.add(var >= var.lb + (value + 1 - var.lb) * up)
        block.rows.add(var <= var.ub - (var.ub - value + 1) * down)
    return sum(changes)
