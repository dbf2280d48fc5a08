"""Scenarios and phases against enumeration, for our problems and for a user's."""

import itertools
import json
import pickle
import random
from importlib import import_module

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import evplan
from evplan.edits import problem_for
from evplan.heuristics import HEURISTICS
from tests.oracles.risk import measured

RISKS = ["mean", "worst", "cvar:0.6", "regret"]
CHANCES = [0.5, 0.2, 0.3]
SCALED = {
    "joint-siting": ("zones", "charge_vehicles", "open"),
    "swap-siting": ("fleet", "vehicles", "open"),
    "bilevel-allocation": ("zones", "demand_kw", "sets"),
    "day-ahead": ("periods", "pv_kw", "starts"),
    "charge-scheme": ("orders", "soc", "use"),
}


def oracle_of(name):
    return import_module(f"tests.oracles.{name.replace('-', '_')}")


def costs_by_first_stage(name, case):
    """The least cost of a valid plan, for each choice of what is built."""
    oracle, sign = oracle_of(name), 1 if name in ("joint-siting", "day-ahead") else -1
    score, best = oracle.scorer(case), {}
    for plan in oracle.plans(case):
        objective, broken = score(plan)
        if not broken:
            key = json.dumps(plan.get("stations", plan))
            best[key] = min(best.get(key, np.inf), sign * objective)
    return sign, best


def copies_of(name, seed, factors):
    case, (table, column, _) = oracle_of(name).random_case(seed), SCALED[name]
    scaled = (case[table].assign(**{column: case[table][column] * f}) for f in factors)
    return case, [case | {table: each} for each in scaled], {f"{table}.scale.{column}": factors}


@pytest.mark.parametrize("name", SCALED)
@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow(keep=r"\[[01]-")
def test_scenarios_agree_with_enumeration(name, risk, seed):
    case, cases, column = copies_of(name, seed, [1, 0.5, 0.8])
    (sign, *_), each = zip(*(costs_by_first_stage(name, own) for own in cases), strict=True)
    table = pd.DataFrame({"scenario": list("abc"), "probability": CHANCES} | column)
    given = {"scenarios": table, "risk": risk, "first_stage": SCALED[name][2]}
    if not all(each):
        with pytest.raises(evplan.InputError, match=r"'[abc]' is infeasible even by itself"):
            evplan.solve(case, "exact", **given)
        return
    own_best, result = [min(costs.values()) for costs in each], evplan.solve(case, "exact", **given)
    risks = {
        key: measured(risk, [costs[key] for costs in each], CHANCES, own_best)
        for key in set.intersection(*map(set, each))
    }
    if not risks:
        assert result.status == "infeasible"
        return
    close = {"rel": 2e-6, "abs": 2e-6 * max(map(abs, own_best))}
    assert result.status == "optimal"
    assert result.objective == approx(
        min(risks.values()) * (1 if risk == "regret" else sign), **close
    )
    assert sum(result.terms.values()) == approx(result.objective, **close)
    assert result.measures["perfect_foresight"] == approx(sign * np.dot(CHANCES, own_best), **close)
    # Even a scenario that the measure ignores gets its best second stage.
    plan, rows = result.plan["scenarios"]["a"], result.tables["scenarios"]
    key = next(key for key in risks if same_choice(json.loads(key), plan.get("stations", plan)))
    assert list(rows["objective"]) == approx([sign * costs[key] for costs in each], **close)
    assert list(rows["regret"]) == approx([c[key] - min(c.values()) for c in each], **close)


def same_choice(one, other):
    return (
        sorted(map(str, one)) == sorted(map(str, other)) if isinstance(one, list) else one == other
    )


def keeps(name, case, earlier, later):
    earlier, later = json.loads(earlier), json.loads(later)
    if name == "bilevel-allocation":
        return all(later["sets"].get(site, 0) >= n for site, n in earlier["sets"].items())
    if name == "swap-siting":
        return all(each in later for each in earlier)
    price = case["levels"].set_index(["kind", "level"])["build_cost"]
    return all(
        any(
            (a["site"], a["kind"]) == (b["site"], b["kind"])
            and (a == b or price[b["kind"], b["level"]] > price[a["kind"], a["level"]])
            for b in later
        )
        for a in earlier
    )


@pytest.mark.parametrize("name", ["joint-siting", "swap-siting", "bilevel-allocation"])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow(keep=r"\[[01]-")
def test_phases_agree_with_dynamic_programming(name, seed):
    (case, cases, column), weights = copies_of(name, seed, [0.3, 1, 0.6]), [1, 0.9, 0.7]
    (sign, *_), each = zip(*(costs_by_first_stage(name, own) for own in cases), strict=True)
    if not all(each):
        return
    so_far = each[0]
    for costs, weight in zip(each[1:], weights[1:], strict=True):
        before = {k: [x for old, x in so_far.items() if keeps(name, case, old, k)] for k in costs}
        so_far = {key: min(before[key]) + weight * costs[key] for key in costs if before[key]}
    years = pd.DataFrame({"phase": [2030, 2035, 2040], "weight": weights} | column)
    result = evplan.solve(case, phases=years)
    assert result.status == ("optimal" if so_far else "infeasible")
    if so_far:
        assert result.objective == approx(sign * min(so_far.values()), rel=2e-6)
        assert result.baseline is None or result.saving >= -1e-6 * abs(result.objective)
        assert set(result.tables["built"]["phase"]) <= {"2030", "2035", "2040"}


# ---- A user's own model


def depot(data):
    """Chargers and a continuous grid connection come first. Hired vans and lost kWh follow."""
    m = pyo.ConcreteModel()
    m.chargers = pyo.Var(within=pyo.Integers, bounds=(0, 6))
    m.grid_kw = pyo.Var(bounds=(0, 300))
    m.vans = pyo.Var(within=pyo.Integers, bounds=(0, 3))
    m.served, m.lost = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.by_chargers = pyo.Constraint(expr=m.served <= 50 * m.chargers)
    m.by_grid = pyo.Constraint(expr=m.served <= m.grid_kw)
    m.demand = pyo.Constraint(expr=m.served + 40 * m.vans + m.lost >= data.kw)
    m.cost = pyo.Objective(expr=30 * m.chargers + 0.7 * m.grid_kw + data.van * m.vans + 4 * m.lost)
    return m


DEPOT = {"problem": "depot", "kw": 100, "van": 90}


def depot_cost(chargers, grid_kw, kw, van):
    short = kw - min(50 * chargers, grid_kw)
    rest = min(van * vans + 4 * max(short - 40 * vans, 0) for vans in range(4))
    return 30 * chargers + 0.7 * grid_kw + rest


@pytest.mark.parametrize("risk", ["mean", "cvar:0.6", "worst"])
@pytest.mark.parametrize("seed", range(3))
def test_a_continuous_first_stage_with_whole_recourse(risk, seed):
    rng = random.Random(seed)
    days = [(10 * rng.randint(2, 28), rng.randint(50, 130)) for _ in CHANCES]
    table = pd.DataFrame(days, columns=["kw", "van"]).assign(
        scenario=list("abc"), probability=CHANCES
    )
    given = {"model": depot, "scenarios": table, "first_stage": "chargers,grid_kw", "risk": risk}
    result = evplan.solve(DEPOT, **given)
    best = min(
        measured(risk, [depot_cost(*first, *day) for day in days], CHANCES, None)
        for first in itertools.product(range(7), range(0, 301, 10))
    )
    assert result.status == "optimal" and result.objective <= best + 1e-6
    first = [result.plan["scenarios"]["a"][name].get("", 0) for name in ("chargers", "grid_kw")]
    each = [depot_cost(*first, *day) for day in days]
    assert list(result.tables["scenarios"]["objective"]) == approx(each)
    assert result.objective == approx(measured(risk, each, CHANCES, None))
    assert evplan.check(DEPOT, result, **given).objective == approx(result.objective)


def days(*kw, names="abc"):
    return pd.DataFrame({"scenario": list(names)[: len(kw)], "kw": kw})


BOTH = {"model": depot, "first_stage": ["chargers", "grid_kw"]}


@pytest.mark.parametrize("names", ["abc", "xyz"])
def test_check_keeps_the_first_stage_and_solves_the_rest(names, tmp_path):
    result = evplan.solve(DEPOT, scenarios=days(100, 100, 150), **BOTH)
    result.save(tmp_path)
    first = [result.plan["scenarios"]["a"][name][""] for name in ("chargers", "grid_kw")]
    other = days(20, 180, 260, names=names)
    for source in (result, tmp_path / "result.json"):
        score = evplan.check(DEPOT, source, scenarios=other, **BOTH)
        each = [depot_cost(*first, kw, 90) for kw in other["kw"]]
        assert score.objective == approx(np.mean(each)) and "was kept" in score.notes[0]
        assert score.measures[f"scenario {names[2]}"] == approx(each[2])


def test_a_plan_for_one_future_can_be_checked_under_several():
    city = "synthetic-15-zones"
    plain = evplan.solve(city, "exact")
    fleets = pd.DataFrame({"scenario": ["less", "same"], "zones.scale.charge_vehicles": [0.8, 1]})
    score = evplan.check(city, plain, scenarios=fleets)
    assert score.valid and score.measures["scenario same"] == approx(plain.objective)
    fleets["zones.scale.charge_vehicles"] = [1, 1.9]
    broken = evplan.check(city, plain, scenarios=fleets).violations
    assert broken and all(each.where.startswith("scenario same") for each in broken)


def test_a_plan_that_breaks_a_link_is_not_valid():
    def plan(key, *chargers):
        each = ({"chargers": {"": n}, "vans": {}} for n in chargers)
        return {key: dict(zip("ab", each, strict=True))}

    given = {"model": depot, "scenarios": days(50, 90), "first_stage": "chargers"}
    (broken,) = evplan.check(DEPOT, plan("scenarios", 1, 3), **given).violations
    assert broken == evplan.Violation("first_stage", "scenario b, chargers", 2)
    years = days(50, 90).rename(columns={"scenario": "phase"})
    given = {"model": depot, "phases": years, "lasting": "chargers"}
    assert evplan.check(DEPOT, plan("phases", 1, 3), **given).valid
    assert evplan.check(DEPOT, plan("phases", 3, 1), **given).violations[0].constraint == "lasting"
    with pytest.raises(evplan.InputError, match="a plan for phases"):
        evplan.check(DEPOT, plan("phases", 1, 3), model=depot)


def test_the_baseline_is_the_best_plan_for_a_single_scenario():
    result = evplan.solve(DEPOT, scenarios=days(50, 100, 250), **BOTH)
    alone = [(1, 50), (2, 100), (5, 250)]
    means = [np.mean([depot_cost(*first, kw, 90) for kw in (50, 100, 250)]) for first in alone]
    assert result.baseline.objective == approx(min(means))
    copied = pickle.loads(pickle.dumps(result))
    assert (
        copied.baseline.objective == approx(min(means)) and "regret" in copied.tables["scenarios"]
    )


def test_a_rules_variable_can_be_the_first_stage():
    def contract(m, data):
        m.peak_kw = pyo.Var(within=pyo.NonNegativeReals)
        m.below_peak = pyo.Constraint(m.periods, rule=lambda m, t: m.load_kw[t] <= m.peak_kw)
        m.extra_cost = 0.3 * m.peak_kw

    day = evplan.load("synthetic-8-periods", pv_error=0)
    table = pd.DataFrame({"scenario": list("ab")})
    table["periods.scale.price"] = [0.5, 3]
    result = evplan.solve(day, model=contract, scenarios=table, first_stage="peak_kw")

    def cost(kw, factor):
        def capped(m, data):
            m.cap = pyo.Constraint(m.periods, rule=lambda m, t: m.load_kw[t] <= kw)

        data = evplan.load(day, model=capped, **{"periods.scale.price": factor})
        return evplan.solve(data, "exact").objective + 0.3 * kw

    best = min((cost(kw, 0.5) + cost(kw, 3)) / 2 for kw in (60, 80, 100, 120))
    assert (result.status, result.objective) == ("optimal", approx(best, rel=1e-5))


def test_a_pyomo_model_takes_scenarios_of_its_params():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.size, m.use = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.fits = pyo.Constraint(expr=m.use <= m.size)
    m.cost = pyo.Objective(expr=m.size + (m.demand - m.use) ** 2)
    table = pd.DataFrame({"scenario": list("ab"), "demand": [2, 6]})
    result = evplan.solve(m, scenarios=table, first_stage="size")
    # Only the busy scenario is short, so 1 = (6 - size).
    assert result.objective == approx(5.5, rel=1e-5) and m.size.value == approx(5, abs=0.01)


def test_a_model_file_names_its_own_links(tmp_path):
    (file := tmp_path / "depot.py").write_text(
        "from tests.edits.test_joined import depot as build\n"
        'FIRST_STAGE = ["chargers", "grid_kw"]\nLASTING = "chargers"\n'
    )
    named = evplan.solve(DEPOT, scenarios=days(50, 250), **BOTH)
    assert evplan.solve(DEPOT, model=file, scenarios=days(50, 250)).objective == approx(
        named.objective
    )
    years = pd.DataFrame({"phase": [1, 2], "kw": [250, 50]})
    result = evplan.solve(DEPOT, model=file, phases=years)
    assert result.plan["phases"]["2"]["chargers"] == result.plan["phases"]["1"]["chargers"]


def test_an_exported_model_has_the_same_optimum(tmp_path):
    given = BOTH | {"scenarios": days(50, 120, 250), "risk": "cvar:0.5"}
    evplan.export(DEPOT, tmp_path / "all.lp", **given)
    assert "scenario_b.vans" in (tmp_path / "all.lp").read_text()
    assert evplan.solve(tmp_path / "all.lp").objective == approx(
        evplan.solve(DEPOT, **given).objective
    )


# ---- Searches, bounds and workers


def futures(name, kind):
    case, (table, column, linked) = evplan.models.PROBLEMS[name].case, SCALED[name]
    rows = pd.DataFrame({kind: list("ab"), f"{table}.scale.{column}": [0.8, 1]})
    if (name, kind) == ("swap-siting", "phase"):
        return case, {"phases": 2}
    return case, {f"{kind}s": rows, "first_stage" if kind == "scenario" else "lasting": linked}


JOINED = [
    *((name, "scenario") for name in SCALED),
    *(
        (name, "phase")
        for name in ("joint-siting", "swap-siting", "bilevel-allocation", "day-ahead")
    ),
]


@pytest.mark.parametrize(("name", "kind"), JOINED)
def test_an_encoding_scores_as_the_scorer_does(name, kind):
    case, given = futures(name, kind)
    problem = problem_for(evplan.api.loading.load_joined(case, None, given))
    encoding, rng = problem.search.local_search_encoding(), np.random.default_rng(0)
    encoding.repair(rng, genomes := encoding.sample(rng, 12))
    genomes = np.vstack([genomes, encoding.neighbours(rng, genomes[0], 8)])
    for genome, objective, broken in zip(genomes, *encoding.evaluate(genomes), strict=True):
        score = problem.scorer.score(encoding.decode(genome))
        assert score.valid == (broken == 0)
        assert not {"first_stage", "lasting"} & {each.constraint for each in score.violations}
        assert broken or score.objective == approx(objective, rel=1e-6)


@pytest.mark.slow(keep="^.(memetic|ga)-joint")
@pytest.mark.parametrize(("name", "kind"), [(n, k) for n, k in JOINED if "siting" in n])
@pytest.mark.parametrize("method", HEURISTICS)
def test_every_heuristic_takes_them(method, name, kind):
    case, given = futures(name, kind)
    result = evplan.solve(case, method, evaluations=1500, bound_share=0, **given)
    assert result.plan and result.baseline is None  # as it has not seen an exact answer
    assert evplan.check(case, result, **given).objective == approx(result.objective)


@pytest.mark.parametrize("risk", ["mean", "cvar:0.3"])
def test_prices_tighten_the_bound_and_never_pass_the_optimum(risk):
    table = pd.DataFrame({"scenario": list("abc"), "zones.scale.charge_vehicles": [0.5, 1, 1.6]})
    result = evplan.solve(evplan.generate("joint-siting", size=6), scenarios=table, risk=risk)
    proof = result._problem().proof
    assert result.status == "optimal"
    best = max(itertools.islice(proof.bounds(1.01 * result.objective), 200))
    assert best <= result.objective * (1 + 1e-9)
    plain = max(itertools.islice(proof.bounds(1.01 * result.objective), 1))
    assert plain < best


@pytest.mark.slow
def test_a_model_that_is_too_large_is_bounded_by_its_scenarios(monkeypatch):
    case, given = futures("joint-siting", "scenario")
    best = evplan.solve(case, **given).objective
    monkeypatch.setattr("evplan.solvers.bounding.MOST_VARIABLES", 600)
    monkeypatch.setattr("evplan.solvers.strategy._SMALL", 600)
    monkeypatch.setattr("evplan.edits.joined.model.JoinedModel.build", None)
    result = evplan.solve(case, "exact", time_limit=8, evaluations=3000, **given)
    assert result.bound <= best * (1 + 1e-9) <= result.objective * (1 + 2e-9) and result.gap < 0.02


@pytest.mark.slow
def test_workers_and_a_cluster_solve_the_copies(monkeypatch):
    distributed = pytest.importorskip("distributed")
    given = BOTH | {"scenarios": days(50, 120, 250), "risk": "regret"}
    here = evplan.solve(DEPOT, **given)
    monkeypatch.setattr("evplan.edits.joined.apart.each_alone", lambda *_: iter(()))
    assert evplan.solve(DEPOT, jobs=2, **given).objective == approx(here.objective)
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=quiet,
    ) as cluster:
        assert evplan.solve(DEPOT, scheduler=cluster, **given).objective == approx(here.objective)


def test_a_build_out_that_builds_all_at_once_earns_the_usual_profit():
    city = evplan.load("synthetic-7x7")
    table, plain = city.phase_table(3)[0], evplan.solve(city, "exact")
    assert (
        list(table["stations"]) == sorted(table["stations"])
        and table["stations"].iloc[-1] == city.stations
    )
    at_once = {"phases": dict.fromkeys(table["phase"], plain.plan)}
    score = evplan.check(city, at_once, phases=table.assign(stations=city.stations))
    assert score.objective == approx(plain.objective)
    assert evplan.solve(city, phases=3).objective >= plain.objective


@pytest.mark.parametrize(("name", "kind"), [("joint-siting", "scenario"), *JOINED[5:8]])
@pytest.mark.slow(keep="swap")
def test_the_report_has_a_row_and_a_figure_for_each(name, kind, tmp_path):
    case, given = futures(name, kind)
    result = evplan.solve(case, gap=0.02, **given)
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<figure") == 4 and all(kind in table for table in result.tables.values())
    assert (tmp_path / f"plan-{kind}s.csv").exists()
    evplan.solve(case, gap=0.02).save(tmp_path)
    assert not (tmp_path / f"plan-{kind}s.csv").exists()


def priced():
    m = pyo.ConcreteModel()
    m.price = pyo.Param(initialize=1, mutable=True)
    m.x, m.rent = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.Binary)
    m.enough = pyo.Constraint(expr=m.x >= 1 - m.rent)
    m.cost = pyo.Objective(expr=m.price * m.x + 5 * m.rent)
    return m


def prices(*values, **columns):
    table = pd.DataFrame({"scenario": list("abc")[: len(values)], "price": values, **columns})
    return {"scenarios": table, "first_stage": "x"}


def test_a_scenario_that_is_unbounded_only_by_itself():
    result = evplan.solve(priced(), **prices(-1, 3))
    assert (result.status, result.objective) == ("optimal", approx(1))


def test_probabilities_that_sum_to_nearly_one():
    result = evplan.solve(priced(), risk="cvar:0", **prices(1, 2, 3, probability=0.3333331))
    assert (result.status, result.objective) == ("optimal", approx(2))


def test_a_scenario_of_no_probability_is_said_to_count():
    result = evplan.solve(priced(), risk="worst", **prices(1, 2, probability=[1, 0]))
    assert result.objective == approx(2)
    assert "'b' counts too" in " ".join(result.notes)


def test_a_sweep_of_a_key_that_every_scenario_sets_is_refused():
    with pytest.raises(evplan.InputError, match="price: every scenario sets it"):
        evplan.sweep(priced(), {"price": [1, 5]}, **prices(1, 2))


def test_a_boolean_first_stage_is_refused_for_what_it_is():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.x, m.on, m.off = (
        pyo.Var(within=pyo.Integers, bounds=(0, 4)),
        pyo.BooleanVar(),
        pyo.BooleanVar(),
    )
    m.enough = pyo.Constraint(expr=m.x >= m.demand)
    m.either = pyo.LogicalConstraint(expr=m.on | m.off)
    m.cost = pyo.Objective(expr=m.x)
    scenarios = pd.DataFrame({"scenario": ["a", "b"], "demand": [1, 2]})
    with pytest.raises(evplan.InputError, match="'on' is a BooleanVar"):
        evplan.solve(m, scenarios=scenarios, first_stage="on")
