"""The studies and forecasts by name, and `evplan.study` and `evplan.forecast`, which run them."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from evplan.api import provenance
from evplan.api.loading import checked_options, load_alone
from evplan.core import InputError, as_list, suggest, validated
from evplan.core.arguments import checking_types
from evplan.instances import Instance, Source
from evplan.report import Study
from evplan.report.folder import input_files


class Entry(NamedTuple):
    problem: str
    module: str
    summary: str
    takes_model: bool = False

    def load(self) -> Any:
        """The module, which has `Parameters` and `run`. It may import Pyomo, so not before now."""
        return import_module(f"evplan.studies.{self.module}")


# Each has `run(data, parameters, time_limit, seed)`.
STUDIES = {
    "scenarios": Entry("day-ahead", "scenarios", "Chance constraints against k-means scenarios"),
    "single-level": Entry(
        "bilevel-allocation", "single_level", "A planner who directs the drivers"
    ),
    "front": Entry("bilevel-allocation", "front", "Income against satisfaction, exactly"),
    "cross-comparison": Entry("swap-siting", "cross_comparison", "Plans under other fleets", True),
}

# Each has `run(parameters, seed)`, and makes a table of its problem's input.
FORECASTS = {
    "load": Entry("bilevel-allocation", "charging_load", "The hours table, by Monte Carlo"),
    "swaps": Entry("day-ahead", "swap_demand", "The periods table, from daily mileage"),
    "fleet": Entry("swap-siting", "fleet", "The fleet table, by system dynamics"),
}


@checking_types
def study(
    name: str,
    instance: Source,
    *,
    time_limit: float | None = 60.0,
    seed: int = 0,
    params: Mapping[str, Any] | None = None,
) -> Study:
    """Run one of a paper's comparisons on an instance. `time_limit` is for all its solves."""
    if name not in STUDIES:
        raise InputError(f"study: '{name}' is not known. {suggest(str(name), STUDIES)}")
    data, entry = load_alone(instance, None, f"The study {name}"), STUDIES[name]
    if data.problem != entry.problem:
        raise InputError(f"The study {name} is for {entry.problem}, and this is {data.problem}.")
    if data._model is not None and not entry.takes_model:
        raise InputError(f"The study {name} builds its own models, so it cannot take a model file.")
    module = entry.load()
    parameters = _parameters(name, module, params)
    options = checked_options(time_limit=time_limit, seed=seed)
    found = module.run(data, parameters, options.time_limit or 60.0, options.seed)
    sources = provenance(data)
    given = {"instance": sources.name, "time_limit": options.time_limit, "seed": options.seed}
    own = parameters.model_dump()
    inputs = study_inputs(data, own)
    return replace(found, parameters=given | own, sources=sources.sentences, _inputs=inputs)


def study_inputs(data: Instance, params: Mapping[str, Any]) -> list[Path]:
    """The files that a study may read: the instance's, and the tables of `fleets`."""
    names = as_list(params.get("fleets")) or []
    fleets = [folder / name for name in names for folder in (Path.cwd(), data._folder)]
    return [*input_files(data), *fleets]


@checking_types
def forecast(name: str, *, seed: int = 0, params: Mapping[str, Any] | None = None) -> Study:
    """Run one of the papers' forecasting models. Its `table` is ready to use in an instance."""
    if name not in FORECASTS:
        raise InputError(f"forecast: '{name}' is not known. {suggest(str(name), FORECASTS)}")
    module, seed = FORECASTS[name].load(), checked_options(seed=seed).seed
    parameters = _parameters(name, module, params)
    found = module.run(parameters, seed)
    return replace(found, parameters={"seed": seed, **parameters.model_dump()})


def _parameters(name: str, module: Any, given: Mapping[str, Any] | None) -> Any:
    return validated(module.Parameters, given or {}, lambda key: f"{name}'s parameter '{key}'")
