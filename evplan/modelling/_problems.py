"""The problem that an instance stands for, under its model file if it has one."""

from typing import cast

from evplan.instances._schema import Instance
from evplan.models._problem import Problem
from evplan.models._registry import PROBLEMS


def problem_for(instance: Instance) -> Problem:
    file = instance._model
    known = PROBLEMS[instance.problem](instance) if instance.problem in PROBLEMS else None
    if file is not None and file.function("build"):
        from evplan.modelling._modelled import Modelled

        return Modelled(instance, file, known)
    assert known is not None  # the loader takes an unknown problem only with a `build`
    if file is None:
        return known
    from evplan.modelling._ruled import Ruled

    return cast(Problem, Ruled(known, file))
