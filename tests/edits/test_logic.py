"""Logical rules against their truth tables."""

import itertools
import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import evplan

YARD, SITES = {"problem": "yard"}, range(3)


def draw_formula(rng, depth=2):
    """A formula, as a function of Pyomo's Booleans and as one of Python's."""
    if depth == 0 or rng.random() < 0.3:
        site = rng.choice(SITES)
        if rng.random() < 0.6:
            return (lambda b: ~b[site]), (lambda x: not x[site])
        return (lambda b: b[site]), (lambda x: bool(x[site]))
    (p, f), (q, g) = draw_formula(rng, depth - 1), draw_formula(rng, depth - 1)
    return rng.choice(
        [
            ((lambda b: pyo.lor(p(b), q(b))), (lambda x: f(x) or g(x))),
            ((lambda b: pyo.land(p(b), q(b))), (lambda x: f(x) and g(x))),
            ((lambda b: pyo.implies(p(b), q(b))), (lambda x: not f(x) or g(x))),
            ((lambda b: pyo.exactly(1, p(b), q(b))), (lambda x: f(x) != g(x))),
        ]
    )


def with_booleans(m):
    m.is_open = pyo.BooleanVar(SITES)
    for site in SITES:
        m.is_open[site].associate_binary_var(m.open[site])
    return m.is_open


def three_sites():
    m = pyo.ConcreteModel()
    m.open = pyo.Var(SITES, within=pyo.Binary)
    m.gain = pyo.Objective(expr=sum(2**site * m.open[site] for site in SITES), sense="maximize")
    return m


@pytest.mark.slow(keep=r"\[[0-5]\]")
@pytest.mark.parametrize("seed", range(40))
def test_formulas_that_share_their_parts_keep_their_truth_table(seed):
    rng = random.Random(seed)
    rule, off, left, right = (draw_formula(rng) for _ in range(4))

    def build(data):
        m = three_sites()
        b = with_booleans(m)
        m.side = Disjunct([0, 1])
        for side, formula in zip(m.side.values(), (left, right), strict=True):
            side.holds = pyo.LogicalConstraint(expr=formula[0](b))
        m.either = Disjunction(expr=[m.side[0], m.side[1]], xor=False)
        m.rule = pyo.LogicalConstraint([0, 1], rule=lambda m, i: (rule, off)[i][0](b))
        m.rule[1].deactivate()
        return m

    yard, gains = evplan.load(YARD, model=build), []
    for x in itertools.product([0, 1], repeat=3):
        score = evplan.check(yard, {"open": {str(site): x[site] for site in SITES}})
        assert score.valid == (rule[1](x) and (left[1](x) or right[1](x))), x
        assert {each.constraint for each in score.violations} <= {"rule", "either"}
        gains += [score.objective] * score.valid
    assert evplan.solve(yard, "exact").objective == max(gains, default=None)


@pytest.mark.parametrize("suffix", ["BigM", "dual"])
def test_a_suffix_does_not_stop_bounds_from_being_derived(suffix):
    def build(data):
        m = three_sites()
        m.add_component(suffix, pyo.Suffix())
        m.kw = pyo.Var([1, 2], within=pyo.NonNegativeReals)
        m.drawn = pyo.Constraint([1, 2], rule=lambda m, site: m.kw[site] == 50 * m.open[site])
        m.one = pyo.SOSConstraint(var=m.kw, sos=1)
        return m

    assert evplan.solve(YARD, model=build).objective == 5


@pytest.mark.parametrize("indexed", [False, True])
def test_a_range_may_end_at_variables(indexed):
    def build(data):
        m = three_sites()
        m.gain.expr = m.open[0] + 3 * m.open[1] - 2 * m.open[2]
        band = pyo.inequality(m.open[0], m.open[1], m.open[2])
        m.band = pyo.Constraint(["a"], rule={"a": band}) if indexed else pyo.Constraint(expr=band)
        return m

    assert evplan.solve(YARD, model=build).objective == 2
    for plan in ({"0": 1}, {"1": 1}):  # which break one end each
        (broken,) = evplan.check(YARD, {"open": plan}, model=build).violations
        assert (broken.constraint, broken.where) == ("band", "a" if indexed else "the plan")
