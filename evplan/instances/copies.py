"""Scenarios and phases: a table in which each row makes a copy of an instance with other keys.

    scenario,probability,zones.scale.charge_vehicles
    slow,0.3,0.8
    fast,0.7,1.4

An instance carries its `Copies` as it carries its model file, so they reach every command and every
worker. `edits/joined` makes one problem of them.
"""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from evplan.core import Amount, Floats, Id, InputError, Share, Strict, StrPath, as_list, validated
from evplan.instances.instance import Instance
from evplan.instances.loader import free_tables, is_table
from evplan.tables import Layout, Sheet, from_file, from_frame
from evplan.tables.header import plain

Kind = Literal["scenario", "phase"]
WEIGHT_NAMES = {"scenario": "probability", "phase": "weight"}
_MOST_COPIES = 1000
_NEARLY_ONE = 1e-6


class Joining(TypedDict, total=False):
    """The keywords that ask for one plan for several scenarios, or for several phases."""

    scenarios: StrPath | pd.DataFrame | None
    """A table of `scenario`, an optional `probability`, and a column for each key that differs."""
    first_stage: str | Sequence[str] | None
    """The variables that are the same in every scenario."""
    risk: str | None
    """What to optimise: `mean`, `worst`, `regret`, or such as `cvar:0.9`."""
    phases: StrPath | pd.DataFrame | int | None
    """A table of `phase`, an optional `weight` and keys, in order of time. Or how many to make."""
    lasting: str | Sequence[str] | None
    """The variables that never fall from one phase to the next."""


@dataclass(frozen=True)
class Risk:
    """How the costs of the copies become one. Each measure is a weighted sum of them."""

    name: str = "mean"
    level: float = 0.0
    """For `cvar`: the share of the probability, from the best scenario on, that is left out."""

    @classmethod
    def of(cls, text: str) -> "Risk":
        name, colon, level = (part.strip() for part in text.lower().partition(":"))
        if name in ("mean", "worst", "regret") and not colon:
            return cls(name)
        if name == "cvar" and level.replace(".", "", 1).isdecimal() and float(level) < 1:
            return cls(name, float(level))
        raise InputError(
            f"risk: '{text}' is not known. Give mean, worst, regret, or cvar with a level from 0 "
            "to below 1, such as cvar:0.9 for the mean of the worst tenth."
        )

    def shares(self, costs: Floats, weights: Floats) -> Floats:
        """[copy, plan]: how much each of `costs[copy, plan]` counts."""
        if self.name == "mean":
            return np.broadcast_to(weights[:, None], costs.shape)
        worst_first, shares = np.argsort(-costs, axis=0, kind="stable"), np.zeros(costs.shape)
        if self.name == "cvar":
            reached = (weights[worst_first].cumsum(axis=0) / (1 - self.level)).clip(max=1)
            np.put_along_axis(shares, worst_first, np.diff(reached, axis=0, prepend=0), axis=0)
        else:
            np.put_along_axis(shares, worst_first[:1], 1.0, axis=0)
        return shares

    def __str__(self) -> str:
        return f"cvar:{self.level:g}" if self.name == "cvar" else self.name


@dataclass(frozen=True)
class Copy:
    """One row of the table."""

    name: str
    weight: float
    overrides: dict[str, Any]
    place: str
    """The file and the row, for a message."""
    instance: Instance


@dataclass(frozen=True)
class Copies:
    """The scenarios or the phases of an instance, and what joins them."""

    kind: Kind
    rows: tuple[Copy, ...]
    linked: tuple[str, ...] | None
    """The first-stage or the lasting variables. None for the problem's own."""
    risk: Risk
    source: Path | int | None
    """The table's file, or the number of phases that the problem was asked to make."""
    base: str
    """The hash of the instance of which these are copies."""
    notes: tuple[str, ...] = ()
    apart: dict[str, Any] = field(default_factory=dict, compare=False)
    """What a solve has found by solving the copies apart, which its Result goes on to show."""

    def refuse_overruled(self, keys: Iterable[str]) -> None:
        """A key that every row replaces cannot be changed in the instance, as a sweep would."""
        for key in keys:
            if ".scale." not in key and all(key in row.overrides for row in self.rows):
                raise InputError(f"{key}: every {self.kind} sets it, so this would change nothing.")

    def settings(self) -> dict[str, Any]:
        """What was asked for, as a result records it."""
        linked = "first_stage" if self.kind == "scenario" else "lasting"
        return {
            f"{self.kind}s": {row.name: row.weight for row in self.rows},
            linked: self.linked and list(self.linked),
            **({"risk": str(self.risk)} if self.kind == "scenario" else {}),
        }


Load = Callable[..., Instance]


def copies_for(base: Instance, asked: Joining, load: Load) -> Copies | None:
    """The copies that these keywords ask for. `load(base, **overrides)` makes each."""
    given = {name for name, value in asked.items() if value is not None}
    if {"scenarios", "phases"} <= given:
        raise InputError("Give scenarios or phases, not both.")
    for name, needed in (
        ("first_stage", "scenarios"),
        ("risk", "scenarios"),
        ("lasting", "phases"),
    ):
        if name in given and needed not in given:
            raise InputError(f"{name.replace('_', ' ')}: is for {needed}. Give those too.")
    if not given:
        return None
    kind: Kind = "scenario" if "scenarios" in given else "phase"
    table: Any = asked["scenarios"] if kind == "scenario" else asked["phases"]
    names = asked.get("first_stage") if kind == "scenario" else asked.get("lasting")
    linked = None if names is None else tuple(dict.fromkeys(as_list(names)))
    if linked == ():
        raise InputError(f"{'first stage' if kind == 'scenario' else 'lasting'}: name a variable.")
    source: Path | int | None = None
    notes: tuple[str, ...] = ()
    if kind == "phase" and (source := _count(table)) is not None:
        table, note = base.phase_table(source)
        notes = (note,)
    if isinstance(table, pd.DataFrame):
        sheet = from_frame(f"{kind}s", table)
    elif os.path.isfile(table):  # noqa: PTH113 (never raises, whatever the text)
        sheet = from_file(Layout(file=(source := Path(table))))
    else:
        raise InputError(f"{kind}s: there is no file {table}. Give a CSV, xlsx or JSON file.")
    risk = Risk.of(asked.get("risk") or "mean")
    rows = tuple(_copy(base, load, *each) for each in _rows(sheet, kind))
    source = source.absolute() if isinstance(source, Path) else source
    return Copies(kind, rows, linked, risk, source, base._fingerprint(), (*notes, *sheet.notes))


def remade(copies: Copies, base: Instance, load: Load) -> Copies:
    """The same scenarios or phases, of an instance that may have changed."""
    unchanged = copies.rows[0].instance._model is base._model
    if unchanged and copies.base == base._fingerprint():
        return replace(copies, apart={})
    if isinstance(copies.source, int):
        return copies_for(base, {"phases": copies.source, "lasting": copies.linked}, load) or copies
    rows = (_copy(base, load, r.name, r.weight, r.overrides, r.place) for r in copies.rows)
    return replace(copies, rows=tuple(rows), base=base._fingerprint(), apart={})


def _count(given: Any) -> int | None:
    """A number of phases, unless it is the name of a file."""
    if isinstance(given, pd.DataFrame) or os.path.isfile(str(given)):  # noqa: PTH113
        return None
    if isinstance(given, str | os.PathLike) and not str(given).isdecimal():
        return None
    if not str(given).isdecimal() or int(str(given)) < 1:
        raise InputError(f"phases: give a table, or a whole number from 1, not {given}.")
    return int(str(given))


def _copy(
    base: Instance, load: Load, name: str, weight: float, overrides: dict[str, Any], place: str
) -> Copy:
    try:
        return Copy(name, weight, overrides, place, load(base, **overrides))
    except InputError as error:
        lines = str(error).replace("the override", "column").splitlines()
        raise InputError("\n".join(f"{place}: {line}" for line in lines)) from None


# --------------------------------------------------------------------------------------------------
# Reading the table.


class _Scenario(Strict):
    scenario: Id
    """The scenario's name."""
    probability: Share
    """Its chance, from 0 to 1. Without this column, all are equally likely."""


class _Phase(Strict):
    phase: Id
    """The phase's name, such as a year."""
    weight: Amount
    """What its objective is multiplied by. Without this column, 1."""


def _rows(sheet: Sheet, kind: Kind) -> list[tuple[str, float, dict[str, Any], str]]:
    """Each row's name, weight, overrides and place. A blank cell leaves a key as it is."""
    weight = WEIGHT_NAMES[kind]
    sheet.header = [plain(h) if plain(h) in (kind, weight) else h.strip() for h in sheet.header]
    _check_header(sheet, kind)
    count = len(sheet.labels)
    cells = dict(zip(sheet.header, sheet.columns, strict=True))
    if not sheet.is_frame:  # whose numbers are text, perhaps with a decimal comma
        cells = {kind: cells[kind]} | cells  # as a first column stays text
        table = replace(sheet, header=list(cells), columns=list(cells.values()))
        cells = {str(k): each.tolist() for k, each in free_tables({kind: table})[kind].items()}
    cells.setdefault(weight, [1 / count if kind == "scenario" else 1.0] * count)
    rows, seen = [], dict[str, int]()
    for at in range(count):
        given = {key: _value(each[at], sheet) for key, each in cells.items() if key}
        given = {key: value for key, value in given.items() if value is not None}
        own = {key: given.pop(key) for key in (kind, weight) if key in given}
        row = validated(_Scenario if kind == "scenario" else _Phase, own, partial(sheet.place, at))
        if seen.setdefault(name := getattr(row, kind), at) != at:
            fault = f"'{name}' is also in {sheet.row(seen[name])}. Give each its own name."
            raise InputError(f"{sheet.place(at, kind)}: {fault}")
        rows.append((name, getattr(row, weight), given, f"{sheet.source}, {sheet.row(at)}"))
    total = math.fsum(row[1] for row in rows)
    if kind == "scenario" and abs(total - 1) > _NEARLY_ONE:
        fault = f"the probabilities sum to {total:.9g}, and must sum to 1."
        raise InputError(f"{sheet.place(None, weight)}: {fault} For equal ones, remove the column.")
    if not total:
        raise InputError(f"{sheet.place(None, weight)}: every weight is 0.")
    if kind == "scenario" and abs(total - 1) > 1e-12:  # below 1, CVaR would be unbounded
        return [(name, chance / total, *rest) for name, chance, *rest in rows]  # type: ignore[misc]
    return rows


def _check_header(sheet: Sheet, kind: Kind) -> None:
    header = [name for name in sheet.header if name]
    if kind not in header:
        raise InputError(f"{sheet.source}: needs a column '{kind}', with a name for each row.")
    for name, cells in zip(sheet.header, sheet.columns, strict=True):
        if not name and sheet.is_frame and any(cell is not None for cell in cells):
            raise InputError(f"{sheet.source}: a column has no name. Name the key that it sets.")
    if not 1 <= len(sheet.labels) <= _MOST_COPIES:
        raise InputError(
            f"{sheet.source}: has {len(sheet.labels):,} rows. Give 1 to {_MOST_COPIES:,} {kind}s."
        )
    for name in header:
        if header.count(name) > 1:
            raise InputError(f"{sheet.place(None, name)}: is there twice.")
        if name in ("problem", "format", "model", "data"):
            raise InputError(f"{sheet.place(None, name)}: cannot differ between {kind}s.")


def _value(cell: Any, sheet: Sheet) -> Any:
    """A cell as an override. A file's name is looked for beside the table first."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float):  # as a column of whole numbers is, once it has a blank
        return None if math.isnan(cell) else int(cell) if cell.is_integer() else cell
    if isinstance(cell, str) and is_table(cell):
        places = sheet.layout.file.parent / cell.strip(), Path(cell.strip())
        return next((str(each.absolute()) for each in places if os.path.isfile(each)), cell)  # noqa: PTH113
    return cell
