"""Walks over Pyomo expressions, which tell what a model does with an object."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression, SumExpression
from pyomo.gdp import Disjunct

NESTED = (pyo.Block, Disjunct)


def is_pyomo(value: Any) -> bool:
    """Whether this is an expression, or a leaf of one."""
    return hasattr(type(value), "is_expression_type")


def is_component(value: Any) -> bool:
    """Whether this is a declared part of a model, or a member of one."""
    return hasattr(type(value), "parent_component")


def nodes_of(expressions: Iterable[Any]) -> dict[int, Any]:
    """Every node and leaf of the expressions, by its id."""
    nodes, waiting = dict[int, Any](), list(expressions)
    while waiting:
        if id(node := waiting.pop()) not in nodes:
            nodes[id(node)] = node
            if is_pyomo(node) and node.is_expression_type():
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
