"""`list`, `init`, `generate` and `import facility-location`."""

import shlex
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import evplan
from evplan.cli.common import Answer, Overrides, Seed, argument, flag, load, option, sections

_Folder = Annotated[Path, argument("DIR", "The folder to write.")]


def list_all() -> Answer:
    """Name the problems, methods, studies and bundled cases."""
    problems = [
        {"name": name, "summary": each.parts.view and each.parts.view.question}
        for name, each in evplan.models.PROBLEMS.items()
    ]
    methods = [
        {"name": name, "summary": each.summary, "parameters": each.parameters().model_dump()}
        for name, each in evplan.solvers.METHODS.items()
    ]
    loaded = {name: evplan.load(path) for name, path in evplan.instances.bundled_cases().items()}
    cases = [
        {"name": name, "problem": case.problem, "summary": case._about.splitlines()[0]}
        for name, case in loaded.items()
    ]
    document: dict[str, Any] = {
        "problems": problems,
        "methods": methods,
        "front methods": [
            {"name": name, "summary": each.summary, "parameters": each.parameters().model_dump()}
            for name, each in evplan.solvers.FRONT_METHODS.items()
        ],
        "studies": _entries(evplan.studies.STUDIES),
        "forecasts": _entries(evplan.studies.FORECASTS),
        "papers": [
            {"name": name, "summary": topic} for name, topic in evplan.studies.PAPERS.items()
        ],
        "cases": cases,
    }
    tables = {key: [(r["name"], str(r["summary"])) for r in rows] for key, rows in document.items()}
    return Answer(document, sections(tables))


def _entries(catalogue: Mapping[str, Any]) -> list[dict[str, str]]:
    return [
        {"name": name, "problem": each.problem, "summary": f"{each.summary} ({each.problem})"}
        for name, each in catalogue.items()
    ]


def init(
    case: Annotated[str, argument("CASE", "A bundled case, or any instance.")],
    folder: _Folder,
    overrides: Overrides = None,
    model: Annotated[bool, flag("--model", "Add model.py, the formulation to edit.")] = False,
) -> Answer:
    """Write an editable copy of a case, with every key commented."""
    instance, files = load(case, overrides), {}
    if model:
        module = evplan.models.PROBLEMS[instance.problem].parts.model.formulation
        package, _, name = module.rpartition(".")
        files["model.py"] = resources.files(package).joinpath(f"{name}.py").read_text("utf-8")
    return _save(instance, folder, files)


def generate(
    problem: Annotated[str, argument("PROBLEM", "One from `evplan list`.")],
    folder: _Folder,
    size: Annotated[
        int | None,
        option("N", "Orders, zones, periods...: see its page.", show_default="the paper's"),
    ] = None,
    seed: Seed = 0,
) -> Answer:
    """Write a synthetic instance."""
    return _save(evplan.generate(problem, size=size, seed=seed), folder)


def facility_location(
    file: Annotated[Path, argument("FILE", "The benchmark file.")],
    folder: _Folder,
    layout: Annotated[
        str | None, option("NAME", "holmberg, orlib or diaz.", show_default="detected")
    ] = None,
) -> Answer:
    """A facility-location benchmark file, as a joint-siting instance."""
    from evplan.importers.facility_location import read_facility_location  # loads pandas

    keys, about = read_facility_location(file, layout)
    instance = evplan.load(keys)
    instance._about = about
    return _save(instance, folder)


def _save(instance: "evplan.Instance", folder: Path, files: Mapping[str, str] = {}) -> Answer:
    evplan.instances.write_instance(instance, folder, files)
    document = {"problem": instance.problem, "folder": str(folder), "about": instance._about}
    hint = f"Wrote {folder / 'instance.toml'}. Next: evplan solve {shlex.quote(str(folder))}"
    hint += "".join(f" --model {shlex.quote(str(folder / name))}" for name in files)
    return Answer(document, [*instance._about.splitlines(), hint])
