"""A user's own heuristic. Its genomes are checked, and every plan that it scores is counted."""

import inspect
import json
import re
from collections.abc import Mapping
from copy import deepcopy
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BeforeValidator, create_model

from evplan.core import Floats, InputError, Plan, Reason, Run, UserCode, interruptible, suggest
from evplan.core.plan import unwrap
from evplan.heuristics.population import Population, global_random
from evplan.heuristics.search import Search, SearchParameters, run_search
from evplan.instances.loader import typed_value
from evplan.models import Encoding, Problem


class CheckedSearch(Search):
    """A Search that trusts no genome, since the encodings' compiled loops do not check bounds."""

    def __init__(self, run: Run[Problem], encoding: Encoding, **budget: Any) -> None:
        super().__init__(run, encoding, **budget)
        self.encoding = cast(Encoding, _Counted(self, encoding))

    @property
    def _has_one_run(self) -> bool:
        return self.has_budget

    def take(self, returned: Any, name: str) -> None:
        """Keep the plan that a method has returned, or say why what it returned is not used."""
        run, plan = self._run, getattr(returned, "plan", returned)
        if plan is None:
            return
        unused = f"What {name}() returned is not used"
        if not isinstance(plan, Mapping):
            return run.note(f"{unused}, as it is no plan. The result is the best that it scored.")
        try:
            score = run.offer(deepcopy(unwrap(plan, run.problem.data.problem)))
        except InputError as error:
            return run.note(f"{unused}: {error}")
        if broken := dict.fromkeys(each.constraint for each in score.violations):
            run.note(f"{unused}, as that plan breaks {', '.join(broken)}.")

    def evaluate(self, genomes: Any) -> Population:
        return super().evaluate(self.allowed(genomes))

    def descend(self, genome: Any) -> Population | None:
        return super().descend(self.allowed(genome)[0])

    def allowed(self, genomes: Any) -> Floats:
        """A matrix of genomes within the bounds, with whole numbers for integer genes."""
        encoding, given = self._encoding, np.array(genomes, dtype=float, ndmin=2)
        given = given if given.size else given.reshape(0, len(encoding.low))
        if given.shape[1:] != encoding.low.shape:
            shape = " by ".join(map(str, np.shape(genomes)))
            raise InputError(f"a genome has {len(encoding.low)} genes, and these are {shape}.")
        if np.isnan(given).any():
            raise InputError("a gene is NaN.")
        inside = given.clip(encoding.low, encoding.high)
        inside = inside.round() if encoding.integer else inside
        if (inside != given).any():
            self._run.note("Genes that were out of bounds, or not whole, were clipped and rounded.")
        return inside


class _Counted:
    """An encoding whose own scoring counts against the budget too."""

    def __init__(self, search: CheckedSearch, encoding: Encoding) -> None:
        self._search, self._encoding = search, encoding
        self.low, self.high = encoding.low.copy(), encoding.high.copy()

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_encoding"), name)  # unset in a new copy

    def __deepcopy__(self, _: Any) -> "_Counted":
        return self

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        scored = self._search.evaluate(genomes)
        return scored.cost * (1 if self._search.sense == "min" else -1), scored.violation

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        end = self._search.descend(genome)
        return genome if end is None else end.genomes[0]

    def decode(self, genome: Floats) -> Plan:
        return self._encoding.decode(self._search.allowed(genome)[0])

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        return self._encoding.neighbours(rng, self._search.allowed(genome)[0], count)

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        return self._encoding.crossover(rng, *self._search.allowed([first, second]))


def parameters_of(code: UserCode, name: str) -> type[SearchParameters]:
    """A function's other arguments are its parameters. Or it takes one `Parameters`, as ours do."""
    function = code.get(name)
    if not callable(function):
        defined = re.findall(r"^def (\w+)", code.source, re.MULTILINE)
        raise InputError(f"{code.path}: defines no function {name}. {suggest(name, defined)}")
    takes = list(inspect.signature(function).parameters.values())
    if not takes or inspect.isgeneratorfunction(function):
        raise code.fault(name, f"write it as a plain function of the search: def {name}(search).")
    if len(takes) == 2 and (kind := _parameters_class(takes[1])):
        return kind
    free = Annotated[Any, BeforeValidator(_plain)]
    fields: dict[str, Any] = {
        each.name: (free, ... if each.default is each.empty else _shown(each.default))
        for each in takes[1:]
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }
    return create_model(name, __base__=_Arguments, **fields)


class _Arguments(SearchParameters):
    """The keyword arguments of a user's function."""


def _parameters_class(argument: inspect.Parameter) -> Any:
    kinds = (
        each for each in (argument.annotation, type(argument.default)) if inspect.isclass(each)
    )
    return next((each for each in kinds if issubclass(each, SearchParameters)), None)


def _plain(value: Any) -> Any:
    """Results and a study's keys record the parameters, so they must be JSON."""
    value = value.item() if isinstance(value, np.generic) else value
    if _shown(value) is not value:
        raise ValueError("give a number, text or a list; bind anything else with functools.partial")
    return typed_value(value)


def _shown(value: Any) -> Any:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return getattr(value, "__name__", type(value).__name__)
    return value


def run_user_method(code: UserCode, name: str, run: Run[Problem], parameters: Any) -> Reason:
    """Call the function once, with DEAP's generators seeded, and end it with the budget."""

    def algorithm(search: Any, parameters: Any) -> None:
        function = code.get(name)
        with global_random(run.seed), interruptible(run), code.blamed(f"{name}()"):
            if isinstance(parameters, _Arguments):
                given = parameters.model_fields_set & inspect.signature(function).parameters.keys()
                returned = function(search, **{key: getattr(parameters, key) for key in given})
            else:
                returned = function(search, parameters)
        search.offer_best()
        search.take(returned, name)
        if not search.evaluations and run.plan is None:
            run.note(f"{name}() scored no plan. Use search.evaluate, or the toolbox's evaluate.")

    budget = run.limits.evaluations
    reason = run_search(
        run,
        algorithm,
        parameters,
        evaluations=budget,
        seconds=run.remaining,
        spend=False,
        kind=CheckedSearch,
    )
    return "evaluations" if reason == "generations" and run.evaluations == budget else reason
