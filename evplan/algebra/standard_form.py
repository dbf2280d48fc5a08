"""A linear Pyomo model, read into matrices.

Pyomo's own compiler imports most of scipy, which takes longer than a small solve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from evplan.algebra.components import objective_of
from evplan.algebra.matrices import Matrices, ensure_within
from evplan.algebra.rows import Reader, Terms
from evplan.core import InputError, excess, whole_bounds

_UNDERSTOOD = {
    pyo.Block, pyo.Constraint, pyo.Expression, pyo.ExternalFunction, pyo.Objective, pyo.Param,
    Port, pyo.RangeSet, pyo.Set, pyo.Suffix, pyo.Var,
}  # fmt: skip


class NotLinear(InputError):
    """A row or the objective has a nonlinear term."""


@dataclass(frozen=True)
class StandardForm:
    """The matrices, with the Pyomo variable of each column and the constraint of each row.

    A variable that is fixed or unused has no column, and a ranged constraint has two rows.
    """

    matrices: Matrices
    columns: list[Any]
    rows: list[Any]


def standard_form(model: Any, also: Sequence[Any] = ()) -> StandardForm | None:
    """The model as matrices, or None if a row with no free variable is false.

    The variables in `also` get a column even if no row has them. Raises NotLinear.
    """
    if unknown := categorize_valid_components(model, active=True, valid=_UNDERSTOOD)[1]:
        raise InputError(_not_linear(next(chain(*unknown.values()))))
    reader = Reader(whole_components=True)
    objective = objective_of(model)
    priced, offset = _linear(reader.terms(objective.expr), objective)
    if also:
        priced = dict.fromkeys(reader.terms(sum(also)).weights, 0.0) | priced
    rows, bodies, sides = [], [], []
    for row in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = reader.row(row)
        terms, constant = _linear(body, row)
        if not terms:
            if not low <= constant <= high and (excess(constant, high) or excess(low, constant)):
                return None
            continue
        halves = [(low, high)] if low == high else [(-math.inf, high), (low, math.inf)]
        for least, most in halves:
            if least != -math.inf or most != math.inf:
                rows.append(row)
                bodies.append(terms)
                sides.append((least - constant, most - constant))

    ids, position = chain.from_iterable([priced, *bodies]), reader.position
    used, column = np.unique(np.fromiter(map(position.__getitem__, ids), int), return_inverse=True)
    by_position = {position[key]: var for key, var in reader.variables.items()}
    columns = [by_position[at] for at in used.tolist()]
    value = np.fromiter(chain.from_iterable(each.values() for each in [priced, *bodies]), float)
    cost = np.bincount(column[: len(priced)], value[: len(priced)], len(columns)).astype(float)
    column, value = column[len(priced) :], value[len(priced) :]
    limits = np.array(sides, dtype=float).reshape(-1, 2)
    floor, ceiling = limits[:, 0], limits[:, 1]
    # HiGHS would "solve" a model with a NaN.
    ensure_within(value, cost, np.where(floor == -np.inf, ceiling, floor), largest=np.inf)

    integer = np.array([var.is_integer() for var in columns], dtype=bool)
    low, high = np.array([var.bounds for var in columns], dtype=float).reshape(-1, 2).T
    bounds = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    low, high = np.where(integer, whole_bounds(*bounds), bounds)
    order = np.argsort(column, kind="stable")
    # A term that is always 0 must not set a row's span.
    order = order[(((low != 0) | (high != 0))[column] & (value != 0))[order]]
    matrices = Matrices(
        row=np.arange(len(rows)).repeat([len(each) for each in bodies])[order],
        column=column[order],
        value=value[order],
        floor=floor,
        ceiling=ceiling,
        cost=cost,
        offset=offset,
        sign=int(objective.sense),
        low=low,
        high=high,
        integer=integer,
    )
    return StandardForm(matrices, columns, rows)


def _linear(terms: Terms, source: Any) -> tuple[dict[int, float], float]:
    if terms.remainder is not None:
        raise NotLinear(_not_linear(source))
    if math.isnan(terms.constant):
        ensure_within(np.array(math.nan))
    return terms.weights, terms.constant


def _not_linear(part: Any) -> str:
    return f"The solver takes linear rows alone, and {part.name} is not one."
