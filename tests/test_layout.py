"""Each package says what it holds, and its public names are there and explained."""

import ast
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

import evplan
from evplan.models import PROBLEMS

ROOT = Path(evplan.__file__).parent
PACKAGES = [".".join(p.parent.relative_to(ROOT.parent).parts) for p in ROOT.rglob("__init__.py")]


@pytest.mark.parametrize("name", sorted(PACKAGES))
def test_a_package_exports_documented_names(name):
    package = import_module(name)
    assert package.__doc__
    modules = {each.name for each in pkgutil.iter_modules(package.__path__)}
    assert not modules & set(package.__all__), "importing the module would hide the name"
    assert not modules & {f"{each}s" for each in modules}
    for export in package.__all__:
        value = getattr(package, export)
        if inspect.isclass(value) or inspect.isfunction(value):
            assert value.__doc__, export


def test_no_module_imports_a_private_name_of_another():
    for file in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("evplan."):
                assert not [a.name for a in node.names if a.name[0] == "_" != a.name[1]], file


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_each_problem_has_the_same_few_names(problem):
    names = {each.name for each in pkgutil.iter_modules(problem.package.__path__)}
    assert names == {
        *("instance", "formulation", "model", "scorer", "view", "generator"),
        *("arrays", "search", "proof"),
    }
