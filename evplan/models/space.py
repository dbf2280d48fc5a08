"""A problem's plan variables and quantities, described without building its model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from evplan.algebra.components import index_text, members_of
from evplan.core import (
    Bools,
    Floats,
    InputError,
    Number,
    Plan,
    PlanValues,
    Strict,
    Whole,
    field_of_plan,
    suggest,
    validated,
)


@dataclass(frozen=True)
class Quantity:
    """A figure of a plan, such as a load, that is both a Pyomo expression and a scorer's array."""

    indices: list[Any]
    """In the order of the array's columns. `[None]` for a single number."""
    low: Floats | float
    high: Floats | float
    """Finite bounds, by index, that every valid plan keeps. Big-M rows are made from them."""
    whole: bool = False
    """Whether it is always a whole number, so that any function of it can be tabulated."""


class _Values(Strict):
    variables: dict[str, dict[str, Whole]]


class _RealValues(Strict):
    variables: dict[str, dict[str, Number]]


@dataclass(frozen=True)
class PlanSpace:
    """The plan variables, laid end to end. A position in that row is a *column*."""

    variables: dict[str, list[Any]]
    """Each one's indices. None holds the place of an index that does not exist."""
    upper: Floats
    """The upper bound of each column."""
    sets: dict[str, list[Any]] = field(default_factory=dict)
    """The model's sets, for a rule to range over."""
    quantities: dict[str, Quantity] = field(default_factory=dict)
    """The named expressions that the scorer also gives as arrays."""
    lower: Floats | float = 0.0
    """The lower bound of each column, or of all."""
    whole: Bools | bool = True
    """Whether each column is an integer, or all are."""

    @classmethod
    def of(cls, m: Any, names: Sequence[str]) -> "PlanSpace":
        """The space of the named variables of a Pyomo model."""
        import pyomo.environ as pyo

        members = {name: members_of(m, name) for name in names}
        variables = [var for each in members.values() for var in each.values()]
        upper = [v.value if v.fixed else np.inf if v.ub is None else v.ub for v in variables]
        lower = [v.value if v.fixed else -np.inf if v.lb is None else v.lb for v in variables]
        finite = (s for s in m.component_objects(pyo.Set, descend_into=False) if not s.is_indexed())
        sets = {each.name: list(each) for each in finite if each.isfinite()}
        indices = {name: list(each) for name, each in members.items()}
        whole = np.array([var.is_integer() for var in variables], bool)
        return cls(indices, np.array(upper, float), sets, lower=np.array(lower, float), whole=whole)

    @cached_property
    def keys(self) -> list[tuple[str, Any]]:
        """Each column's variable and index."""
        return [(name, index) for name, indices in self.variables.items() for index in indices]

    @cached_property
    def columns(self) -> dict[tuple[str, Any], int]:
        """The reverse of `keys`."""
        return {key: column for column, key in enumerate(self.keys)}

    def vector(self, values: PlanValues) -> Floats:
        """A plan's value in every column."""
        vector = np.zeros(len(self.keys))
        for name, given in values.items():
            for index, value in given.items():
                if (name, index) in self.columns:
                    vector[self.columns[name, index]] = value
        return vector

    def values(self, vector: Floats) -> PlanValues:
        """The reverse of `vector`."""
        values: PlanValues = {name: {} for name in self.variables}
        for column in np.flatnonzero(vector).tolist():
            name, index = self.keys[column]
            values[name][index] = float(vector[column])
        return values

    def to_plan(self, values: PlanValues) -> Plan:
        """A plan such as `{"sleeps_at": {"1,north": 1}}`."""
        return {
            name: {self._texts[name][index]: _plain(n) for index, n in each.items()}
            for name, each in values.items()
        }

    def to_values(self, plan: Plan) -> PlanValues:
        """The reverse of `to_plan`."""
        schema: Any = _Values if np.all(self.whole) else _RealValues
        given = validated(
            schema, {"variables": plan}, lambda at: field_of_plan(at.partition(".")[2])
        )
        values: PlanValues = {name: {} for name in self.variables}
        for name, each in given.variables.items():
            if name not in values:
                raise InputError(f"plan.{name}: not a plan variable. {suggest(name, values)}")
            indices = self._by_text[name]
            if unknown := [key for key in each if key not in indices]:
                key = unknown[0]
                raise InputError(f"plan.{name}: has no index '{key}'. {suggest(key, indices)}")
            values[name] = {indices[key]: n for key, n in each.items()}
        return values

    def some_values(self, given: Any, place: str) -> PlanValues:
        """Checked values of some variables. An index may also be text, as it is in a plan."""
        if not isinstance(given, Mapping):
            raise InputError(f"{place}: must be a dict of plan variables, not {given!r:.60}.")
        values: PlanValues = {}
        lower, whole = (np.broadcast_to(each, len(self.upper)) for each in (self.lower, self.whole))
        for name, each in given.items():
            if name not in self.variables:
                hint = suggest(str(name), self.variables)
                raise InputError(f"{place}.{name}: not a plan variable. {hint}")
            values[name] = {}
            for key, value in each.items() if isinstance(each, Mapping) else [(None, each)]:
                index = (
                    key if (name, key) in self.columns else self._by_text[name].get(str(key), key)
                )
                if (at := self.columns.get((name, index))) is None:
                    hint = suggest(str(key), self._by_text[name])
                    raise InputError(f"{place}.{name}: has no index {key!r}. {hint}")
                fits = isinstance(value, Real) and lower[at] <= value <= self.upper[at]
                if not fits or (whole[at] and value % 1):
                    kind = "a whole number" if whole[at] else "a number"
                    limits = f"from {lower[at]:g} to {self.upper[at]:g}"
                    raise InputError(
                        f"{place}.{name}[{key}]: must be {kind} {limits}, not {value!r}."
                    )
                values[name][index] = float(value)
        return values

    @cached_property
    def _texts(self) -> dict[str, dict[Any, str]]:
        """Each index as a key. Where ids with commas would make two alike, both are quoted."""
        texts = {}
        for name, indices in self.variables.items():
            times = Counter(map(index_text, indices))
            texts[name] = {
                i: repr(i) if times[index_text(i)] > 1 else index_text(i) for i in indices
            }
        return texts

    @cached_property
    def _by_text(self) -> dict[str, dict[str, Any]]:
        return {name: {text: i for i, text in each.items()} for name, each in self._texts.items()}


def _plain(value: float) -> float:
    return int(value) if value % 1 == 0 else value
