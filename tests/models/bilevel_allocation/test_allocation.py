import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.edits import problem_for
from tests.oracles import bilevel_allocation as oracle

IEEE = evplan.load("ieee-33-bus")


@pytest.mark.slow(keep="[12]]")
@pytest.mark.parametrize("seed", range(12))
def test_complementarity_agrees_with_enumeration(seed):
    case = oracle.random_case(seed)
    best, result = (
        oracle.optimum(case),
        evplan.solve(case, "exact", params={"form": "complementarity"}),
    )
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (best and pytest.approx(best, rel=1e-6))


@pytest.mark.slow
def test_the_random_cases_have_grids_that_bind():
    def income(case):
        return evplan.solve(case, "exact").objective

    cases = map(oracle.random_case, range(12))
    assert any(income(case) != income(case | {"min_pu": 0.5}) for case in cases)


def two_sites(waits, markups):
    """One zone, with both sites on its doorstep."""
    zones = pd.DataFrame({"zone": ["z"], "x_km": 0, "y_km": 0, "demand_kw": 150})
    sites = IEEE.sites[:2].assign(x_km=0, y_km=0, wait_min=waits, markup=markups)
    return evplan.load(IEEE, zones=zones, sites=sites)


@pytest.mark.parametrize(
    ("waits", "markups", "used"),
    [([2, 3], [0, 1], [120, 30]), ([2, 2], [0, 1], [30, 120]), ([2, 2], [1, 0], [120, 30])],
)
def test_drivers_choose_and_ties_go_to_the_investor(waits, markups, used):
    tables = problem_for(two_sites(waits, markups)).view.tables({"sets": {"A": 1, "B": 1}})
    assert list(tables["sites"]["used_kw"]) == pytest.approx(used)


def test_too_few_sets_leave_no_income():
    score = evplan.check(two_sites(2, 0), {"sets": {"A": 1}})
    assert (score.objective, score.violations) == (
        None,
        [evplan.Violation("demand", "all zones", 30)],
    )


def test_a_broken_grid_names_the_bus_and_the_hour():
    violations = evplan.check(IEEE, {"sets": {"A": 5, "B": 3, "D": 3}}).violations
    places = {(each.constraint, each.where) for each in violations}
    assert {("max_sets", "site A"), ("min_voltage", "bus 18, hour 18")} <= places


def test_generation_is_noted_and_still_proven():
    buses = IEEE.buses.assign(load_kw=IEEE.buses["load_kw"].where(IEEE.buses["bus"] != "22", -200))
    result = evplan.solve(evplan.load(IEEE, buses=buses), "exact")
    assert result.status == "optimal"
    assert "negative load" in result.notes[0]


def test_export_takes_either_form(cli, tmp_path):
    for form in ("strong-duality", "complementarity"):
        assert cli("export", "ieee-33-bus", "m.lp", "--form", form).code == 0
        assert ("strong_duality" in (tmp_path / "m.lp").read_text()) == (form == "strong-duality")
    assert "Did you mean" in cli("solve", "ieee-33-bus", "--param", "form=complementary").err


@pytest.mark.parametrize("ties", [False, True])
def test_the_search_scores_a_city_as_the_judge_does(ties):
    city = evplan.generate("bilevel-allocation", size=12, seed=2)
    rng = np.random.default_rng(0)
    if ties:  # few distinct trips, and some that are forbidden
        pairs = city.zones[["zone"]].merge(city.sites[["site"]], how="cross")
        trips = pairs.assign(km=rng.integers(1, 4, len(pairs))).sample(frac=0.6, random_state=0)
        city = evplan.load(city, distances=trips, sites=city.sites.assign(wait_min=3))
    problem = problem_for(city)
    encoding = problem.search.encoding()
    encoding.repair(rng, genomes := encoding.sample(rng, 20))
    scores = [problem.scorer.score(encoding.decode(genome)) for genome in genomes]
    objective, broken = encoding.evaluate(genomes)
    assert list(broken == 0) == [score.valid for score in scores]
    assert (broken == 0).sum() > 5
    assert objective[broken == 0] == pytest.approx([s.objective for s in scores if s.valid])


def test_a_city_without_demand_is_searched_without_a_warning():
    idle = evplan.load(IEEE, zones=IEEE.zones.assign(demand_kw=0))
    assert evplan.solve(idle, "memetic", evaluations=200).objective == 0
