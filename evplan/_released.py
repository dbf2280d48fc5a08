"""Module paths of earlier releases, which stored copies of the formulations still import."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from typing import Any

# Below `evplan.models`: an old module, and the module that now holds its names.
_MOVED = {
    "_derived": "parameters",
    "_kkt": "kkt",
    "_rows": "constraints",
    "charge_scheme._schema": "charge_scheme.instance",
    "charge_scheme._station": "charge_scheme.arrays.station",
    "joint_siting._schema": "joint_siting.instance",
    "joint_siting._city": "joint_siting.arrays.city",
    "joint_siting._congestion": "joint_siting.proof.congestion",
    "joint_siting._cuts": "joint_siting.proof.cuts",
    "day_ahead._schema": "day_ahead.instance",
    "day_ahead._day": "day_ahead.arrays.day",
    "day_ahead._supply": "day_ahead.arrays.supply",
    "day_ahead._cuts": "day_ahead.proof.cuts",
    "day_ahead._hinges": "day_ahead.proof.piecewise",
    "day_ahead._separable": "day_ahead.proof.piecewise",
    "bilevel_allocation._schema": "bilevel_allocation.instance",
    "bilevel_allocation._grid": "bilevel_allocation.arrays.grid",
    "bilevel_allocation._market": "bilevel_allocation.arrays.market",
    "bilevel_allocation._cuts": "bilevel_allocation.proof.cuts",
    "bilevel_allocation._prices": "bilevel_allocation.proof.prices",
    "swap_siting._schema": "swap_siting.instance",
    "swap_siting._income": "swap_siting.arrays.income",
    "swap_siting._raster": "swap_siting.arrays.raster",
}
_HOMES = {f"evplan.models.{old}": f"evplan.models.{new}" for old, new in _MOVED.items()}
_HOMES |= {"evplan.models._score": "evplan.core.score", "evplan.cli._app": "evplan.cli.app"}


def _add_hinges(m: Any) -> None:
    import pyomo.environ as pyo

    m.above_kw = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    m.is_above, m.at_least = (pyo.Var(pyo.Any, dense=False, within=pyo.Binary) for _ in range(2))
    m.hinge = pyo.ConstraintList()


def _first_cuts(m: Any, day: Any) -> list[Any]:
    from evplan.models.day_ahead.proof.cuts import anchored_floor

    return [anchored_floor(day, anchor).row(m, day) for anchor in (day.pv_high, day.pv_low)]


# Below `evplan.models`: an old module, and the names of it that only old copies need.
_ADAPTERS: dict[str, dict[str, Any]] = {
    "day_ahead._cuts": {"first_cuts": _first_cuts},
    "day_ahead._hinges": {"add_hinges": _add_hinges},
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None

    def exec_module(self, module: Any) -> None:
        home = vars(import_module(_HOMES[module.__name__]))
        vars(module).update({k: v for k, v in home.items() if not k.startswith("__")})
        vars(module).update(_ADAPTERS.get(module.__name__.removeprefix("evplan.models."), {}))


def install() -> None:
    """Let Python find the old paths, once it has found nothing else there."""
    sys.meta_path.append(_OldPaths())
