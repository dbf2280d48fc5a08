import math
import random

import pyomo.environ as pyo
import pytest

from evplan.algebra.rows import Reader


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y, m.many = pyo.Var(), pyo.Var(), pyo.Var(range(3))
    m.price = pyo.Param(initialize=3, mutable=True)
    return m


def test_a_row_comes_apart_into_limits_a_linear_part_and_a_remainder(m):
    m.limit = pyo.Constraint(expr=m.price * m.x + m.y**2 + 1 <= 7)
    low, body, high = Reader().row(m.limit)
    assert (low, body.constant, body.weights, high) == (-math.inf, 1, {id(m.x): 3}, 7)
    assert str(body.remainder) == "y**2"


def test_a_fixed_variable_is_a_number(m):
    m.y.fix(2)
    terms = Reader().terms(m.x * m.y + m.y**2)
    assert (terms.constant, terms.weights, terms.remainder) == (4, {id(m.x): 2}, None)


def test_a_number_without_a_value_is_nan(m):
    m.price.value = math.nan
    terms = Reader().terms(m.price * m.x + m.y)
    assert math.isnan(terms.weights[id(m.x)]) and not terms.is_finite


def test_only_whole_components_bring_the_other_members(m):
    alone, whole = Reader(), Reader(whole_components=True)
    alone.terms(m.many[2]), whole.terms(m.many[2])
    assert (alone.position[id(m.many[2])], whole.position[id(m.many[2])]) == (0, 2)


@pytest.mark.parametrize("seed", range(30))
def test_the_parts_add_up_to_the_expression(m, seed):
    draw, variables = random.Random(seed), [m.x, m.y, *m.many.values()]

    def grown(depth):
        if not depth:
            return draw.choice([*variables, m.price, draw.uniform(-2, 2)])
        a, b = grown(depth - 1), grown(draw.randrange(depth))
        return draw.choice([a + b, a - b, a * b, 2 * a, pyo.sin(a) + b, a / 4])

    expression = grown(4)
    terms, (rest, products) = Reader().terms(expression), Reader().products(expression)
    for var in variables:
        var.value = draw.uniform(-2, 2)

    def total(terms):
        remainder = 0 if terms.remainder is None else pyo.value(terms.remainder)
        return terms.constant + sum(w * var.value for w, var in terms.linear) + remainder

    multiplied = sum(w * a.value * b.value for w, a, b in products)
    assert [total(terms), total(rest) + multiplied] == pytest.approx([pyo.value(expression)] * 2)
