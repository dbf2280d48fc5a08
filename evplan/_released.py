"""The names of earlier releases, so that programs written for them keep working.

Nothing in evplan uses these names. A module that moves gets a line in `_MOVED`, a function or class
that is renamed gets one in `_RENAMED`, and a class whose members are renamed is marked `formerly`.
"""

import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, TypeVar

# An old module, and the modules that now hold its names. It may still exist, with fewer names.
_MOVED = {
    # The first release.
    "models._derived": "models.toolkit.parameters",
    "models._kkt": "models.toolkit.kkt",
    "models._rows": "algebra.components",
    "models.charge_scheme._schema": "models.charge_scheme.instance",
    "models.charge_scheme._station": "models.charge_scheme.arrays",
    "models.joint_siting._schema": "models.joint_siting.instance",
    "models.joint_siting._city": "models.joint_siting.arrays",
    "models.joint_siting._congestion": "models.joint_siting.cuts",
    "models.joint_siting._cuts": "models.joint_siting.cuts",
    "models.day_ahead._schema": "models.day_ahead.instance",
    "models.day_ahead._day": "models.day_ahead.arrays",
    "models.day_ahead._supply": "models.day_ahead.supply",
    "models.day_ahead._cuts": "models.day_ahead.cuts",
    "models.day_ahead._hinges": "models.day_ahead.cuts",
    "models.day_ahead._separable": "models.day_ahead.cuts",
    "models.bilevel_allocation._schema": "models.bilevel_allocation.instance",
    "models.bilevel_allocation._grid": "models.bilevel_allocation.feeder",
    "models.bilevel_allocation._market": "models.bilevel_allocation.arrays",
    "models.bilevel_allocation._cuts": "models.bilevel_allocation.cuts",
    "models.bilevel_allocation._prices": "models.bilevel_allocation.cuts",
    "models.swap_siting._schema": "models.swap_siting.instance",
    "models.swap_siting._income": "models.swap_siting.arrays",
    "models.swap_siting._raster": "models.swap_siting.arrays",
    "models._score": "core.score",
    "cli._app": "cli.app",
    # The second release.
    "api.alternative": "api.result",
    "api.description": "api.solving",
    "api.solving": "api.loading",
    "cli.importing.feeders": "cli.importing",
    "cli.importing.places": "cli.importing",
    "cli.importing.shared": "cli.importing",
    "cli.importing.timed": "cli.importing",
    "cli.options": "cli.common",
    "core.charsets": "core.files",
    "core.interrupts": "core.run",
    "core.validation": "core.fields",
    "edits.checks": "edits.rules_model",
    "edits.rows": "algebra.rows api.tasks",
    "edits.slips": "edits.lint",
    "heuristics.seeding": "heuristics.population",
    "heuristics.varied_population": "heuristics.operators",
    "instances.extra": "instances.loader",
    "instances.facility_location": "importers.facility_location",
    "instances.free": "instances.instance instances.loader",
    "instances.synthetic": "instances.loader",
    "instances.table_files": "instances.loader",
    "instances.writer": "instances.instance",
    "models.bilevel_allocation.arrays.drivers": "models.bilevel_allocation.arrays",
    "models.bilevel_allocation.arrays.feeder": "models.bilevel_allocation.feeder",
    "models.bilevel_allocation.arrays.grid": "models.bilevel_allocation.feeder",
    "models.bilevel_allocation.arrays.market": "models.bilevel_allocation.arrays",
    "models.bilevel_allocation.arrays.typical_day": "models.bilevel_allocation.instance",
    "models.bilevel_allocation.proof.cuts": "models.bilevel_allocation.cuts",
    "models.bilevel_allocation.proof.prices": "models.bilevel_allocation.cuts",
    "models.bilevel_allocation.search.encoding": "models.bilevel_allocation.search",
    "models.bilevel_allocation.search.kernels": "models.bilevel_allocation.kernels",
    "models.bilevel_allocation.search.moves": "models.bilevel_allocation.search",
    "models.charge_scheme.arrays.station": "models.charge_scheme.arrays",
    "models.charge_scheme.arrays.timeline": "models.charge_scheme.arrays",
    "models.charge_scheme.search.descent": "models.charge_scheme.search",
    "models.charge_scheme.search.encoding": "models.charge_scheme.search",
    "models.clock": "tables.time_labels",
    "models.compiling": "models.toolkit.compiling",
    "models.constraints": "algebra.components",
    "models.convolution": "models.toolkit.convolution",
    "models.covering": "models.toolkit.site_kernels",
    "models.day_ahead.arrays.day": "models.day_ahead.arrays",
    "models.day_ahead.arrays.meter": "models.day_ahead.supply",
    "models.day_ahead.arrays.moments": "models.day_ahead.arrays",
    "models.day_ahead.arrays.program": "algebra.lp",
    "models.day_ahead.arrays.replay": "models.day_ahead.supply",
    "models.day_ahead.arrays.steps": "models.day_ahead.arrays",
    "models.day_ahead.arrays.supply": "models.day_ahead.supply",
    "models.day_ahead.arrays.swaps": "models.day_ahead.supply",
    "models.day_ahead.proof.bands": "models.day_ahead.bands",
    "models.day_ahead.proof.cells": "models.day_ahead.bands",
    "models.day_ahead.proof.cuts": "models.day_ahead.cuts",
    "models.day_ahead.proof.faddeeva": "models.day_ahead.cuts",
    "models.day_ahead.proof.knapsack": "models.day_ahead.bands",
    "models.day_ahead.proof.piecewise": "models.day_ahead.cuts",
    "models.day_ahead.proof.repairs": "models.day_ahead.proof",
    "models.day_ahead.proof.separable": "models.day_ahead.bands",
    "models.day_ahead.proof.tail": "models.day_ahead.bands",
    "models.day_ahead.proof.tangent": "models.day_ahead.cuts",
    "models.day_ahead.search.annealing": "models.day_ahead.search",
    "models.day_ahead.search.encoding": "models.day_ahead.search",
    "models.day_ahead.search.quantiles": "models.day_ahead.search",
    "models.drawing": "models.toolkit.drawing",
    "models.drives": "models.toolkit.geography",
    "models.finance": "models.toolkit.finance",
    "models.follower": "models.toolkit.follower",
    "models.geography": "models.toolkit.geography",
    "models.joint_siting.arrays.city": "models.joint_siting.arrays",
    "models.joint_siting.arrays.layout": "models.joint_siting.arrays",
    "models.joint_siting.arrays.queue": "models.joint_siting.arrays",
    "models.joint_siting.proof.congestion": "models.joint_siting.cuts",
    "models.joint_siting.proof.cuts": "models.joint_siting.cuts",
    "models.joint_siting.proof.reasons": "models.joint_siting.proof",
    "models.joint_siting.proof.relaxation": "models.joint_siting.proof",
    "models.joint_siting.proof.tree": "models.joint_siting.proof",
    "models.joint_siting.search.assignment": "models.joint_siting.search",
    "models.joint_siting.search.ejection": "models.joint_siting.kernels",
    "models.joint_siting.search.encoding": "models.joint_siting.search",
    "models.joint_siting.search.kernels": "models.joint_siting.kernels",
    "models.kkt": "models.toolkit.kkt",
    "models.lagrangian": "models.toolkit.site_tree",
    "models.lp": "algebra.lp",
    "models.multipliers": "models.toolkit.kkt",
    "models.parameters": "models.toolkit.parameters",
    "models.phrases": "core.phrases",
    "models.rules": "models.encoding",
    "models.sequence": "models.toolkit.sequence",
    "models.site_tree": "models.toolkit.site_tree",
    "models.space": "algebra.components",
    "models.subgradient": "models.toolkit.site_kernels",
    "models.swap_siting.arrays.income": "models.swap_siting.arrays",
    "models.swap_siting.arrays.raster": "models.swap_siting.arrays",
    "models.swap_siting.arrays.spacing": "models.swap_siting.instance",
    "models.swap_siting.proof.ascent": "models.swap_siting.regions",
    "models.swap_siting.proof.branching": "models.swap_siting.blocks",
    "models.swap_siting.proof.columns": "models.swap_siting.blocks",
    "models.swap_siting.proof.envelopes": "models.swap_siting.regions",
    "models.swap_siting.proof.lagrangian": "models.swap_siting.blocks models.swap_siting.arrays",
    "models.swap_siting.proof.regions": "models.swap_siting.regions",
    "models.swap_siting.search.encoding": "models.swap_siting.search",
    "models.swap_siting.search.kernels": "models.swap_siting.kernels",
    "models.time_axes": "models.toolkit.drawing",
    "operation.equipment": "operation.state",
    "operation.figure": "operation.simulation",
    "operation.findings": "operation.simulation",
    "operation.forecast": "operation.policies",
    "operation.window": "operation.policies",
    "solvers.bounding": "solvers.methods",
    "solvers.branching": "solvers.bounding",
    "solvers.diving": "solvers.highs",
    "solvers.elastic": "solvers.diagnosis",
    "solvers.matrices": "algebra.matrices",
    "solvers.partner": "solvers.warm_start",
    "solvers.rounds": "solvers.exact_loop",
    "solvers.standard_form": "algebra.standard_form",
    "solvers.tightening": "solvers.scaling",
    "studies.backtest_days": "operation.backtest_days",
    "studies.backtest_report": "operation.backtest_report",
    "studies.backtesting": "operation.backtesting",
    "studies.design": "api.tasks",
    "studies.fleet_model": "studies.fleet",
    "studies.lines": "studies.comparison_figures",
    "studies.papers.bilevel_figures": "studies.papers.bilevel_allocation",
    "studies.papers.charge_scheme_day": "studies.papers.charge_scheme",
    "studies.papers.claims": "studies.papers.claims studies.papers._released",
    "studies.papers.day_ahead_figures": "studies.papers.day_ahead",
    "studies.papers.evidence": "studies.papers.evidence studies.papers._released",
    "studies.papers.figures": "studies.papers.claims",
    "studies.papers.swap_siting_scenarios": "studies.papers.swap_siting",
    "studies.tasks": "api.tasks api.workers",
    "tables.clocks": "tables.time_zones",
    "tables.feeds.beside": "tables.feeds",
    "tables.feeds.choice": "tables.feeds",
    "tables.feeds.geojson": "tables.feeds",
    "tables.feeds.reading": "tables.feeds",
    "tables.feeds.shapes": "tables.feeds",
    "tables.importers": "importers",
    "tables.importers.checks": "importers.checks",
    "tables.importers.columns": "importers.records",
    "tables.importers.days": "importers.periods",
    "tables.importers.directions": "importers.roads",
    "tables.importers.feeders": "importers.feeders",
    "tables.importers.feeders.grid": "importers.feeders.grid",
    "tables.importers.feeders.matlab": "importers.feeders.matpower",
    "tables.importers.feeders.matpower": "importers.feeders.matpower",
    "tables.importers.feeders.pandapower": "importers.feeders.pandapower",
    "tables.importers.feeders.radial": "importers.feeders.radial",
    "tables.importers.file_clock": "importers.time_zones",
    "tables.importers.gaps": "importers.resample",
    "tables.importers.instants": "importers.times",
    "tables.importers.intervals": "importers.resample",
    "tables.importers.locations": "importers.locations",
    "tables.importers.meters": "importers.resample",
    "tables.importers.periods": "importers.periods",
    "tables.importers.points": "importers.points",
    "tables.importers.pooling": "importers.points",
    "tables.importers.records": "importers.records",
    "tables.importers.roads": "importers.roads",
    "tables.importers.series": "importers.series",
    "tables.importers.sessions": "importers.sessions",
    "tables.importers.snapping": "importers.snapping",
    "tables.importers.swaps": "importers.sessions",
    "tables.importers.wall_times": "importers.time_zones",
    "tables.layout": "tables.schema",
    "tables.plausibility": "tables.coordinates",
    "tables.sheet": "tables.formats",
    "tables.stated_units": "tables.units",
    "tables.time_columns": "tables.time_parsing",
    "tables.timeline": "tables.time_labels",
    "tables.times": "tables.time_parsing",
}
# An old name in any of those modules, and its new one.
_RENAMED = {
    "Partner": "WarmStarter",
    "unhurried": "solve_without_time_limit",
    "clock_doubts": "clock_warnings",
    "polar_doubt": "polar_warning",
    "detour_doubt": "detour_warning",
    "coordinate_doubts": "coordinate_warnings",
    "distance_doubts": "distance_warnings",
    "spacing_doubts": "spacing_warnings",
    "day_doubts": "day_warnings",
    "whatever": "under_every_assumption",
    "mostly": "sign_test",
}
_OLD_PACKAGES = {old.rpartition(".")[0] for old in _MOVED}


def _add_hinges(m: Any) -> None:
    import pyomo.environ as pyo

    m.above_kw = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    m.is_above, m.at_least = (pyo.Var(pyo.Any, dense=False, within=pyo.Binary) for _ in range(2))
    m.hinge = pyo.ConstraintList()


def _first_cuts(m: Any, day: Any) -> list[Any]:
    from evplan.models.day_ahead.cuts import anchored_floor

    return [anchored_floor(day, anchor).row(m, day) for anchor in (day.pv_high, day.pv_low)]


# An old module, and the names of it that only old copies of a formulation need.
_ADAPTERS: dict[str, dict[str, Any]] = {
    "models.day_ahead._cuts": {"first_cuts": _first_cuts},
    "models.day_ahead._hinges": {"add_hinges": _add_hinges},
}


class _Forwarder:
    """A module's `__getattr__`, which looks in its new homes for a name that it lacks."""

    def __init__(self, old: str) -> None:
        self._old = old

    def __call__(self, name: str) -> Any:
        if not name.startswith("__"):  # tools probe for those, which must not import anything
            if f"{self._old}.{name}" in _MOVED:
                return import_module(f"evplan.{self._old}.{name}")
            for home in self.homes():
                for known in (name, _RENAMED.get(name, name)):
                    if known in vars(home):
                        return vars(home)[known]
        raise AttributeError(f"module 'evplan.{self._old}' has no attribute {name!r}")

    def homes(self) -> list[ModuleType]:
        return [import_module(f"evplan.{home}") for home in _MOVED.get(self._old, "").split()]


class _OnceAPackage(ModuleType):
    """Importing an old submodule must not replace a function that now has the same name."""

    def __setattr__(self, name: str, value: Any) -> None:
        is_submodule = isinstance(value, ModuleType) and value.__name__ == f"{self.__name__}.{name}"
        if not (is_submodule and name in vars(self)):
            super().__setattr__(name, value)


class _StillThere(SourceFileLoader):
    """Loads a module that has lost names, or that was once a package."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        old = module.__name__.removeprefix("evplan.")
        vars(module).setdefault("__getattr__", _Forwarder(old))
        if old in _OLD_PACKAGES:
            module.__class__ = _OnceAPackage
            vars(module).setdefault("__path__", [])
            vars(module).setdefault("__all__", _public(module))


class _OldPaths(MetaPathFinder, Loader):
    """Finds each module of `_MOVED`, and makes a stand-in for one that is gone."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        old = name.removeprefix("evplan.")
        if old == name or (old not in _MOVED and old not in _OLD_PACKAGES):
            return None
        if (spec := PathFinder.find_spec(name, path)) is None or spec.origin is None:
            return ModuleSpec(name, self, is_package=old in _OLD_PACKAGES)
        if spec.submodule_search_locations is None:
            spec.loader = _StillThere(name, spec.origin)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("evplan.")
        forwarder = _Forwarder(old)
        names = [name for home in forwarder.homes() for name in _public(home)]
        vars(module).update(_ADAPTERS.get(old, {}), __getattr__=forwarder, __all__=names)


def _public(module: ModuleType) -> list[str]:
    return vars(module).get("__all__") or [name for name in vars(module) if name[0] != "_"]


def install() -> None:
    """Let Python find the old paths."""
    sys.meta_path.insert(0, _OldPaths())


# --------------------------------------------------------------------------------------------------
# Members of a class that have been renamed.


_Class = TypeVar("_Class", bound=type)


def formerly(**new_by_old: str) -> Callable[[_Class], _Class]:
    """A class decorator, after which each old name reads, sets and overrides its new one."""

    def decorate(base: Any) -> Any:
        inherited = vars(base).get("__init_subclass__")

        def adopt(cls: Any, /, **options: Any) -> None:
            if inherited:
                inherited.__func__(cls, **options)
            else:
                super(base, cls).__init_subclass__(**options)
            for old, new in new_by_old.items():
                _adopt(cls, old, new)

        for old, new in new_by_old.items():
            member = vars(base).get(new)
            setattr(base, old, member if inspect.isfunction(member) else _Alias(new))
        base.__init_subclass__ = classmethod(adopt)
        return base

    return decorate


class _Alias:
    """The old name of an attribute."""

    def __init__(self, new: str) -> None:
        self.new = new

    def __get__(self, part: Any, owner: type) -> Any:
        return getattr(owner, self.new, self) if part is None else getattr(part, self.new)

    def __set__(self, part: Any, value: Any) -> None:
        setattr(part, self.new, value)


def _adopt(cls: type, old: str, new: str) -> None:
    """Give a subclass's override both names, whichever of them it was written under."""
    owner = next(vars(each) for each in cls.__mro__ if vars(each).keys() & {old, new})
    member = owner[new] if new in owner else owner[old]
    if inspect.isfunction(member):  # not an alias, or a call of `super()` would come back to it
        setattr(cls, old, member)
        setattr(cls, new, member)
    elif new not in owner and not isinstance(member, _Alias):
        setattr(cls, new, member)
        setattr(cls, old, _Alias(new))


def with_either_keyword(tree: Callable[..., Any]) -> Callable[..., Any]:
    """A `Proof.tree` that takes `patient` or `run_to_end`, whichever of them it was written for."""
    own = "run_to_end" if "run_to_end" in inspect.signature(tree).parameters else "patient"

    def either(self: Any, seed: int, *, patient: bool = False, run_to_end: bool = False) -> Any:
        return tree(self, seed, **{own: patient or run_to_end})

    either.__name__, either.__doc__ = tree.__name__, tree.__doc__
    return either
