import re

import numpy as np
import pytest

import evplan
from evplan import Violation
from evplan.edits import problem_for
from evplan.models.day_ahead import cuts
from evplan.models.day_ahead.arrays import Day
from tests.oracles import day_ahead as oracle

SMALL, DAY = "synthetic-8-periods", "synthetic-24-hours"


def untidy(seed):
    """Prices and powers off any round lattice, and no steps given."""
    rng, periods = np.random.default_rng(seed), evplan.load(SMALL).periods
    periods = periods.assign(price=rng.uniform(0.05, 0.4, 8), pv_kw=periods["pv_kw"] * 0.713)
    return evplan.load(SMALL, periods=periods, charger_kw=18.3, pv_step_kw=None, price_step=None)


def replayed_costs(instance, table, rng, days):
    pv = rng.normal(table["pv_kw"], table["pv_kw"] * instance.pv_error, (days, len(table))).clip(0)
    return (table["load_kw"].to_numpy() - pv).clip(0) @ table["price"] * instance.period_hours


@pytest.mark.parametrize(
    "keys", [{}, {"demand_distribution": "poisson", "service": "cumulative"}], ids=str
)
def test_a_replay_confirms_both_confidences_and_the_risks(keys):
    instance, rng, days = (
        evplan.load(DAY, pv_step_kw=0.25, **keys),
        np.random.default_rng(0),
        200_000,
    )
    result = evplan.solve(instance, "de", evaluations=500)
    table, error = result.tables["periods"], 4 * 0.5 / days**0.5

    cost = replayed_costs(instance, table, rng, days)
    assert (cost <= result.objective).mean() == pytest.approx(instance.beta, abs=error)
    beyond = (cost - result.objective).clip(0)
    expected = pytest.approx(beyond.mean(), abs=4 * beyond.std() / days**0.5)
    assert result.measures["expected_underestimate"] == expected

    mean, planned = table["swaps"].to_numpy(), table["handed_out"].to_numpy()
    if keys:
        swaps = rng.poisson(mean, (days, 24))
        spare = planned.cumsum() - swaps.cumsum(axis=1)
    else:
        swaps = rng.normal(mean, 0.1 * mean, (days, 24)).round()
        spare = planned - swaps
    assert ((spare >= 0).mean(axis=0) >= instance.alpha - error).all()
    assert ((spare >= 1).mean(axis=0) < instance.alpha + error).all()  # and one fewer would not do
    left = unmet = np.zeros(days)
    for t in range(24):
        left = left + planned[t] - swaps[:, t]
        unmet, left = unmet + (-left).clip(0), left.clip(0)
    expected = pytest.approx(unmet.mean(), abs=4 * unmet.std() / days**0.5)
    assert result.measures["expected_unmet_swaps"] == expected
    assert result.measures["unmet_swaps_penalty"] == 20 * result.measures["expected_unmet_swaps"]


@pytest.mark.slow(keep="0")
@pytest.mark.parametrize("seed", range(2))
def test_chosen_steps_keep_the_cost_within_a_tenth_of_a_percent(seed):
    instance = untidy(seed)
    result = evplan.solve(instance, "memetic", evaluations=2000)
    cost = replayed_costs(instance, result.tables["periods"], np.random.default_rng(0), 1_000_000)
    assert result.objective == pytest.approx(np.quantile(cost, instance.beta), rel=1e-3)
    assert result.notes == []
    steps = {key: result.measures[key] for key in ("pv_step_kw", "price_step")}
    assert evplan.check(evplan.load(instance, **steps), result).objective == result.objective


def test_a_coarse_step_and_too_few_handouts_are_pointed_out():
    assert "more than 0.1%" in evplan.solve(evplan.load(untidy(0), price_step=0.1)).notes[0]
    rare = evplan.load(SMALL, periods=evplan.load(SMALL).periods.assign(swaps=0.3))
    assert 'service = "cumulative"' in evplan.solve(rare).notes[0]


def test_the_note_on_the_lattice_says_that_it_leaves_out_an_extra_cost():
    def rules(m, data):
        m.extra_cost = 100 * m.load_kw[m.periods.first()]

    plain = evplan.load(untidy(0), price_step=0.1)
    notes = [evplan.solve(plain, "ga", evaluations=50, model=each).notes for each in (None, rules)]
    assert ["before any extra_cost" in each[0] for each in notes] == [False, True]


@pytest.mark.slow(keep=r"\[1?\d\]")
@pytest.mark.parametrize("seed", range(60))
def test_every_margin_genome_is_valid_and_every_valid_plan_has_one(seed):
    case = oracle.random_case(seed)
    problem, score = problem_for(evplan.load(case)), oracle.scorer(case)
    valid = [plan for plan in oracle.plans(case) if not oracle._station(case)(plan["starts"])[1]]
    assert (problem.proof.infeasibility_reason() is None) == bool(valid)
    encoding = problem.search.encoding()
    genomes = np.random.default_rng(seed).uniform(-0.5, 1.5, (10, len(encoding.low))).clip(0, 1)
    assert all((not score(encoding.decode(genome))[1]) == bool(valid) for genome in genomes)
    assert all(encoding.decode(encoding.encode(plan)) == plan for plan in valid[::7])


@pytest.mark.parametrize("seed", range(5))
def test_margins_hold_where_chargers_are_scarce_for_days(seed):
    week = evplan.generate("day-ahead", size=200, seed=seed)
    problem = problem_for(evplan.load(week, chargers=170, charging_at_start=[3, 0, 40], alpha=0.6))
    encoding = problem.search.encoding()
    genomes = encoding.sample(np.random.default_rng(seed), 30) ** 20  # mostly late
    assert not encoding.evaluate(genomes)[1].any()


def test_margins_beat_the_plain_encoding():
    plain = evplan.solve(SMALL, "vpga", evaluations=300, params={"encoding": "plain"})
    margin = evplan.solve(SMALL, "vpga", evaluations=300)
    assert plain.objective is None or plain.objective > margin.objective
    assert evplan.solve(SMALL, "vpga", params={"encoding": "plain", "generations": 30}).plan
    with pytest.raises(evplan.InputError, match="Did you mean 'plain'"):
        evplan.solve(SMALL, "vpga", params={"encoding": "plane"})


def test_on_a_large_lattice_the_search_estimates_and_the_scorer_decides():
    problem = problem_for(untidy(0))
    encoding = problem.search.encoding()
    genomes = encoding.sample(np.random.default_rng(0), 5)
    true = [problem.scorer.score(encoding.decode(genome)).objective for genome in genomes]
    assert not encoding.exact
    assert encoding.evaluate(genomes)[0] == pytest.approx(true, rel=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_no_cut_passes_the_true_cost_at_any_load(seed):
    rng, periods = np.random.default_rng(seed), evplan.load(SMALL).periods
    periods = periods.assign(price=rng.uniform(-0.3 * (seed % 2), 1, 8))
    keys = {"beta": rng.choice([0.2, 0.95, 0.999]), "pv_step_kw": rng.choice([0.25, 2.5])}
    day = Day(evplan.load(SMALL, periods=periods, pv_error=rng.choice([0.1, 0.3]), **keys))

    def near(load, spread):
        return (load + rng.normal(0, spread, 8) * (day.pv_sd / day.step + 1)).clip(0).astype(int)

    load = near(day.pv_mean / day.step, 1)
    floors = [cuts.anchored_floor(day, anchor) for anchor in (load, cuts._best_anchors(day, load))]
    floors += filter(None, [cuts._tangent_floor(day, load)])
    assert floors[0].at(day, load) == pytest.approx(day.quantile(load))
    for other in [load, *(near(load, spread) for spread in [0.1, 0.5, 3] * 15)]:
        assert max(floor.at(day, other) for floor in floors) <= day.quantile(other) + 1e-9


def test_the_tangent_is_nearly_exact_on_a_fine_lattice():
    day = Day(evplan.load(SMALL, pv_step_kw=0.02, pv_error=0.15))
    load = (day.pv_mean / day.step).astype(int)
    assert cuts._tangent_floor(day, load).at(day, load) == pytest.approx(
        day.quantile(load), rel=4e-3
    )


def test_broken_constraints_name_their_periods():
    assert evplan.check(SMALL, {"starts": [0, 0, 0, 0, 0, 0, 7, 1]}).violations == [
        Violation("supply", "period 5", 1),
        Violation("supply", "period 6", 2),
        Violation("supply", "period 7", 3),
        Violation("supply", "period 8", 4),
        Violation("chargers", "period 7", 1),
        Violation("chargers", "period 8", 2),
        Violation("horizon", "period 8", 1),
        Violation("full_at_end", "period 8", 3),
    ]
    with pytest.raises(evplan.InputError, match="Give 8, one a period"):
        evplan.check(SMALL, {"starts": [1, 2]})


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("alpha=1", "'alpha': 1 must be less than 1"),
        ("beta=0", "'beta': 0 must be more than 0"),
        ("beta=95", "write 0.95"),
        ("full_at_start=17", "17 is more than the 16 batteries"),
        ("charger_kw=2", "takes 18 periods, longer than the horizon of 8"),
        ("soc_full=0.1", "more than soc_arrival"),
        ("charging_at_start=[4,4]", "8 are on charge"),
        ("demand_error=", "needed for normal demand"),
    ],
)
def test_bad_keys_exit_2(cli, setting, message):
    ran = cli("solve", SMALL, "--set", setting)
    assert ran.code == 2
    assert message in ran.err


@pytest.mark.parametrize("key", ["pv_step_kw", "price_step"])
@pytest.mark.parametrize("step", [1e-7, 1e-300])
def test_a_lattice_too_large_is_refused_with_a_step_that_fits(key, step):
    with pytest.raises(evplan.InputError, match="too large for memory") as error:
        problem_for(evplan.load(SMALL, **{key: step}))
    fitting = float(re.search(rf"memory\. {key} = (\S+) would fit", str(error.value))[1])
    assert problem_for(evplan.load(SMALL, **{key: fitting})).proof.infeasibility_reason() is None


@pytest.mark.parametrize("seed", [9, 19, 21])
def test_the_quick_bound_does_not_depend_on_the_unit_of_power(seed):
    case, factor = oracle.random_case(seed), 2.0**-30
    tiny = case | {key: case[key] * factor for key in ("charger_kw", "battery_kwh", "pv_step_kw")}
    tiny["periods"] = case["periods"].assign(pv_kw=case["periods"]["pv_kw"] * factor)
    usual, small = (problem_for(evplan.load(each)).proof.quick_bound() for each in (case, tiny))
    assert small / factor == pytest.approx(usual)
