"""Walks over Pyomo expressions, which tell what a model does with an object."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression, SumExpression
from pyomo.gdp import Disjunct

NESTED = (pyo.Block, Disjunct)
MOST_LEVELS = 10_000
"""How deep an expression may be. A sum is one level, however many terms it has."""

_STACK_BYTES = 250_000_000  # which is only reserved, and under the most that Windows allows
_DEEP_STACK = threading.RLock()
_HAS_ARGS: dict[type, bool] = {}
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


def deepest(m: Any) -> str | None:
    """The name of a row or an objective that is nested more than `MOST_LEVELS` deep, if any is."""
    kinds, reached = (pyo.Constraint, pyo.Objective), dict[int, int]()
    for each in m.component_data_objects(kinds, descend_into=NESTED):
        level, nodes = 0, [each.expr]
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
