"""The built-in problems, by name. Each is imported only when it is used."""

from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from evplan.models.parts import Parts


@dataclass(frozen=True)
class BuiltIn:
    """A built-in problem, with a small bundled case and its paper's heuristic for the demo."""

    name: str
    case: str
    heuristic: str

    @property
    def package(self) -> Any:
        """The problem's package, which has `PARTS` and `generate(size, seed)`."""
        return import_module(f"evplan.models.{self.name.replace('-', '_')}")

    @property
    def parts(self) -> Parts:
        """The classes of its five parts."""
        return self.package.PARTS


PROBLEMS = {
    each.name: each
    for each in (
        BuiltIn("charge-scheme", "wu-2017-table-3", "vpde"),
        BuiltIn("joint-siting", "synthetic-15-zones", "iga"),
        BuiltIn("day-ahead", "synthetic-8-periods", "vpga"),
        BuiltIn("bilevel-allocation", "ieee-33-bus", "idde"),
        BuiltIn("swap-siting", "synthetic-7x7", "idea-mcs"),
    )
}


def _keep_scipy_lazy() -> None:
    """Pyomo imports most of scipy as soon as anyone imports a part, which takes a second.

    Without that hook, it still does so when it needs scipy itself.
    """
    from pyomo.common import dependencies

    with suppress(AttributeError):
        dependencies.DeferredImportCallbackFinder._callbacks.pop("scipy", None)


_keep_scipy_lazy()
