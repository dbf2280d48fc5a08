import numpy as np
import pandas as pd
import pytest

import evplan
from evplan import Violation
from evplan.edits import problem_for


def two_orders(second_arrival, **keys):
    """The first battery is on the ultra-fast charger for 45 minutes."""
    orders = pd.DataFrame({"order": ["a", "b"], "arrival_min": [0, second_arrival], "soc": 0.5})
    return evplan.load("wu-2017-table-3", orders=orders, **keys)


FAST = {"chargers": {"a": "ultra-fast", "b": "ultra-fast"}}


def test_the_papers_answer_to_table_3_is_not_optimal():
    chargers = ["fast"] * 2 + ["ultra-fast"] * 2 + ["normal"] + ["slow"] * 10
    plan = {"chargers": {str(i): name for i, name in enumerate(chargers, start=1)}}
    assert evplan.check("wu-2017-table-3", plan).objective == pytest.approx(9.7556, abs=5e-5)
    assert evplan.solve("wu-2017-table-3", "exact").objective == pytest.approx(9 + 7 / 9)


@pytest.mark.parametrize(("arrival", "stock"), [(45, 19), (45 - 5e-10, 19), (45 - 1e-6, 18)])
def test_a_battery_that_finishes_at_an_arrival_is_full_for_it(arrival, stock):
    assert evplan.check(two_orders(arrival), FAST).terms["lowest_stock"] == stock


def test_each_broken_limit_is_named_with_its_place_and_excess():
    chargers = evplan.load("wu-2017-table-3").chargers.assign(count=1)
    instance = two_orders(10, chargers=chargers, batteries=1, max_power_kw=100, max_energy_kwh=100)
    assert evplan.check(instance, FAST).violations == [
        Violation("stock", "minute 10", 1),
        Violation("charger_count", "charger ultra-fast, minute 10", 1),
        Violation("max_power_kw", "minute 10", 80),
        Violation("max_energy_kwh", "all orders", 35),
    ]


def test_an_order_without_a_charger_leaves_no_objective():
    score = evplan.check(two_orders(10), {"chargers": {"a": "slow"}})
    assert (score.objective, score.violations) == (None, [Violation("one_charger", "order b", 1)])


def test_an_unknown_charger_is_bad_input():
    with pytest.raises(evplan.InputError, match=r"chargers\.b.*'slw'.*Did you mean 'slow'"):
        evplan.check(two_orders(10), {"chargers": {"a": "slow", "b": "slw"}})


def test_too_few_batteries_are_counted():
    result = evplan.solve(two_orders(10, batteries=1))
    assert result.status == "infeasible"
    assert result.notes == ["batteries: 2 are needed, 1 given; the peak is at minute 10."]


def test_genes_run_from_quick_to_slow_whatever_the_tables_order():
    shuffled = evplan.load("wu-2017-table-3").chargers.iloc[[2, 0, 3, 1]]
    encoding = problem_for(two_orders(10, chargers=shuffled)).search.encoding()
    plan = {"chargers": {"a": "ultra-fast", "b": "slow"}}
    assert encoding.decode(np.array([0.0, 3.0])) == plan
    assert encoding.encode(plan).tolist() == [0, 3]


def test_repair_makes_most_draws_valid_and_leaves_valid_ones_alone():
    encoding = problem_for(evplan.load("synthetic-100-orders")).search.encoding()
    rng = np.random.default_rng(0)
    genomes = encoding.sample(rng, 20)
    assert encoding.evaluate(genomes)[1].all()
    encoding.repair(rng, genomes)
    genomes = genomes[encoding.evaluate(genomes)[1] == 0]
    assert len(genomes) > 10
    repaired = genomes.copy()
    encoding.repair(rng, genomes)
    assert (genomes == repaired).all()
