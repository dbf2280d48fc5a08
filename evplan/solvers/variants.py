"""A method as a user names it: `ga`, `ga[population=20]`, `mine.py:my_ga`, or a function."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

from evplan.core import InputError, UserCode, suggest, validated
from evplan.heuristics import HEURISTICS
from evplan.heuristics.user_method import parameters_of, run_user_method
from evplan.solvers.catalogue import solver_version
from evplan.solvers.methods import METHODS, Method

_WRITTEN = re.compile(r"(?:(?P<file>.+\.py):)?(?P<name>[^\[\]]*?)\s*(?:\[(?P<params>.*)\])?")


@dataclass(frozen=True, eq=False)
class Variant:
    """A method with some of its parameters set, and the label of its rows."""

    label: str
    name: str
    params: dict[str, Any] = field(default_factory=dict)
    code: UserCode | None = None
    """The file or function that defines `name`, if the method is a user's."""
    known: ClassVar[Mapping[str, Any]] = METHODS
    takes_functions: ClassVar[bool] = True

    @classmethod
    def of(cls, given: "MethodSource") -> "Variant":
        """Read a method's name, or take a function of a Search."""
        if isinstance(given, Variant):
            return given
        if not cls.takes_functions and (callable(given) or ".py:" in str(given)):
            raise InputError(f"method: must be one of {', '.join(cls.known)}.")
        if names := [name for name, each in HEURISTICS.items() if each.algorithm is given]:
            return cls(names[0], names[0])
        if callable(given):
            name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
            return cls(name, name, code=UserCode.of_function(name, given))
        found = _WRITTEN.fullmatch(label := str(given).strip())
        if found is None or not (found["file"] or found["name"] in cls.known):
            cure = suggest(label.partition("[")[0], cls.known)
            if found is None or ".py" in label:
                cure = "Write it as ga, ga[population=20,generations=50] or mine.py:my_ga."
            raise InputError(f"method: '{label}' is not known. {cure}")
        code = UserCode.of_file(found["file"]) if found["file"] else None
        return cls(label, found["name"], _parameters(label, found["params"] or ""), code)

    @property
    def method(self) -> Method:
        """How it solves."""
        if self.code is None:
            return self.known[self.name]
        solve = partial(run_user_method, self.code, self.name)
        return Method(solve, parameters_of(self.code, self.name), self.label)

    def parameters(self, more: Mapping[str, Any] = {}) -> Any:
        """Its own parameters and `more`, validated."""
        if again := [key for key in more if str(self.params.get(key, more[key])) != str(more[key])]:
            key = again[0]
            raise InputError(f"{self.label}: '{key}' is given again, as {more[key]}. Give it once.")
        method, given = self.method, {**more, **self.params}
        own: Any = validated(method.parameters, given, lambda k: f"{self.label}'s parameter '{k}'")
        if method.uses_model:
            solver_version(own.solver)  # which refuses one that is not installed
        return own


MethodSource = str | Callable[..., Any] | Variant


def variants_of(
    given: MethodSource | Sequence[MethodSource] | Mapping[str, MethodSource],
    kind: type[Variant] = Variant,
) -> dict[str, Variant]:
    """By label: from a list, from text with commas, or from a dict of labels to methods."""
    if isinstance(given, Mapping):
        return {str(k): replace(kind.of(each), label=str(k)) for k, each in given.items()}
    listed = split_list(given) if isinstance(given, str) else given
    variants: dict[str, Variant] = {}
    for each in listed if isinstance(listed, Sequence) else [listed]:
        variant = kind.of(each.strip() if isinstance(each, str) else each)
        if variant.label in variants and not isinstance(each, str):
            cure = "Give a dict of labels to methods."
            raise InputError(f"methods: two are named {variant.label}. {cure}")
        variants[variant.label] = variant
    return variants


def with_solver(
    params: Mapping[str, Any] | None, solver: str | None, *variants: Variant
) -> dict[str, Any]:
    """`params` and the option `solver`, which one of the methods must be able to take."""
    params = dict(params or {})
    if solver is None:
        return params
    exact = [each for each in variants if each.method.uses_model]
    if not exact:
        cure = "Leave it out, or use the method exact or auto."
        raise InputError(f"solver: {variants[0].label} is a heuristic, and takes none. {cure}")
    if params.setdefault("solver", solver) != solver:
        raise InputError(f"solver: is given as {solver} and as {params['solver']}. Give it once.")
    if all("solver" in each.params for each in exact):
        raise InputError(f"solver: {exact[0].label} names its own. Give it once.")
    return params


def split_list(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "[") - (letter == "]")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def _parameters(label: str, text: str) -> dict[str, Any]:
    params = {}
    for pair in split_list(text) if text.strip() else ():
        key, _, value = (part.strip() for part in pair.partition("="))
        if not value or key in params:
            raise InputError(f"method: in {label}, give each parameter once, as NAME=VALUE.")
        params[key] = value
    return params
