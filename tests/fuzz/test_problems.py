"""A few extreme cases of each problem. Hypothesis shrinks one that fails; `make fuzz` runs many."""

import os

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

from evplan.models import PROBLEMS
from tests.fuzz.properties import check_case
from tests.fuzz.run import check
from tests.fuzz.seeded import seeded

EXAMPLES = round(7 * float(os.environ.get("EVPLAN_FUZZ", 1)))


@pytest.mark.parametrize("with_rules", [False, True], ids=["plain", "rules"])
@pytest.mark.parametrize("name", PROBLEMS)
@seeded(EXAMPLES)
@given(rng=st.randoms(use_true_random=False))
def test_no_claim_is_false(name, with_rules, rng):
    check_case(rng, name, with_rules, show=note)


@pytest.fixture
def without_export_limits(monkeypatch):
    """The numbered cases below were found before these keys were drawn."""
    monkeypatch.setattr("tests.oracles.day_ahead.limited_exports", lambda case, _: case)


ONCE_FAILED = [
    2909, 3830, 3847, 3859, 3896, 10126, 10268, 10462, 10573, 10684, 10765, 11060, 11545, 12036,
    12521, 12554, 12576, 13464, 14176, 15149, 16845, 19115, 22926, 26830, 28825, 29503, 50787,
]  # fmt: skip


@pytest.mark.parametrize("number", ONCE_FAILED)
def test_a_case_that_once_failed_in_the_long_run(number, monkeypatch, without_export_limits):
    drawn_only_since = "day_ahead.real_station", "joint_siting.network", "joint_siting.real"
    for optional_keys in drawn_only_since:
        monkeypatch.setattr(f"tests.oracles.{optional_keys}", lambda case, _: case)
    others = {3830: "refused, naming loss_aversion", 10765: "refused, naming sites"}
    assert check(number).startswith(others.get(number, ("optimal", "feasible")))


def test_a_base_load_between_two_steps_cuts_off_no_plan(without_export_limits):
    assert check(26582) == "optimal"


@pytest.mark.parametrize("number", [26852, 37232])
def test_loads_of_ten_billion_kw_do_not_cancel_in_the_cost(number, without_export_limits):
    assert check(number) == "optimal"


@pytest.mark.parametrize("number", [100657, 102352, 103042, 105812])
def test_such_loads_do_not_make_the_model_unbounded(number):
    assert check(number).startswith(("optimal", "feasible"))


def test_costs_that_cancel_leave_no_rounding_in_the_quick_bound():
    assert check(152).startswith(("optimal", "feasible"))


def test_a_huge_markup_does_not_hide_the_tie_between_two_other_sites():
    assert check(38665).startswith(("optimal", "feasible"))


def test_of_two_opinions_only_the_weaker_bound_counts(without_export_limits):
    assert check(38022).startswith(("optimal", "feasible"))


@pytest.mark.parametrize(
    "number",
    [
        *range(12),
        36,
        102,
        256,
        459,
        878,
        1071,
        10038,
        10525,
        10963,
        21201,
        22319,
        22405,
        32528,
        33082,
    ],
)
def test_no_claim_about_a_nonlinear_model_is_false(number):
    assert not check(number, nonlinear=True).startswith("not a model")
