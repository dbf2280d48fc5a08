"""A linear program that is given straight to HiGHS, for the bounds that need no Pyomo model."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any

import highspy
import numpy as np

from evplan.core import Floats, SolverError
from evplan.models.lp import checked, new_highs, run_highs

Row = tuple[float, float, Any, Any]
"""The least and the most that a sum may be, and its columns and coefficients."""


class Program:
    """Columns and rows are added in batches. The objective is minimised."""

    def __init__(self, **options: Any) -> None:
        self.highs = new_highs(**options)

    def add_columns(self, low: Any, high: Any, *, integer: bool = False) -> Any:
        """New variables between these bounds, as their positions."""
        columns = np.arange(len(low), dtype=np.int32) + self.highs.getNumCol()
        checked(self.highs.addVars(len(low), *np.array([low, high], float)), "the variables")
        if integer:
            kinds = np.ones(len(low), dtype=np.uint8)
            checked(self.highs.changeColsIntegrality(len(low), columns, kinds), "the integers")
        return columns

    def add_rows(self, rows: Iterable[Row]) -> None:
        low, high, columns, values = zip(*rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        entries = np.fromiter(chain(*columns), np.int32), np.fromiter(chain(*values), float)
        limits = np.array([low, high], float)
        checked(self.highs.addRows(len(low), *limits, starts[-1], starts, *entries), "the rows")

    def set_costs(self, columns: Any, costs: Floats) -> None:
        checked(self.highs.changeColsCost(len(columns), columns, costs), "the costs")

    def solve(self, remaining: Callable[[], float] | None = None) -> Any:
        """HiGHS's solution, or None unless it is optimal. A solve can do without these bounds.

        An LP is given up once no seconds are `remaining`, which is also so after Ctrl-C.
        """
        if remaining:
            self.highs.cbSimplexInterrupt += lambda event: event.interrupt(remaining() <= 0)
        try:
            run_highs(self.highs)
        except SolverError:
            return None
        finally:
            self.highs.cbSimplexInterrupt.clear()
        optimal = self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.highs.getSolution() if optimal else None
