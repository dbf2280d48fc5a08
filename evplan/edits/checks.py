"""What a modeller's Pyomo model must be like."""

from typing import Any

import pyomo.environ as pyo

from evplan.core import ModelFile


def checked_plan_variables(file: ModelFile, m: Any, plan: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse a model that cannot be solved as written. By default the plan is every integer."""
    if not isinstance(m, pyo.ConcreteModel):
        raise file.fault("build", "build(data) must return a pyomo ConcreteModel.")
    objectives = list(m.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise file.fault(
            "build", f"the model needs one active objective, and has {len(objectives)}."
        )
    for each in m.component_objects(pyo.SOSConstraint, active=True):
        raise file.fault(each.local_name, "HiGHS has no SOS rows. Write it with binaries.")
    for block in m.block_data_objects():
        if (reduction := getattr(block, "_reduction", None)) is None:
            continue
        if edited := reduction._edited():
            raise file.fault("reduce_follower", edited)
        if reduction.open_pairs:
            raise file.fault(
                "reduce_follower",
                "some multipliers have no bounds, so the model is only a relaxation. "
                "Give multiplier_bounds, or solve it in Python with evplan.solve_bilevel.",
            )
    whole = [
        var.name
        for var in m.component_objects(pyo.Var, descend_into=False)
        if len(var) and all(each.is_integer() for each in var.values())
    ]
    for name in (name for name in plan if name not in whole):
        raise file.fault(name, f"the plan needs an integer or binary variable m.{name}.")
    if not whole:
        raise file.fault("build", "the model has no integer variable to make a plan of.")
    return plan or tuple(whole)
