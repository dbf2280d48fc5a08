"""What is recognised in a nonlinear term, and the optimum that its route then proves."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import Expr_if, exp, log, sqrt

import evplan
from evplan.algebra.program import read_program
from evplan.algebra.reformulation import reformulate
from evplan.algebra.relaxation import Relaxation
from evplan.algebra.tangents import Tangents
from evplan.solvers import Milp
from tests.algebra.models import of_xy, queues

UP, WHOLE, FREE = {"sense": pyo.maximize}, {"domain": pyo.Integers}, (None, None)
# Each is a model's arguments, its route, a word of the finding, and its optimum by hand.
CASES = {
    "abs": ([lambda x, y, b: abs(x - 3) + abs(x - 1) + x], {}, "linear", "abs", 3),
    "abs, the hard way": ([lambda x, y, b: abs(x - 3)], UP, "linear", "abs", 3),
    "switched": ([lambda x, y, b: b * (x - 3) + 0.5 * (1 - b) * y], {}, "linear", "binary", -3),
    "choice": ([lambda x, y, b: Expr_if(x >= 2, x - 5, y - 1)], {}, "linear", "Expr_if", -3),
    "ceil": ([lambda x, y, b: 3 * pyo.ceil(x) - 2 * x], {"x": (0.5, 4)}, "linear", "ceil", 1),
    "table": ([lambda x, y, b: pyo.sin(x * y)], WHOLE, "linear", "table", math.sin(4)),
    "ratio": ([lambda x, y, b: y - x, lambda x, y, b: x / (y + 1) <= 2], {}, "linear", "ratio", -3),
    "square": ([lambda x, y, b: (x - 1) ** 2 + x], {}, "tangents", "convex", 0.75),
    "queue": ([lambda x, y, b: x / (5 - x) - 5 * x], {}, "tangents", "convex", -16),
    "share": ([lambda x, y, b: 4 * x / (x + 1) - x], UP, "tangents", "concave", 1),
    "entropy": ([lambda x, y, b: x * log(x)], {}, "tangents", "convex", -1 / math.e),
    "nested": ([lambda x, y, b: exp((x - 1) ** 2 + abs(y - 2))], {}, "tangents", "convex", 1),
    "form": ([lambda x, y, b: x * x + y * y - x * y - 3 * x], {}, "tangents", "quadratic", -3),
    "disc": ([lambda x, y, b: x + y, lambda x, y, b: x**2 + y**2 <= 2], UP, "tangents", "sum", 2),
    "saddle": ([lambda x, y, b: x * x + y * y - 3 * x * y], {}, "scip", "product", -16),
    "concave cost": ([lambda x, y, b: 3 * sqrt(x) - 2 * x], {}, "scip", "convex on the side", -2),
    "bends both ways": ([lambda x, y, b: x**3 - 3 * x], {"x": (-1.5, 2)}, "scip", "power", -2),
    "equality": ([lambda x, y, b: y - x, lambda x, y, b: y == x**2], {}, "scip", "both", -0.25),
    "no bound": ([lambda x, y, b: (x - 3) ** 2 + x], {"x": FREE}, "scip", "x, which lacks", 2.75),
    "wave": ([lambda x, y, b: pyo.cos(x) + pyo.tanh(y)], {}, "scip", "cos", -1),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_a_term_takes_its_route_to_the_optimum(name):
    functions, options, route, word, best = CASES[name]
    form = reformulate(read_program(m := of_xy(*functions, **options)))
    assert form.route == route and any(word in each.what for each in form.findings)
    found = evplan.solve(m, "exact", params={"search": False})
    assert (found.status, found.solver) == ("optimal", "scip" if route == "scip" else "highs")
    assert found.objective == pytest.approx(best, rel=1e-5) == pyo.value(m.cost)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y, b: 1 / x**2,
        lambda x, y, b: x**-2,
        lambda x, y, b: -log(x**2),
        lambda x, y, b: sqrt(x**2 - 1),
    ],
)
def test_a_function_with_a_gap_in_its_domain_is_not_convex(objective):
    assert not reformulate(read_program(of_xy(objective, x=(-2, 2)))).terms


def test_a_branch_without_a_value_limits_nothing():
    m = of_xy(lambda x, y, b: x + Expr_if(x >= 1, log(x), 0), x=(-3, 4))
    found = evplan.solve(m, evaluations=500)
    assert (found.objective, found.bound) == (-3, None) and "branch" in found.notes[0]


def of_binaries(count, objective):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), within=pyo.Binary)
    m.cost = pyo.Objective(expr=objective(list(m.x.values())))
    return m


# Each optimum lies where rounding decides, or where an expression is about to lose its value.
EDGES = {
    "floor": (of_binaries(2, lambda x: -pyo.floor(0.2 * x[0] + 0.1 * x[1] + 0.7)), -1),
    "test": (of_binaries(2, lambda x: Expr_if(0.1 * x[0] + 0.3 * x[1] >= 0.4, -9, 0) + x[0]), -8),
    "root": (of_binaries(6, lambda x: sqrt(0.6 - sum(0.1 * each for each in x))), 0),
    "count": (
        of_binaries(3, lambda x: Expr_if(49 * sum(x) <= 60, Expr_if(sum(x) >= 1, 0, 5), 7)),
        0,
    ),
    "tan": (
        of_xy(
            lambda x, y, b: y, lambda x, y, b: y - 5 >= pyo.floor(pyo.tan(x)), x=(math.pi / 2, 3)
        ),
        0,
    ),
    "domain": (of_xy(lambda x, y, b: sqrt(x - 1) + x), 1),
    "log": (of_xy(lambda x, y, b: y + x / 1e3, lambda x, y, b: y - 4 >= log(x), x=(0, 1)), 0),
    "tanh": (of_xy(lambda x, y, b: -x - y * pyo.tanh(x), x=(30, 100)), -104),
}


@pytest.mark.parametrize("name", EDGES)
def test_no_bound_passes_an_optimum_at_an_edge(name, monkeypatch):
    monkeypatch.setattr("evplan.solvers.strategy._start", lambda _: None)  # so no audit can help
    m, best = EDGES[name]
    found = evplan.solve(m.clone(), "exact", time_limit=5, evaluations=500)
    assert not any("contradicted" in note for note in found.notes)
    if name in ("log", "tanh"):
        assert found.bound is None or found.bound <= best
    else:
        assert (found.bound, found.objective) == pytest.approx((best, best), abs=1e-4)


def test_a_product_whose_factor_cancels_is_linear():
    m = of_xy(lambda x, y, b: x * (y - y - 1), lambda x, y, b: (1 + x) * (2 + y - y) <= 5)
    found = evplan.solve(m, "exact")
    assert (found.status, found.objective) == ("optimal", pytest.approx(-1.5))


def test_tangents_with_tiny_slopes_still_reach_the_optimum():
    m = of_xy(lambda x, y, b: 1e10 * x**-1 + x, x=(1e4, 1e6))
    assert evplan.solve(m, "exact", params={"search": False}).objective == pytest.approx(2e5)


def root_bound(m):
    Relaxation(m, for_scip=False).tighten_root()
    for var in m.component_data_objects(pyo.Var):
        var.bounds, var.domain = var.bounds, pyo.Reals
    return Milp(m).solve(seconds=10).bound


def test_a_binary_that_switches_a_term_off_closes_the_root_gap():
    """Open, the best is -4 + 3 at x = 2. The plain relaxation would open x / 10 for -3.4."""
    m = of_xy(lambda x, y, b: x**2 - 4 * x + 3 * b, lambda x, y, b: x <= 10 * b, x=(0, 10))
    assert root_bound(m) == pytest.approx(-1, abs=1e-3)


def test_tangents_to_a_sum_of_binaries_close_the_root_gap():
    """A site serves one zone, and one opens. Two halves would win 2 * 5/6 in place of 10/11."""
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(12), within=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.open.values()) == 1)
    pulls = [
        sum((10 if s % 2 == z else 1e-7 * (1 + s)) * m.open[s] for s in m.open) for z in (0, 1)
    ]
    m.won = pyo.Objective(expr=sum(pull / (pull + 1) for pull in pulls), sense=pyo.maximize)
    assert root_bound(m) == pytest.approx(10 / 11, abs=1e-3)


def test_no_tangent_cuts_off_a_plan(monkeypatch):
    monkeypatch.setattr("evplan.algebra.reformulation.FEW_VALUES", 0)
    program, rng = read_program(queues()), np.random.default_rng(0)
    form = reformulate(program)
    assert len(form.terms) == 3 and all(term.switch for term in form.terms)
    plans = [
        [
            float(choice[var.index()[0]] == var.index()[1])
            if "serve" in var.name
            else float(var.index() in choice)
            for var in program.variables.values()
        ]
        for choice in itertools.product(range(3), repeat=5)
    ]
    values = program.evaluate(np.array(plans).T)
    values = values[:, ~program.excesses(values).any(axis=0)]
    values = np.pad(values, ((0, len(form.graph.nodes) - len(values)), (0, 0)))
    for term in form.terms:
        values[term.value] = values[term.node]
        values[term.argument] = sum(w * values[c] for c, w in term.core.items())
    tangents = Tangents(form)
    rows = tangents.first()
    for _ in range(30):
        point = values @ rng.dirichlet(np.full(values.shape[1], 0.02))
        point[[term.value for term in form.terms]] = 0
        rows += tangents.broken_by(point)
    assert any(len(row.weights) > 3 for row in rows)
    for row in rows:
        assert (sum(w * values[c] for c, w in row.weights.items()) + row.constant >= -1e-9).all()
