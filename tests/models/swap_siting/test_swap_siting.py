import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.edits import problem_for
from evplan.solvers import Milp

SMALL = evplan.load("synthetic-7x7")


@pytest.mark.parametrize(
    "model", [{}, {"demand_model": "market-share", "outside_option": 0.1}], ids=str
)
def test_at_full_size_the_kernels_agree_with_the_definition_and_the_bound_holds(model):
    city = evplan.generate("swap-siting", size=6000)
    holes = city.cells[np.random.default_rng(0).random(6000) < 0.9]
    problem = problem_for(evplan.load(city, cells=holes, min_coverage=0, **model))
    encoding = problem.search.encoding()
    genomes = encoding.sample(np.random.default_rng(0), 10)
    true = [problem.scorer.score(encoding.decode(genome)).objective for genome in genomes]
    assert encoding.evaluate(genomes)[0] == pytest.approx(true, rel=1e-9)
    found = evplan.solve(problem.data, "idea-mcs", evaluations=5000)
    assert max(true) < found.objective < found.bound


def test_exact_refuses_a_large_grid_and_says_what_to_use():
    with pytest.raises(evplan.InputError, match="auto or memetic"):
        evplan.solve(evplan.generate("swap-siting", size=6000), "exact")


def test_settling_moves_points_inside_apart_and_in_order():
    encoding = problem_for(SMALL).search.encoding()
    genomes = np.array([[3, 3, 3, 3, 3, 3], [-9, -9, 3.2, 2.9, 99, 3]], dtype=float)
    crowded, strays = encoding.settle(np.random.default_rng(0), genomes).reshape(2, 3, 2).tolist()
    assert len({tuple(point) for point in crowded}) == 3
    assert [3, 3] in crowded
    assert crowded == sorted(crowded, reverse=True)
    assert strays[:2] == [[6, 3], [3, 3]]
    assert strays[2] in ([0, 1], [1, 0])  # the corner itself is outside the region


def test_broken_constraints_name_their_cells():
    points = [(3, 3), (3, 3), (3, 4), (2, 2)]
    cells = SMALL.cells.assign(buildable=SMALL.cells["col"] != 2)
    plan = {"stations": [{"col": col, "row": row} for col, row in points]}
    broken = evplan.check(evplan.load(SMALL, cells=cells, min_coverage=1), plan).violations
    assert {(each.constraint, each.where) for each in broken} >= {
        ("buildable", "cell 2,2"),
        ("one_station", "cell 3,3"),
        ("stations", "all cells"),
        ("min_spacing_km", "cell 3,3 and cell 3,4"),
        ("min_coverage", "all cells"),
    }
    assert evplan.check(SMALL, {"stations": [{"col": 99, "row": 0}]}).objective is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cells": pd.concat([SMALL.cells, SMALL.cells[:1]])}, "col '.*', row '.*' is repeated"),
        ({"cells": SMALL.cells.assign(traffic=-1)}, "'traffic': -1 must be at least 0"),
        ({"cells": SMALL.cells.assign(traffic=0)}, "'traffic': is 0 everywhere"),
        ({"cells": SMALL.cells.assign(col=SMALL.cells["col"] * 10**7)}, "past the limit"),
        ({"stations": 46, "min_spacing_km": 0}, "46 do not fit .* at most 45"),
        ({"stations": 6, "min_spacing_km": 12}, "6 do not fit .* 12 km apart"),
        ({"swap_price": 0, "rent_per_month": 1}, "every swap is a loss"),
        ({"week": SMALL.week[:24]}, "needs 168 rows"),
        ({"demand_model": "market-share"}, "'outside_option': a value is needed"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(evplan.InputError, match=message):
        evplan.load(SMALL, **keys)


def test_blocks_of_many_cells_still_give_a_bound():
    city = evplan.generate("swap-siting", size=900)
    found, problem = evplan.solve(city, "memetic", evaluations=5000).objective, problem_for(city)
    assert (
        found <= min(problem.proof.bounds(0.9 * found)) < (found + problem.proof.quick_bound()) / 2
    )


def test_lanes_that_fill_at_a_minute_share_do_not_cost_a_plan_its_income():
    """The first piece of income is then 1e9 times steeper than the rest."""
    cells = pd.DataFrame({"col": [-1, 1, -1, -1, 1], "row": [7, 7, 6, 5, 5], "land_price": 1e4})
    instance = evplan.load(
        SMALL,
        cells=cells.assign(traffic=[5, 5, 37, 5, 0]),
        fleet=pd.DataFrame({"year": [1, 2, 3], "vehicles": [1e12, 2e5, 1e12]}),
        **{"cell_km": 12, "radius_km": 36, "stations": 2, "min_coverage": 0, "swap_price": 9.2e5},
    )
    problem = problem_for(instance)
    plan = {"stations": [{"col": -1, "row": 5}, {"col": 1, "row": 5}]}
    milp = Milp(problem.model.build(), scored=True)
    bound = milp.solve(seconds=60, fixed=problem.model.to_values(plan)).bound
    assert bound >= problem.scorer.score(plan).objective * (1 - 1e-6)
    assert milp.widest_row() is None
