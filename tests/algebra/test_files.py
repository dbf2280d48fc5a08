"""Models in .lp, .mps and .nl files, as Pyomo writes them and as they get damaged."""

import random
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.algebra.program import read_program
from tests.algebra.models import of_xy, queues, queues_optimum
from tests.fuzz import nonlinear


def linear():
    """4 x + 5 y + 1 with 2 x + 3 y at least 13 is 24, at x = 2 and y = 3."""
    return of_xy(
        lambda x, y, b: 4 * x + 5 * y + 1, lambda x, y, b: 2 * x + 3 * y >= 13, domain=pyo.Integers
    )


@pytest.mark.parametrize("name", ["a.lp", "a.mps", "a.nl"])
def test_a_linear_model_keeps_its_optimum_and_its_names(cli, name):
    linear().write(name, io_options={"symbolic_solver_labels": True})
    Path(name).write_bytes(Path(name).read_bytes().replace(b"\n", b"\r\n"))
    found = cli("solve", name, "--json").json
    assert (found["objective"], found["plan"]["integer"]) == (24, {"x": 2, "y": 3})


@pytest.mark.parametrize("name", ["a.lp", "a.mps", "a.nl"])
def test_a_quadratic_objective_is_read(cli, name):
    of_xy(lambda x, y, b: x * x + y * y - x * y - 3 * x).write(name)
    assert evplan.solve(name).objective == pytest.approx(-3)


@pytest.mark.parametrize("seed", range(30))
def test_an_nl_file_has_the_values_of_its_model(cli, seed):
    case = *_, objective, _, points = nonlinear.random_case(random.Random(seed))
    if "'call'" in str(case[2:4]):
        return pytest.skip("an .nl file holds no Python function")
    m = nonlinear.model_of(*case)
    m.del_component("f")
    m.write("a.nl", io_options={"symbolic_solver_labels": True})
    program = read_program(evplan.build("a.nl"))
    places = [int(var.index()[2:-1]) for var in program.variables.values()]
    assert [var.is_integer() for var in program.variables.values()] == [
        case[0][k] != "c" for k in places
    ]
    values = program.evaluate(np.array(points, dtype=float).T[places])
    expected = [nonlinear.or_nan(objective, x) for x in points]
    assert program.objectives(values) == pytest.approx(expected, rel=1e-8, abs=1e-9, nan_ok=True)


def test_an_exported_model_is_the_same_or_says_that_it_is_a_relaxation(cli):
    assert evplan.export(queues(), "a.nl") is None
    assert evplan.solve("a.nl").objective == pytest.approx(queues_optimum())
    convex = of_xy(lambda x, y, b: (x - 1) ** 2 + x)
    assert "relaxation" in evplan.export(convex, "a.lp")
    assert 0.7 < evplan.solve("a.lp").objective <= 0.75 + 1e-9
    with pytest.raises(evplan.InputError, match=r"Write an \.nl file"):
        evplan.export(of_xy(lambda x, y, b: -x * y), "b.lp")


@pytest.mark.parametrize("name", ["a.lp", "a.mps", "a.nl"])
def test_a_file_that_is_cut_short_anywhere_is_refused(cli, name):
    (queues() if name == "a.nl" else linear()).write(name)
    text = Path(name).read_text().rstrip()
    for length in range(0, len(text), max(len(text) // 60, 1)):
        Path(name).write_text(text[:length])
        with pytest.raises(evplan.InputError, match=name):
            evplan.build(name)


def test_a_binary_nl_file_is_refused(cli):
    Path("a.nl").write_bytes(b"b3 1 1 0\n\x00\xff\xfe\x00")
    assert "a.nl: is a binary .nl file" in cli("solve", "a.nl").err


@pytest.mark.parametrize("name", ["a.lp", "a.mps", "a.nl"])
def test_what_a_reader_would_lose_is_refused(cli, name):
    m = linear()
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    m.cost.expr -= m.z[1] + m.z[2]
    m.one = pyo.SOSConstraint(var=m.z, sos=1)
    m.write(name)
    assert cli("solve", name).code == 2
