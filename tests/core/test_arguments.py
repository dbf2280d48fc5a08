"""A wrong type in the Python API is an InputError that names the argument."""

import inspect
import os
import pickle
import subprocess
import sys
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import evplan

WU = "wu-2017-table-3"
FUNCTIONS = [name for name in evplan.__all__ if inspect.isfunction(getattr(evplan, name))]
METHODS = ["Instance.save", "Result.save", "Result.plot", "Study.save", "Study.plot"]
WRONG = [
    object(),
    b"bytes",
    [object()],
    3,
    np.float64(2.5),
    "text",
    None,
    {object(): object()},
    print,
]

# What the introspection would otherwise try, and is right for a parameter of this annotation.
RIGHT = {
    "int": (int, np.float64),
    "float": (int, np.float64),
    "bool": (int, np.float64, type(None)),
    "None": (type(None),),
    "Optional": (type(None),),
    "str": (str,),
    "Source": (str,),
    "StrPath": (str,),
    "Literal": (str,),
    "Callable": (type(print),),
}


def bilevel():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.follower = f = pyo.Block()
    f.y = pyo.Var(bounds=(0, 10))
    f.wish = pyo.Objective(expr=f.y)
    f.duty = pyo.Constraint(expr=f.y >= 4 - m.x)
    m.goal = pyo.Objective(expr=m.x + 3 * f.y, sense=pyo.maximize)
    return m


@cache
def made(kind):
    if kind == "Study":
        return evplan.sweep(WU, {"batteries": [20]}, "ga", evaluations=10, jobs=1)
    return evplan.load(WU) if kind == "Instance" else evplan.solve(WU, "ga", evaluations=200)


def valid(parameter):
    """A value for an argument that has no default."""
    if parameter == "model":
        evplan.reduce_follower((m := bilevel()).follower)
        return m
    return {
        "instance": WU,
        "instances": WU,
        "days": "days.csv",
        "plan": {},
        "file": "a.lp",
        "folder": "out",
        "name": "exact",
        "problem": "day-ahead",
        "paper": "wu-2017",
        "over": {"batteries": [20]},
        "follower": bilevel().follower,
    }[parameter]


def wrong_values(parameter):
    annotation = str(parameter.annotation).replace("Mapping[str", "Mapping[")
    right = tuple(kind for word, kinds in RIGHT.items() if word in annotation for kind in kinds)
    return [value for value in WRONG if not isinstance(value, right)]


@pytest.mark.parametrize("name", FUNCTIONS + METHODS)
def test_every_parameter_refuses_wrong_types(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kind, _, member = name.rpartition(".")
    function = getattr(made(kind) if kind else evplan, member)
    parameters = inspect.signature(function).parameters.values()
    parameters = [each for each in parameters if each.kind != each.VAR_KEYWORD]
    for tried in parameters:
        for value in wrong_values(tried):
            given = {p.name: valid(p.name) for p in parameters if p.default is p.empty}
            given[tried.name] = value
            first = [given.pop(p.name) for p in parameters if p.kind == p.POSITIONAL_ONLY]
            with pytest.raises(evplan.InputError, match=tried.name):
                function(*first, **given)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evplan.sweep(WU, {"batteries": 12}), r"over\['batteries'\]: give a list or text"),
        (lambda: evplan.sweep(WU, {"orders": pd.DataFrame({"a": [1]})}), "not a DataFrame"),
        (lambda: evplan.compare([WU, 3]), r"instances\[1\]"),
        (lambda: evplan.simulate(WU, {"mine": "exact"}), r"policies\['mine'\]: give a function"),
        (lambda: evplan.redraw("a\0b"), "folder: .* cannot be a path"),
        (lambda: made("Result").plot(Figure().subplots()), "figure: give a Figure or None"),
    ],
)
def test_a_wrong_type_within_an_argument(call, message):
    with pytest.raises(evplan.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "values",
    [
        (20, 21),
        range(20, 22),
        np.array([20, 21]),
        pd.Series([20, 21], index=[5, 3]),
        ["20", "21"],
        {20: 0, 21: 0}.keys(),
        (n for n in (20, 21)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_any_collection_is_a_list(values):
    found = evplan.sweep(WU, {"batteries": values}, "ga", evaluations=10, jobs=1)
    assert list(found.table["batteries"]) == [20, 21]


def test_what_stands_for_the_right_type_is_accepted(tmp_path):
    class Place(os.PathLike):
        def __fspath__(self):
            return str(tmp_path)

    result = evplan.solve(
        Path(WU),
        np.str_("ga"),
        time_limit="30",
        gap=Decimal(0),
        seed=np.int64(1),
        evaluations=200.0,
        threads="1",
        bound_share=np.array(0.0),
        params=[("population", np.int32(8))],
        progress=None,
    )
    assert (result.seed, result.evaluations, result.parameters["population"]) == (1, 200, 8)
    result.instance.save(Place())
    assert evplan.check(Place(), result).valid
    assert result.plot(Figure()).axes
    assert evplan.policy("all-fast", WU, time_limit=None)
    found = evplan.compare((WU,), {1: "ga"}, seeds=1, evaluations=10, sizes=(), params=(), jobs=1)
    assert list(found.table["method"]) == ["1", "exact"]


def test_a_function_keeps_its_face():
    assert evplan.solve.__doc__.startswith("Find the best plan")
    assert "time_limit" in inspect.signature(evplan.solve).parameters
    assert pickle.loads(pickle.dumps(evplan.solve)) is evplan.solve
    with pytest.raises(TypeError, match=r"solve\(\).*timelimit"):
        evplan.solve(WU, timelimit=1)


def test_help_does_not_wait_for_the_checks():
    code = "import sys, evplan.cli; print({'evplan.core.arguments', 'loky'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
