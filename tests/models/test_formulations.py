"""Each formulation stands alone, says what its parts mean, and agrees with its scorer."""

import ast
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models import PROBLEMS
from evplan.solvers import Milp
from tests.models.test_contract import every_problem, oracle_of, some_plans

QUANTITIES = {
    "charge-scheme": {"lowest_stock", "mean_damage", "energy_kwh", "power_kw"},
    "joint-siting": {"build_cost", "station_load", "drive_km"},
    "day-ahead": {"on_charge", "load_kw", "full"},
    "bilevel-allocation": {"yearly_cost", "installed_kw", "used_kw", "total_satisfaction"},
    "swap-siting": {"coverage", "investment"},
}


@every_problem
def test_a_copy_imports_only_exported_names_and_hides_nothing_on_the_model(cli, name):
    cli("init", PROBLEMS[name].case, "mine", "--model")
    text = Path("mine/model.py").read_text(encoding="utf-8")
    assert not re.search(r"\.(_[a-z])", text)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("evplan"):
            assert {each.name for each in node.names} <= set(import_module(node.module).__all__)
    m = evplan.build("mine")
    extras = vars(m).keys() - vars(pyo.ConcreteModel()).keys() - set(m.component_map())
    assert extras <= {"_anonymous_sets"}
    assert len(list(m.component_objects(pyo.Param))) >= 4


@every_problem
def test_a_reader_sees_where_each_param_is_used(name):
    text = Path(import_module(PROBLEMS[name].parts.model.formulation).__file__).read_text("utf-8")
    reads = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute))
    read = {node.attr for node in reads if isinstance(node.ctx, ast.Load)}
    params = evplan.build(PROBLEMS[name].case).component_objects(pyo.Param)
    assert [each.local_name for each in params if each.local_name not in read] == []
    assert not re.search(r"getattr|\.component\(|vars\(", text)


@every_problem
def test_every_component_says_what_it_means(name):
    table = evplan.describe(PROBLEMS[name].case)
    assert list(table["name"][table["meaning"] == ""]) == []


def solved_with_plan_fixed(problem, plan):
    m = problem.model.build()
    m.cut = pyo.ConstraintList()
    for variable, values in problem.model.to_values(plan).items():
        for index, var in m.component(variable).items():
            var.bounds = (values.get(index, 0),) * 2
    for _ in range(20):
        milp = Milp(m)
        milp.load(milp.solve(seconds=60, strict=True).solution)
        if not [m.cut.add(row) for row in list(problem.proof.cuts(m))]:
            return m
    raise AssertionError("the cuts did not end")


@every_problem
def test_a_quantity_is_the_same_in_the_model_and_in_the_scorer(name):
    oracle, compared = oracle_of(name), 0
    for seed in range(10):
        case = oracle.random_case(seed)
        problem = problem_for(evplan.load(case))
        declared = problem.model.space.quantities
        assert declared.keys() == QUANTITIES[name]
        plans = [p for p in some_plans(oracle, case, 40) if problem.scorer.score(p).valid][:3]
        arrays = problem.scorer.quantities(plans) if plans else None
        for row, plan in enumerate(plans):
            m, compared = solved_with_plan_fixed(problem, plan), compared + 1
            for key, quantity in declared.items():
                array = np.reshape(getattr(arrays, key), (len(plans), -1))[row]
                values = [pyo.value(m.component(key)[i]) for i in quantity.indices]
                assert values == pytest.approx(array, rel=1e-6, abs=1e-6), key
                assert np.isfinite(quantity.high - quantity.low).all()
                assert ((quantity.low - 1e-6 <= array) & (array <= quantity.high + 1e-6)).all()
    assert compared >= 10


@every_problem
def test_an_encoding_gives_rules_the_scorers_quantities(name, tmp_path):
    (tmp_path / "rules.py").write_text("def rules(m, data):\n    m.extra_cost = 1\n")
    problem, compared = (
        problem_for(evplan.load(PROBLEMS[name].case, model=tmp_path / "rules.py")),
        0,
    )
    for which in problem.search.encodings or [None]:
        encoding, seen = problem.search.encoding(which), []
        encoding.apply_rules = lambda cost, broken, columns, values=None, quantities=None: (
            seen.append(quantities) or cost,  # noqa: B023
            broken,
        )
        genomes = encoding.sample(rng := np.random.default_rng(0), 200)
        encoding.repair(rng, genomes)
        valid = np.flatnonzero(encoding.evaluate(genomes)[1] == 0)
        plans, compared = (
            [encoding.decode(genome) for genome in genomes[valid]],
            compared + len(valid),
        )
        for key in QUANTITIES[name] if plans else ():
            expected = getattr(problem.scorer.quantities(plans), key)
            found = np.reshape(getattr(seen[-1], key), (len(genomes), -1))[valid]
            assert found == pytest.approx(np.reshape(expected, found.shape), rel=1e-6, abs=1e-6)
    assert compared
