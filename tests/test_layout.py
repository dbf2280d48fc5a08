"""Each package says what it holds, and its public names are there and explained."""

import ast
import inspect
import pkgutil
import subprocess
import sys
from graphlib import TopologicalSorter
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
def test_each_problem_has_the_same_few_files(problem):
    found = list(pkgutil.iter_modules(problem.package.__path__))
    assert not any(each.ispkg for each in found)
    assert {each.name for each in found} >= {
        *("instance", "formulation", "model", "scorer", "view", "generator"),
        *("arrays", "search", "kernels", "proof"),
    }


def imported_by(file):
    """The modules that a file imports when it runs, even inside its functions."""
    statements = ast.parse(file.read_text(encoding="utf-8")).body
    for statement in statements:
        if not ast.unparse(statement).startswith("if TYPE_CHECKING"):
            for node in ast.walk(statement):
                if isinstance(node, ast.ImportFrom):
                    yield node.module
                    yield from (f"{node.module}.{each.name}" for each in node.names)


def test_modules_form_no_circle():
    files = {
        ".".join(file.relative_to(ROOT.parent).with_suffix("").parts): file
        for file in ROOT.rglob("*.py")
        if file.stem not in ("__init__", "_released")
    }
    graph = {name: set(imported_by(file)) & files.keys() for name, file in files.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(files)


def test_help_loads_no_large_library():
    code = "import sys, evplan.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pandas", "pydantic", "pyomo"} & set(loaded.stdout.split())


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_a_problem_is_imported_without_numba(problem):
    code = f"import sys, {problem.package.__name__}; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
