"""`list`, `init`, `generate` and `import facility-location`."""

import shlex
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import evplan
from evplan.cli.common import Answer, Overrides, Seed, argument, flag, load, option, sections

_Folder = Annotated[Path, argument("DIR", "The folder to write.")]


def list_all(
    name: Annotated[
        str | None, argument("NAME", "A method, study or forecast, to explain its parameters.")
    ] = None,
) -> Answer:
    """Name the problems, methods, studies and bundled cases."""
    if name is not None:
        return _parameters_of(name)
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
    hint = "`evplan list NAME` explains the parameters of a method, a study or a forecast."
    return Answer(document, [*sections(tables), "", hint])


def _parameters_of(name: str) -> Answer:
    """A name such as `auto` may be in several catalogues, and then each gets a section."""
    methods: dict[str, Mapping[str, Any]] = {
        "method": evplan.solvers.METHODS,
        "front method": evplan.solvers.FRONT_METHODS,
    }
    studies = {"study": evplan.studies.STUDIES, "forecast": evplan.studies.FORECASTS}
    catalogues: dict[str, Mapping[str, Any]] = {**methods, **studies}
    document, lines = {}, []
    for kind, catalogue in catalogues.items():
        if (entry := catalogue.get(name)) is None:
            continue
        parameters = entry.parameters if kind in methods else entry.load().Parameters
        document[kind] = {
            key: {"default": field.default, "meaning": field.description}
            for key, field in parameters.model_fields.items()
        }
        lines += ["", f"The {kind} {name}: {entry.summary}"]
        for key, each in document[kind].items():
            lines += [f"  {key}={_as_typed(each['default'])}", f"      {each['meaning']}"]
    if not document:
        known = [each for catalogue in catalogues.values() for each in catalogue]
        hint = evplan.core.suggest(name, known)
        raise evplan.InputError(f"'{name}' is no method, study or forecast. {hint}")
    return Answer(document, lines[1:])


def _as_typed(value: Any) -> str:
    """A default as `--param` would take it."""
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "" if value is None else str(value).lower()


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
