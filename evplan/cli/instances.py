"""`list`, `init`, `generate` and `import`."""

import shlex
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

import evplan
from evplan.cli.common import JsonOption, SeedOption, SetOption, answer, columns, load

_Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")]


def list_all(as_json: JsonOption = False) -> None:
    """Name the problems, methods, studies and bundled cases."""
    from evplan.instances import bundled_cases
    from evplan.models import PROBLEMS
    from evplan.solvers import METHODS
    from evplan.studies import FORECASTS, PAPERS, STUDIES

    problems = [
        {"name": name, "summary": each.parts.view and each.parts.view.question}
        for name, each in PROBLEMS.items()
    ]
    methods = [
        {"name": name, "summary": each.summary, "parameters": each.parameters().model_dump()}
        for name, each in METHODS.items()
    ]
    loaded = {name: evplan.load(path) for name, path in bundled_cases().items()}
    cases = [
        {"name": name, "problem": case.problem, "summary": case._about.splitlines()[0]}
        for name, case in loaded.items()
    ]
    studies, forecasts = (
        [
            {"name": name, "problem": each.problem, "summary": f"{each.summary} ({each.problem})"}
            for name, each in entries.items()
        ]
        for entries in (STUDIES, FORECASTS)
    )
    document: dict[str, Any] = {
        "problems": problems,
        "methods": methods,
        "studies": studies,
        "forecasts": forecasts,
        "papers": [{"name": name, "summary": problem} for name, problem in PAPERS.items()],
        "cases": cases,
    }
    lines = []
    for title, rows in document.items():
        lines += [
            "",
            title.capitalize(),
            *columns([(str(row["name"]), str(row["summary"])) for row in rows]),
        ]
    answer(as_json, document, lines[1:])


def init(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A bundled case, or any instance.")],
    folder: _Folder,
    overrides: SetOption = None,
    model: Annotated[
        bool, typer.Option("--model", help="Add model.py, the formulation to edit.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Write an editable copy of a case, with every key commented."""
    from evplan.models import PROBLEMS

    instance, files = load(case, overrides), {}
    if model:
        package, _, name = PROBLEMS[instance.problem].parts.model.formulation.rpartition(".")
        files["model.py"] = resources.files(package).joinpath(f"{name}.py").read_text("utf-8")
    _save(instance, folder, as_json, files)


def generate(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="One from `evplan list`.")],
    folder: _Folder,
    size: Annotated[
        int | None,
        typer.Option(
            metavar="N", show_default="the paper's", help="Orders, zones, periods...: see its page."
        ),
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Write a synthetic instance."""
    _save(evplan.generate(problem, size=size, seed=seed), folder, as_json)


def facility_location(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The benchmark file.")],
    folder: _Folder,
    layout: Annotated[
        str | None,
        typer.Option(metavar="NAME", show_default="detected", help="holmberg or orlib."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """A Holmberg or OR-Library file, as a joint-siting instance."""
    from evplan.instances.facility_location import read_facility_location

    keys, about = read_facility_location(file, layout)
    instance = evplan.load(keys)
    instance._about = about
    _save(instance, folder, as_json)


def _save(
    instance: "evplan.Instance", folder: Path, as_json: bool, files: Mapping[str, str] = {}
) -> None:
    from evplan.instances import write_instance

    write_instance(instance, folder, files)
    document = {"problem": instance.problem, "folder": str(folder), "about": instance._about}
    hint = f"Wrote {folder / 'instance.toml'}. Next: evplan solve {shlex.quote(str(folder))}"
    hint += "".join(f" --model {shlex.quote(str(folder / name))}" for name in files)
    answer(as_json, document, [*instance._about.splitlines(), hint])
