"""Walks over Pyomo expressions, which tell what a model does with an object."""

import copy
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.gdp import Disjunct

NESTED = (pyo.Block, Disjunct)
MOST_LEVELS = 10_000
"""How deep an expression may be. A sum is one level, however many terms it has."""

_STACK_BYTES = 250_000_000  # which is only reserved, and under the most that Windows allows
_DEEP_STACK = threading.RLock()
_HAS_ARGS: dict[type, bool] = {}
_VARIABLES, _NUMBERS = (VarData, pyo.ScalarVar), (float, int, np.float64, np.int64)
_LONG = 100  # terms
_T = TypeVar("_T")


def is_pyomo(value: Any) -> bool:
    """Whether this is an expression, or a leaf of one."""
    return hasattr(type(value), "is_expression_type")


def has_args(value: Any) -> bool:
    """Whether this is an expression, and not a leaf of one."""
    if (found := _HAS_ARGS.get(type(value))) is None:
        found = _HAS_ARGS[type(value)] = is_pyomo(value) and value.is_expression_type()
    return found


def is_component(value: Any) -> bool:
    """Whether this is a declared part of a model, or a member of one."""
    return hasattr(type(value), "parent_component")


def nodes_of(expressions: Iterable[Any]) -> dict[int, Any]:
    """Every node and leaf of the expressions, by its id."""
    nodes, waiting = dict[int, Any](), list(expressions)
    while waiting:
        if id(node := waiting.pop()) not in nodes:
            nodes[id(node)] = node
            if has_args(node):
                waiting += node.args
    return nodes


def addends(expression: Any, *, inside_names: bool) -> Iterator[tuple[int, Any]]:
    """The terms that an expression adds up, in order, each after its sign.

    A named Expression is one term, unless the walk is to go on `inside_names`.
    """
    waiting = [(1, expression)]
    while waiting:
        sign, node = waiting.pop()
        is_named = is_pyomo(node) and node.is_named_expression_type()
        if isinstance(node, NegationExpression):
            waiting.append((-sign, node.args[0]))
        elif isinstance(node, SumExpression) or (is_named and inside_names):
            waiting += [(sign, each) for each in reversed(node.args)]
        else:
            yield sign, node


def items_of(value: Any) -> Iterator[Any]:
    """The value itself or, for a list, a dict and the like, all that it holds."""
    if isinstance(value, dict | list | tuple | set):
        for each in value.values() if isinstance(value, dict) else value:
            yield from items_of(each)
    else:
        yield value


class Uses:
    """What the rows, the objectives and the extra cost of a model are made of."""

    def __init__(self, m: Any, *, with_extra_cost: bool = True) -> None:
        self._m, self._with_extra_cost = m, with_extra_cost

    @cached_property
    def _nodes(self) -> dict[int, Any]:
        """Found on first use, as it takes a pass over the whole model."""
        m, kinds = self._m, (pyo.Constraint, pyo.LogicalConstraint, pyo.Objective)
        roots = [each.expr for each in m.component_data_objects(kinds, descend_into=NESTED)]
        for rule in m.component_data_objects(pyo.SOSConstraint, descend_into=NESTED):
            roots += rule.get_variables()
        return nodes_of([*roots, vars(m).get("extra_cost") if self._with_extra_cost else None])

    def __contains__(self, value: Any) -> bool:
        if isinstance(value, pyo.Component) and value.is_indexed():
            return any(each in self for each in value.values())
        return is_pyomo(value) and id(value) in self._nodes


class Products(NamedTuple):
    """A sum's terms such as `3 * x * y`, and its `rest`.

    A quadratic objective can have a million, which are far quicker to read and to copy as lists.
    """

    factors: list[float]
    firsts: list[Any]
    seconds: list[Any]
    rest: list[Any]

    @classmethod
    def of(cls, total: Any) -> "Products":
        found, terms = cls([], [], [], []), [total]
        factors, firsts, seconds, rest = found
        for term in terms:  # which grows by the terms of inner sums
            if (kind := type(term)) is ProductExpression:
                first, second = term.args
                factor, first = first.args if type(first) is MonomialTermExpression else (1, first)
                if (
                    type(first) in _VARIABLES
                    and type(second) in _VARIABLES
                    and type(factor) in _NUMBERS
                ):
                    factors.append(factor)
                    firsts.append(first)
                    seconds.append(second)
                    continue
            if kind is SumExpression:
                terms += term.args
            else:
                rest.append(term)
        return found

    def terms(self) -> list[Any]:
        """All of them, as Pyomo expressions again."""
        scaled = map(MonomialTermExpression, zip(self.factors, self.firsts, strict=True))
        return [*map(ProductExpression, zip(scaled, self.seconds, strict=True)), *self.rest]


def is_long_sum(value: Any) -> bool:
    """Whether this is a nonlinear sum that is worth taking apart as `Products`."""
    return type(value) is SumExpression and value.nargs() > _LONG


def cloned(m: Any) -> Any:
    """A copy of a model, however deep its expressions are."""
    objectives = m.component_data_objects(pyo.Objective) if m.is_constructed() else ()
    sums = {id(each.expr): each.expr for each in objectives if is_long_sum(each.expr)}
    memo: dict[Any, Any] = {key: SumExpression([]) for key in sums}

    def clone() -> Any:
        twin = m.clone(memo)
        for key, total in sums.items():
            factors, *variables, rest = Products.of(total)
            firsts, seconds = ([memo.get(id(var), var) for var in each] for each in variables)
            terms = Products(factors, firsts, seconds, copy.deepcopy(rest, memo)).terms()
            memo[key].__init__(terms)
        return twin

    return with_deep_stack(clone)


def deepest(m: Any) -> str | None:
    """The name of a row or an objective that is nested more than `MOST_LEVELS` deep, if any is."""
    kinds, reached = (pyo.Constraint, pyo.Objective), dict[int, int]()
    for each in m.component_data_objects(kinds, descend_into=NESTED):
        level, nodes = 0, [each.expr]
        if is_long_sum(each.expr):
            level, nodes = 1, Products.of(each.expr).rest
        while nodes := [node for node in nodes if has_args(node)]:
            if (level := level + 1) > MOST_LEVELS:
                return str(each.name)
            fresh = {id(node): node for node in nodes if reached.get(id(node), 0) < level}
            reached |= dict.fromkeys(fresh, level)
            nodes = [arg for node in fresh.values() for arg in node.args]
    return None


def with_deep_stack(work: Callable[[], _T]) -> _T:
    """Do something that recurses through a model's expressions, as copying and pickling do."""
    with _DEEP_STACK:
        limit, size = sys.getrecursionlimit(), threading.stack_size(_STACK_BYTES)
        sys.setrecursionlimit(max(limit, 20 * MOST_LEVELS))
        pool = ThreadPoolExecutor(1)
        try:
            return pool.submit(work).result()
        finally:
            pool.shutdown()
            threading.stack_size(size)
            sys.setrecursionlimit(limit)
