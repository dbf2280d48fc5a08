"""The problems, by name."""

from evplan.instances._schema import Instance
from evplan.models._problem import Problem
from evplan.models.bilevel_allocation._problem import BilevelAllocation
from evplan.models.charge_scheme._problem import ChargeScheme
from evplan.models.day_ahead._problem import DayAhead
from evplan.models.joint_siting._problem import JointSiting
from evplan.models.swap_siting._problem import SwapSiting

_ALL: list[type[Problem]] = [
    ChargeScheme,
    JointSiting,
    DayAhead,
    BilevelAllocation,
    SwapSiting,
]

PROBLEMS = {problem.schema.problem: problem for problem in _ALL}
SCHEMAS = {name: problem.schema for name, problem in PROBLEMS.items()}


def problem_of(instance: Instance) -> Problem:
    return PROBLEMS[instance.problem](instance)
