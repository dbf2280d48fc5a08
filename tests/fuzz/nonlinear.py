"""Random small nonlinear models, against enumeration with Python's own arithmetic.

An expression is a nested tuple. Continuous variables are enumerated on a grid, which gives a valid
plan that no bound may pass, though not the optimum.
"""

import itertools
import math
import operator
from unittest import mock

import numpy as np
import pyomo.environ as pyo

import evplan
from evplan.algebra import reformulation
from evplan.algebra.curvature import copy_as_function
from evplan.algebra.graph import Evaluator, Graph
from evplan.algebra.program import read_program
from evplan.algebra.tangents import Tangents

NUMBERS = [-3, -2, -1, -0.5, 0.25, 0.5, 1, 1, 1.5, 2, 3, 5]  # whose sums are exact
COMMON = ["exp", "log", "sqrt", "abs"]
RARE = ["log10", "sin", "cos", "tan", "tanh", "atan", "cosh", "sinh", "asin", "floor", "ceil"]
BINARY = {"+": operator.add, "*": operator.mul, "/": operator.truediv}
TESTS = {"<=": operator.le, "<": operator.lt, "==": operator.eq}
GRID = 9


def erlang_like(x):
    if x < -1:
        raise ValueError("too small")
    return 3 / (2 + x) + (x % 2)


def linear(rng, count):
    some = rng.sample(range(count), rng.randint(1, min(count, 4)))
    weights = [abs(w) for w in NUMBERS] if rng.random() < 0.6 else NUMBERS
    return "sum", rng.choice([0, 0, *NUMBERS]), tuple((rng.choice(weights), k) for k in some)


def term(rng, count, depth):
    inner = term(rng, count, depth - 1) if depth and rng.random() < 0.3 else linear(rng, count)
    other = term(rng, count, depth - 1) if depth and rng.random() < 0.2 else linear(rng, count)
    shifted = "+", ("*", rng.choice(NUMBERS), inner), rng.choice([0.5, 1, 4, 12, 30])
    shapes = [
        (6, (rng.choice(COMMON), inner)),
        (2, (rng.choice(RARE), inner)),
        (5, ("power", inner, rng.choice([2, 2, 2, 3, 4, -1, -2, 0.5, 1.5, -0.5]))),
        (3, ("*", inner, other)),
        (1, ("/", inner, other)),
        (4, ("/", inner, shifted)),
        (1, ("*", inner, (rng.choice(["log", "exp"]), inner))),
        (1, ("/", ("power", inner, 2), shifted)),
        (1, ("+", ("+", ("power", inner, 2), ("power", other, 2)), ("*", inner, other))),
        (1, ("if", rng.choice(list(TESTS)), other, rng.choice(NUMBERS), inner, linear(rng, count))),
        (0.5, ("raise", rng.choice([0.5, 2]), inner)),
        (0.5, ("call", inner)),
        (2, ("+", inner, other)),
    ]
    return rng.choices([shape for _, shape in shapes], [weight for weight, _ in shapes])[0]


def expression(rng, count, terms):
    total = linear(rng, count)
    for _ in range(terms):
        total = "+", total, ("*", rng.choice(NUMBERS), term(rng, count, 2))
    return total


def value_of(node, x, library=math, call=erlang_like):
    """With `library=pyo` and Pyomo's variables, it is the expression."""
    if not isinstance(node, tuple):
        return node
    kind, *args = node

    def of(each):
        return value_of(each, x, library, call)

    if kind == "sum":
        return args[0] + sum(weight * x[k] for weight, k in args[1])
    if kind == "if":
        holds = TESTS[args[0]](of(args[1]), args[2])
        if library is pyo:
            return pyo.Expr_if(holds, of(args[3]), of(args[4]))
        return of(args[3] if holds else args[4])
    if kind in ("power", "raise"):
        return (math.pow if library is math else operator.pow)(*map(of, args))
    function = BINARY.get(kind) or {"abs": abs, "call": call}.get(kind) or getattr(library, kind)
    return function(*map(of, args))


def or_nan(node, x):
    try:
        return float(value_of(node, x))
    except (ArithmeticError, ValueError):
        return math.nan


def random_case(rng):
    kinds = rng.choice(
        ["bbbbb", "bbbbbb", "ii", "iib", "iii", "c", "cb", "cbb", "cc", "cib", "ccb"]
    )
    bounds = []
    for kind in kinds:
        low = 0 if kind == "b" else rng.choice([-2, 0, 0, 0, 1])
        bounds.append((low, low + (1 if kind == "b" else rng.choice([1, 2, 4, 4]))))
    points = list(
        itertools.product(
            *(
                np.linspace(*each, GRID).tolist() if kind == "c" else range(each[0], each[1] + 1)
                for kind, each in zip(kinds, bounds, strict=True)
            )
        )
    )
    count, rows = len(kinds), []
    objective = expression(rng, count, rng.choice([0, 1, 1, 1, 2, 2, 3]))
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        body = expression(rng, count, rng.choice([0, 0, 0, 1, 1, 2]))
        if rng.random() < 0.15:
            body = term(rng, count, 1)
        at = or_nan(body, rng.choice(points))
        limit = round(4 * at) / 4 if math.isfinite(at) else 1
        rows.append(
            rng.choice(
                [(None, body, limit)] * 3 + [(limit, body, None)] * 3 + [(limit, body, limit)]
            )
        )
    if "b" in kinds and rng.random() < 0.5:  # a binary that switches a term off
        weights = tuple(
            (rng.choice([0.5, 1, 2]), k) for k in range(max(count - 1 - rng.randint(0, 1), 1))
        )
        load = "sum", 0, weights
        rows.append((None, ("sum", 0, (*weights, (-rng.choice([1.5, 3, 5]), count - 1))), 0))
        queue = rng.choice(
            [("power", load, 2), ("/", load, ("+", ("*", -1, load), 5.5)), ("sqrt", load)]
        )
        objective = "+", objective, ("*", rng.choice(NUMBERS), queue)
    return kinds, bounds, rows, objective, rng.choice([1, -1]), points


def model_of(kinds, bounds, rows, objective, sign, _):
    m = pyo.ConcreteModel()
    m.x, m.f, m.rows = (
        pyo.Var(range(len(kinds))),
        pyo.ExternalFunction(erlang_like),
        pyo.ConstraintList(),
    )
    for var, kind, each in zip(m.x.values(), kinds, bounds, strict=True):
        var.domain, var.bounds = pyo.Reals if kind == "c" else pyo.Integers, each
    for low, body, high in rows:
        m.rows.add((low, value_of(body, m.x, pyo, m.f), high))
    m.cost = pyo.Objective(expr=value_of(objective, m.x, pyo, m.f), sense=sign)
    return m


def is_valid(case, x, give):
    _, _, rows, objective, *_ = case
    for low, body, high in rows:
        value = or_nan(body, x)
        slack = give * max(abs(value), 1) if math.isfinite(value) else 0
        if (
            not (-math.inf if low is None else low) - slack
            <= value
            <= (math.inf if high is None else high) + slack
        ):
            return False
    return math.isfinite(or_nan(objective, x))


def check_convexity(m, valid, rng):
    """Each term that is called convex is so at random points, and no tangent cuts off a plan."""
    program = read_program(m)
    form = reformulation.Reformulation(program, reformulation.ranges_of(program), for_scip=False)
    for each in form.terms:
        part = Graph()
        found = copy_as_function(form.graph, each.node, each.core, part, at := part.variable(0, 0))
        ends = rng.uniform(*each.within, (2, 200))
        points = np.vstack([ends, ends.mean(axis=0)]).reshape(1, -1)
        a, b, middle = each.sign * Evaluator(part).values([at], points)[found].reshape(3, -1)
        is_between = ~np.isnan(a + b)
        slack = 1e-9 * (abs(a) + abs(b) + 1)
        assert (middle <= (a + b) / 2 + slack)[is_between].all(), f"not convex: {each}"
    if not (form.terms and valid):
        return
    given = np.array([[x[var.index()] for x in valid] for var in program.variables.values()])
    values = Evaluator(form.graph).values(program.columns, given.astype(float))
    for each in form.terms:
        values[each.value] = values[each.node]
        values[each.argument] = sum(w * values[c] for c, w in each.core.items())
    tangents = Tangents(form)
    rows = tangents.first()
    for _ in range(5):
        mixed = np.nan_to_num(values) @ rng.dirichlet(np.full(len(valid), 0.1))
        mixed[[each.value for each in form.terms]] = [-1e9 * each.sign for each in form.terms]
        rows += tangents.broken_by(mixed)
    for row in rows:
        terms = np.array([w * values[c] for c, w in row.weights.items()])
        room = terms.sum(axis=0) + row.constant + 1e-9 * (1 + abs(terms).sum(axis=0))
        assert not (room < 0).any(), f"invalid tangent: {row}"


def _solved(m, searches):
    """Without a start from the search, the audit has no plan with which to catch a false bound."""
    if searches:
        return evplan.solve(m, "exact", time_limit=3, evaluations=1500)
    with mock.patch("evplan.solvers.strategy._start", return_value=None):
        return evplan.solve(m, "exact", time_limit=3, evaluations=1500)


def check_case(rng, show=lambda _: None):
    """Returns the outcome. A false claim fails an assertion."""
    case = _, _, _, objective, sign, points = random_case(rng)
    valid = [x for x in points if is_valid(case, x, 1e-12)]
    best = min((sign * or_nan(objective, x) for x in valid), default=math.inf)
    few = rng.choice([0, reformulation.FEW_VALUES])  # with no tables, the other rules are reached
    try:
        m = model_of(*case)
    except (ArithmeticError, ValueError):
        return "not a model"
    show("\n".join(str(each.expr) for each in (m.cost, *m.rows.values())))
    show(f"sense {sign}, {case[:2]}, best {sign * best}, tables up to {few}")
    most = reformulation.MOST_VALUES if few else rng.choice([0, 2000])
    with mock.patch.multiple(reformulation, FEW_VALUES=few, MOST_VALUES=most):
        try:
            found = _solved(m, searches=rng.random() < 0.5)
        except evplan.InputError as error:
            # Near a pole the objective has no least value, and SCIP takes 1e20 for infinity.
            assert not valid or (
                "unbounded" in str(error) and ("c" in case[0] or abs(best) > 1e15)
            ), f"refused: {error}"
            return "refused"
        show(f"{found}\n{found.notes}\n{found.plan}")
        check_convexity(m, valid, np.random.default_rng(rng.randrange(2**32)))
    give = 2e-6 * max(abs(best), 1) if valid else 0
    assert found.status != "infeasible" or not valid, "false infeasible"
    assert found.bound is None or sign * found.bound <= best + give, "invalid bound"
    is_contradicted = any("contradicted" in note for note in found.notes)
    assert found.solver == "scip" or not is_contradicted, "contradicted"
    if found.plan is not None:
        x = [var.value for var in m.x.values()]
        assert is_valid(case, x, 1e-4), "invalid plan"
        true = or_nan(objective, x)
        share = 1e-6 + 1e-14 * abs(true)  # 1e-11 from a pole, a sum's last digit is 1e-5 of it
        assert math.isclose(found.objective, true, rel_tol=share, abs_tol=1e-7), "wrong objective"
        assert found.status != "optimal" or sign * found.objective <= best + give, "false optimal"
    solver = "search alone" if any("searched alone" in n for n in found.notes) else found.solver
    return f"{found.status}, {solver}" + (
        ", after the audit caught a bound" if is_contradicted else ""
    )
