"""The lowest versions that pyproject.toml allows must also suit the newest of the others."""

import tomllib
from pathlib import Path

import jinja2
from pandas.compat._optional import import_optional_dependency


def test_pandas_writes_latex_with_the_lowest_jinja(monkeypatch):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (floor,) = (each for each in project["dependencies"] if each.startswith("jinja2>="))
    monkeypatch.setattr(jinja2, "__version__", floor.removeprefix("jinja2>="))
    assert import_optional_dependency("jinja2")  # the check that `to_latex` makes, only once
