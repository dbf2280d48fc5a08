"""Small random bi-level models, against an enumeration of vertices in exact fractions.

A case is drawn in whole numbers, which gives many zeros and ties. The Pyomo model then states it
in units from 1e-6 to 1e12, one for each variable, row and objective.
"""

import os
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import pyomo.environ as pyo
import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import evplan
from evplan.models import row
from tests.fuzz.seeded import seeded

EXAMPLES = round(20 * float(os.environ.get("EVPLAN_FUZZ", 1)))
UNITS = [1, 1e-6, 1e-3, 0.3, 7e3, 1e6, 1e9, 1e12]


@dataclass
class Follower:
    """It minimises (cost + price x) y, subject to `a y + b x <sense> rhs` for each row."""

    bounds: list
    cost: list
    price: list
    rows: list  # (a, b, sense, rhs)
    leaders_cost: list

    def sides(self):
        """Every limit as ([*a, b], rhs, the row's number), which reads `a y + b x <= rhs`."""
        for n, (a, b, sense, rhs) in enumerate(self.rows):
            for sign in {"<=": [1], ">=": [-1], "==": [1, -1]}[sense]:
                yield [sign * w for w in (*a, b)], sign * rhs, n
        for j, (low, high) in enumerate(self.bounds):
            for sign, limit in ((-1, low), (1, high)):
                yield [sign * (k == j) for k in range(len(self.cost) + 1)], sign * limit, None

    def cost_at(self, x):
        return [c + p * x for c, p in zip(self.cost, self.price, strict=True)]


@dataclass
class Case:
    low: int
    high: int
    integer: bool
    cost: int
    followers: list


def draw_case(rng, extreme):
    """An `extreme` case also mixes sizes in ways that no change of units undoes."""
    integer = rng.random() < 0.7

    def number(rarely=()):
        factor = rng.choice(rarely) if extreme and rarely and rng.random() < 0.2 else 1
        return rng.choice([1, 0, -1, 2, -2, 0, 3, -5]) * factor

    def follower():
        ys, priced = range(rng.choice([1, 2, 2, 2, 3])), integer and rng.random() < 0.2
        large = [10**3, 10**6, 10**9, 10**12]
        senses = ["<=", ">=", "<=", ">=", "=="]
        return Follower(
            bounds=[(-abs(number()), abs(number(large)) + rng.choice([4, 0])) for _ in ys],
            cost=[number(large) for _ in ys],
            price=[number() * priced for _ in ys],
            rows=[
                ([number([10**3]) for _ in ys], number([10**3]), rng.choice(senses), number(large))
                for _ in range(rng.randint(1, 3))
            ],
            leaders_cost=[number(large[:2]) for _ in ys],
        )

    followers = [follower() for _ in range(rng.choice([1, 1, 2, 3]))]
    return Case(-rng.randint(0, 2), rng.choice([1, 3, 5]), integer, number(), followers)


def dot(a, b):
    return sum(u * v for u, v in zip(a, b, strict=True))


def solved(matrix, rhs):
    """A square system's solution as numerators and a positive denominator, by Bareiss's method."""
    rows, last = [[*each, b] for each, b in zip(matrix, rhs, strict=True)], 1
    for j in range(len(rows)):
        rows[j:] = sorted(rows[j:], key=lambda each: not each[j])
        if not (pivot := rows[j])[j]:
            return None, 0
        rows = [
            [(v * pivot[j] - each[j] * p) // last for v, p in zip(each, pivot, strict=True)]
            for each in rows
        ]
        rows[j], last = pivot, pivot[j]
    return [each[-1] if last > 0 else -each[-1] for each in rows], abs(last)


def vertices(sides):
    for chosen in combinations(sides, len(sides[0][0])):
        point, over = solved(*zip(*chosen, strict=True))
        if point and all(dot(a, point) <= rhs * over for a, rhs in sides):
            yield [Fraction(each, over) for each in point]


def leaders_choices(case):
    """The leader's cost is linear between the values of x at a follower's vertices."""
    choices = set(range(case.low, case.high + 1))
    for each in () if case.integer else case.followers:
        choices |= {point[-1] for point in vertices([side[:2] for side in each.sides()])}
    return [x for x in choices if case.low <= x <= case.high]


def enumerated(case):
    """The leader's least cost, or None if no choice leaves every follower feasible."""

    def answer(follower, x):
        n, d = x.numerator, x.denominator
        sides = [([d * w for w in a[:-1]], d * rhs - a[-1] * n) for a, rhs, _ in follower.sides()]
        costs = (
            (dot(follower.cost_at(x), y), dot(follower.leaders_cost, y)) for y in vertices(sides)
        )
        return min(costs, default=(None, None))[1]

    answers = {x: [answer(each, x) for each in case.followers] for x in leaders_choices(case)}
    totals = (case.cost * x + sum(costs) for x, costs in answers.items() if None not in costs)
    return min(totals, default=None)


def largest_multipliers(case, follower):
    """For each row, over all vertices of the dual."""
    most = [0] * len(follower.rows)
    for x in range(case.low, case.high + 1) if any(follower.price) else [0]:
        for basis in combinations(follower.sides(), len(follower.cost)):
            columns = list(zip(*(a[:-1] for a, _, _ in basis), strict=True))
            duals, over = solved(columns, [-c for c in follower.cost_at(x)])
            for dual, (_, _, n) in zip(duals, basis, strict=True) if duals else ():
                if n is not None and min(duals) >= 0:
                    most[n] = max(most[n], Fraction(dual, over))
    return most


def reduced_model(case, rng, generosity):
    """The model, and the unit of its objective, which is negative if the leader maximises."""
    units = rng.choice([[1], UNITS, UNITS])
    m, x_unit = pyo.ConcreteModel(), 1 if case.integer else rng.choice(units)
    domain = pyo.Integers if case.integer else pyo.Reals
    m.x = pyo.Var(within=domain, bounds=(case.low * x_unit, case.high * x_unit))
    m.followers = pyo.Block(range(len(case.followers)))
    x, bounds, total = m.x / x_unit, [], 0
    for f, each in zip(m.followers.values(), case.followers, strict=True):
        f.y, f.rows, ys = pyo.VarList(), pyo.ConstraintList(), []
        for low, high in each.bounds:
            var, unit = f.y.add(), rng.choice(units)
            var.bounds = low * unit, high * unit
            ys.append(var / unit)
        sense, cost_unit = rng.choice([1, -1]), rng.choice(units)
        wish = sense * cost_unit * dot(each.cost_at(x), ys) + rng.choice([0, 1e8, -1e12])
        f.wish = pyo.Objective(expr=wish, sense=sense)
        bounds.append({})
        for (a, b, kind, rhs), most in zip(each.rows, largest_multipliers(case, each), strict=True):
            unit = rng.choice(units)
            left, right = unit * (dot(a, ys) + b * x), unit * rhs
            added = f.rows.add(
                row({"<=": left <= right, ">=": left >= right}.get(kind, left == right))
            )
            if generosity:
                bound = most if generosity == 1 else (most + 1) * generosity
                bounds[-1][added] = float(bound) * cost_unit / unit
        total += dot(each.leaders_cost, ys)
    sense, unit = rng.choice([1, -1]), rng.choice(units)
    m.goal = pyo.Objective(expr=sense * unit * (case.cost * x + total), sense=sense)
    form = rng.choice([None, "complementarity"])  # None is strong duality wherever that applies
    if rng.random() < 0.5:
        every = {each: bound for some in bounds for each, bound in some.items()}
        evplan.reduce_follower(m.followers, form=form, multiplier_bounds=every)
    else:
        for f, some in zip(m.followers.values(), bounds, strict=True):
            evplan.reduce_follower(f, form=form, multiplier_bounds=some)
    return m, sense * unit


def check_case(rng, bounds, extreme, show):
    """No claim may be false, and a case that is not extreme must be solved. Returns the status."""
    case = draw_case(rng, extreme)
    if (best := enumerated(case)) is None:  # so that few cases are infeasible
        best = enumerated(case := draw_case(rng, extreme))
    generosity = {"none": 0, "tight": 1, "generous": rng.choice([10**2, 10**4, 10**6, 10**12])}
    m, unit = reduced_model(case, rng, generosity[bounds])
    result = evplan.solve_bilevel(m)
    show(f"{case}\n{result}\nThe optimum is {best}, in units of {unit}.")

    assert extreme or result.status in ("optimal", "infeasible")
    assert result.status != "unbounded"
    if best is None:
        assert result.objective is None
        return result.status
    assert result.status != "infeasible"
    slack = 1e-6 * max(abs(best), 1)
    if result.bound is not None:
        assert result.bound / unit <= best + slack
    if result.objective is not None:
        assert result.objective / unit >= best - slack
    if result.status == "optimal":
        assert result.objective / unit <= best + slack
    return result.status


@pytest.mark.parametrize("extreme", [False, True], ids=["units", "extreme"])
@pytest.mark.parametrize("bounds", ["none", "tight", "generous"])
@seeded(EXAMPLES)
@given(rng=st.randoms(use_true_random=False))
def test_no_claim_is_false(bounds, extreme, rng):
    check_case(rng, bounds, extreme, show=note)
