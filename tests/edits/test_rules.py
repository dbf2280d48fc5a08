import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models import PROBLEMS
from tests.models.test_contract import oracle_of

EXAMPLES = Path(__file__).parents[2] / "examples"

# For each problem: a case of the paper's size, and the ordinary rules that a planner would add.
AT_PAPER_SIZE = {
    "charge-scheme": (
        "synthetic-100-orders",
        """
    m.never = pyo.Constraint(list(m.orders)[20:30], rule=lambda m, o: m.use[o, "ultra-fast"] == 0)
    m.always = pyo.Constraint(expr=m.use["99", "fast"] == 1)
    m.few = pyo.Constraint(expr=sum(m.use[o, "normal"] for o in m.orders) <= 15)""",
    ),
    "joint-siting": (
        "zhang-2022-table-3",
        """
    at = lambda sites: sum(m.open[key] for key in m.stations if key[0] in sites)
    m.never = pyo.Constraint(expr=at({"17", "29"}) == 0)
    m.always = pyo.Constraint(expr=m.open["18", "swap", "L2"] == 1)
    m.tied = pyo.Constraint(expr=m.serve["25", "charge", "3"] == 1)
    m.few = pyo.Constraint(expr=at(set(data.zones.query("x_km > 10")["zone"])) <= 3)""",
    ),
    "day-ahead": (
        "synthetic-24-hours",
        """
    m.never = pyo.Constraint(["1", "2", "11", "12", "17", "18"], rule=lambda m, p: m.starts[p] == 0)
    m.always = pyo.Constraint(expr=m.starts["9"] >= 20)
    m.few = pyo.Constraint(expr=m.starts["3"] + m.starts["4"] <= 100)""",
    ),
    "bilevel-allocation": (
        "synthetic-10-sites",
        """
    m.never = pyo.Constraint(expr=m.sets["S-2"] == 0)
    m.always = pyo.Constraint(expr=m.sets["S-4"] >= 2)
    m.few = pyo.Constraint(expr=m.sets["S-1"] + m.sets["S-3"] <= 5)""",
    ),
    "swap-siting": (
        evplan.generate("swap-siting"),
        """
    m.never = pyo.Constraint([c for c in m.cells if c[1] > 170], rule=lambda m, *c: m.open[c] == 0)
    m.always = pyo.Constraint(expr=m.open[100, 20] == 1)
    m.near = pyo.Constraint(expr=sum(m.open[c, r] for c in (30, 31) for r in (90, 91)) >= 1)
    m.few = pyo.Constraint(expr=sum(m.open[c] for c in m.cells if c[0] > 90) <= 3)""",
    ),
}


def rules_file(folder, body):
    path = folder / "rules.py"
    path.write_text(f"import pyomo.environ as pyo\n\ndef rules(m, data):{body}\n")
    return path


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("seed", range(4))
def test_a_rule_against_the_optimum_gives_the_enumerated_answer(tmp_path, name, seed):
    oracle = oracle_of(name)
    case = oracle.random_case(seed)
    free, problem = evplan.solve(case, "exact"), problem_for(evplan.load(case))
    used = (
        [
            (v, i, n)
            for v, each in problem.model.to_values(free.plan).items()
            for i, n in each.items()
            if n
        ]
        if free.plan
        else []
    )
    if not used:
        assert free.status == "infeasible" or free.objective is not None
        return
    (variable, index, value), (priced, other, _) = used[seed % len(used)], used[0]
    price = abs(free.objective) / 7 * (-1) ** seed
    body = f"""
    m.not_that = pyo.Constraint(expr=m.{variable}[{index!r}] <= {value - 1})
    m.extra_cost = 1 + {price!r} * m.{priced}[{other!r}]"""
    instance, sign = (
        evplan.load(case, model=rules_file(tmp_path, body)),
        1 if free.sense == "min" else -1,
    )

    score, costs = oracle.scorer(case), []
    for plan in oracle.plans(case):
        values = problem.model.to_values(plan)
        if values[variable].get(index, 0) < value and not (found := score(plan))[1]:
            costs.append(sign * found[0] + 1 + price * values[priced].get(other, 0))
    result = evplan.solve(instance, "exact")
    assert [each.constraint for each in evplan.check(instance, free).violations] == ["not_that"]
    if not costs:
        assert result.status == "infeasible"
        assert any(note.startswith("not_that: must give way by") for note in result.notes)
        return
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(sign * min(costs), rel=1e-6),
    )
    assert sum(result.terms.values()) == pytest.approx(result.objective)
    search = evplan.solve(instance, "ga", evaluations=300)
    assert sign * search.bound <= min(costs) + 1e-6 * abs(min(costs))


@pytest.fixture(scope="module", params=PROBLEMS)
def ruled(request, tmp_path_factory):
    case, body = AT_PAPER_SIZE[request.param]
    return problem_for(evplan.load(case, model=rules_file(tmp_path_factory.mktemp("rules"), body)))


@pytest.mark.slow(keep="-ga]")
@pytest.mark.parametrize("method", ["memetic", "ga", "de", "pso", "iga", "idde", "idea-mcs"])
def test_each_family_of_heuristics_obeys_ordinary_rules_at_paper_size(ruled, method, monkeypatch):
    monkeypatch.setattr(
        "evplan.api.solving.problem_for", lambda *_: ruled
    )  # compiled once, to save time
    monkeypatch.setattr("evplan.api.loading.load", lambda instance, model: instance)
    result = evplan.solve(ruled.data, method, evaluations=1500)
    assert result.status == "feasible"
    activity = ruled.scorer.rules.matrix @ ruled.scorer.rules.space.vector(
        ruled.model.to_values(result.plan)
    )
    assert ((ruled.scorer.rules.low <= activity) & (activity <= ruled.scorer.rules.high)).all()


def test_the_populations_verdict_on_rules_is_the_scorers(ruled):
    encoding = ruled.search.encoding()
    genomes = encoding.sample(np.random.default_rng(0), 15)
    valid = [ruled.scorer.score(encoding.decode(genome)).valid for genome in genomes]
    assert list(encoding.evaluate(genomes)[1] == 0) == valid


def test_many_rules_go_through_the_sparse_table(tmp_path):
    body = """
    pairs = list(zip(m.orders, list(m.orders)[1:]))
    m.gap = pyo.Constraint(pairs, rule=lambda m, a, b: m.use[a, "fast"] + m.use[b, "fast"] <= 1)"""
    result = evplan.solve(
        "synthetic-100-orders", "ga", evaluations=4000, model=rules_file(tmp_path, body)
    )
    assert "fast fast" not in " ".join(
        c.replace("ultra-fast", "x") for c in result.plan["chargers"].values()
    )


def test_extra_columns_reach_the_rules_and_printing_spares_the_json(cli, wu):
    orders = evplan.load(wu).orders.assign(fleet=["007", "bus", "bus"] * 5, fee=range(15))
    orders.to_csv(wu / "orders.csv", index=False)
    body = """
    print("hello")
    slow = data.orders.query("fleet == '007' and fee < 1")["order"]
    m.gently = pyo.Constraint(list(slow), rule=lambda m, o: m.use[o, "slow"] == 1)"""
    ran = cli("solve", wu, "--model", rules_file(wu, body), "--json", "--out", "out")
    assert ran.json["plan"]["chargers"]["1"] == "slow"
    assert ran.json["model"]["hash"].startswith("sha256:")
    cli("solve", wu, "--out", "free")
    checked = cli("check", wu, "free/result.json", "--model", wu / "rules.py", "--json")
    assert (checked.code, checked.json["violations"]) == (
        1,
        [{"constraint": "gently", "where": "1", "excess": 1}],
    )
    assert cli("export", wu, "m.lp", "--model", wu / "rules.py").code == 0
    assert "rule_gently(1)" in Path("m.lp").read_text()


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("\n    x = (", ["line 4", "SyntaxError"]),
        ("\n    x = 1\n    data.ordres", ["line 5", "ordres"]),
        ("\n    m.r = pyo.Constraint(expr=m.use['1', 'slw'] == 0)", ["line 4", "slw"]),
        (
            "\n    m.r = pyo.Constraint(m.orders, rule=lambda m, o: 1 / 0)",
            ["line 4", "ZeroDivision"],
        ),
        (
            "\n    m.r = pyo.Constraint(expr=m.on_charge[0] >= 5)",
            ["line 4", "the plan, its quantities", "--model"],
        ),
        (
            "\n    m.extra_cost = pyo.exp(float('nan') * m.use['1', 'slow'])",
            ["line 4", "extra_cost has a coefficient that is NaN"],
        ),
        ("\n    m.use['1', 'slow'].fix(0)", ["as a constraint"]),
        ("\n    m.goal = pyo.Objective(expr=m.use['1', 'slow'])", ["line 4", "m.extra_cost"]),
        ("\n    pass\ndel rules", ["neither rules(m, data) nor build(data)"]),
    ],
)
def test_an_error_in_a_model_file_points_to_its_line(cli, tmp_path, body, expected):
    ran = cli("solve", "wu-2017-table-3", "--model", rules_file(tmp_path, body))
    assert (ran.code, ran.out, ran.err[:6]) == (2, "", "error:")
    assert all(words in ran.err for words in ["rules.py", *expected]), ran.err


@pytest.mark.slow(keep=r"\[peak|either")
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("rules/*.py")), ids=lambda path: path.stem)
def test_each_example_runs_as_it_says_and_changes_the_answer(cli, path, capsys):
    shutil.copytree(EXAMPLES / "rules", "examples/rules")
    if path.stem.startswith("sweep"):
        peaks = runpy.run_path(str(path), run_name="__main__")["study"].table["peak_kw"]
        assert peaks.is_monotonic_decreasing and peaks.nunique() > 1
        return
    case, *options = (
        path.read_text().split("evplan solve ")[1].split('"""')[0].replace("\\", "").split()
    )
    result = cli("solve", case, *options, "--json").json
    assert result["status"] == "optimal"
    assert not any("for each plan" in note for note in result["notes"])
    evplan.solve(case).save("free")
    free = cli("check", case, "free/result.json", *options, "--json").json
    assert not free["valid"] or free["objective"] != pytest.approx(result["objective"])
