"""Swap siting: stations on a city raster, for a growing fleet.

Wang, Yu, Wu, Dong and Wang, IEEE Access 7, 2019. Equation numbers are the paper's.

The ratios in a station's share, and the product of income and coverage, each multiply a bounded
quantity by binaries, so they are linearised exactly. Income is concave in the share, with a piece
for every hour of every year. The model starts with a few pieces, and `cuts` adds the rest.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.models._rows import row
from evplan.models._score import Floats
from evplan.models.swap_siting._income import Income
from evplan.models.swap_siting._raster import Raster
from evplan.models.swap_siting._schema import SwapSitingInstance

_FIRST_PIECES = 12


def build(data: SwapSitingInstance) -> pyo.ConcreteModel:
    """The MILP relaxation of one instance."""
    raster, income, n = Raster(data), Income(data), data.stations
    name = [tuple(point) for point in (raster.points + raster.origin).tolist()]
    spots = np.flatnonzero(raster.buildable).tolist()
    pulls: list[dict[int, float]] = [{} for _ in name]  # on each cell, from each spot in reach
    for i in spots:
        pull = raster.pull_from(i)
        for j in np.flatnonzero(pull).tolist():
            pulls[j][i] = float(pull[j])

    m = pyo.ConcreteModel("swap-siting")
    m._income = income  # so that `cuts` uses the very same

    m.cells = pyo.Set(dimen=2, initialize=name, doc="(col, row)")
    m.spots = pyo.Set(dimen=2, initialize=[name[i] for i in spots], doc="the buildable cells")

    m.open = pyo.Var(m.cells, within=pyo.Binary, doc="1 if a station is built here")
    m.share = pyo.Var(m.spots, within=pyo.NonNegativeReals, doc="of the regional fleet (25)")
    m.income = pyo.Var(m.spots, within=pyo.NonNegativeReals, doc="yearly, before coverage (32)")
    m.covered = pyo.Var(m.cells, bounds=(0, 1), doc="1 if a station reaches it (19)")
    opened = [m.open[cell] for cell in name]

    m.stations = pyo.Constraint(expr=sum(opened) == n, doc="Exactly this many are built.")

    m.buildable = pyo.Constraint(m.cells - m.spots, rule=lambda m, *cell: m.open[cell] <= 0)

    m.min_spacing_km = pyo.ConstraintList(doc="Two cells too close hold at most one station (39).")
    for i in spots if raster.spacing > 1 else ():
        close = raster.buildable & (
            np.hypot(*(raster.points - raster.points[i]).T) < raster.spacing
        )
        for k in np.flatnonzero(close[:i]).tolist():
            m.min_spacing_km.add(opened[i] + opened[k] <= 1)

    m.reach = pyo.ConstraintList(doc="A cell is covered only by a station within the radius (19).")
    for cell, near in zip(name, pulls, strict=True):
        m.reach.add(m.covered[cell] <= sum(opened[i] for i in near))

    least_cells = int(np.ceil(data.min_coverage * len(name) - 1e-9))
    m.min_coverage = pyo.Constraint(expr=sum(m.covered.values()) >= least_cells, doc="(21)")

    if data.demand_model == "paper":
        most_share = _add_paper_shares(m, raster, name, n)
    else:
        most_share = _add_market_shares(m, raster, name, pulls)

    m.lanes = pyo.ConstraintList(doc="Income lies under each piece that the lane limit makes (26).")
    for i in spots:
        at = most_share[i] * np.linspace(0, 1, _FIRST_PIECES)
        for slope, intercept in sorted(set(map(income.line_at, at))):
            m.lanes.add(m.income[name[i]] <= slope * m.share[name[i]] + intercept * opened[i])

    most_income = float(np.sort(income(most_share[spots]))[-n:].sum())
    _add_coverage_penalty(m, data, name, pulls, most_income, n)

    @m.Objective(sense=pyo.maximize)
    def profit(m: Any) -> Any:
        """Income after the coverage penalty, less the investment's annuity (30, 33)."""
        return m.earned - sum(raster.investment[i] * opened[i] for i in spots)

    return m


def _add_paper_shares(m: Any, raster: Raster, name: list[Any], n: int) -> Floats:
    """A claim over the sum of all stations' access (23 to 25). Returns the largest shares."""
    unit = raster.access.max()
    access = dict(zip(name, raster.access / unit, strict=True))
    claim = dict(zip(name, raster.claim / unit, strict=True))
    ranked = sorted(access[cell] for cell in m.spots)
    low, high = 1 / sum(ranked[-n:]), 1 / sum(ranked[:n])

    m.inverse = pyo.Var(bounds=(low, high), doc="1 over the sum of access")
    m.inverse_if_open = pyo.Var(m.spots, within=pyo.NonNegativeReals)

    m.inverting = pyo.Constraint(expr=sum(access[c] * m.inverse_if_open[c] for c in m.spots) == 1)
    m.inverse_each = pyo.Constraint(expr=sum(m.inverse_if_open.values()) == n * m.inverse)
    m.sharing = pyo.ConstraintList()
    for cell in m.spots:
        product, is_open = m.inverse_if_open[cell], m.open[cell]
        m.sharing.add(product <= high * is_open)
        m.sharing.add(product <= m.inverse - low * (1 - is_open))
        m.sharing.add(product >= low * is_open)
        m.sharing.add(m.share[cell] <= claim[cell] * product)
    return raster.claim / unit * high


def _add_market_shares(
    m: Any, raster: Raster, name: list[Any], pulls: list[dict[int, float]]
) -> Floats:
    """Each cell's drivers divide in proportion to the pulls on them. Returns the largest shares."""
    outside = raster.data.outside_option or 0.0
    pairs = [
        (*name[i], *name[j]) for j, near in enumerate(pulls) if raster.traffic[j] for i in near
    ]

    m.won = pyo.Var(pairs, bounds=(0, 1), doc="a station's part of a cell's drivers")
    m.per_pull = pyo.Var(m.cells, within=pyo.NonNegativeReals, doc="1 over the pulls on the cell")

    m.sharing = pyo.ConstraintList()
    winnings: dict[Any, Any] = dict.fromkeys(m.spots, 0)
    for j, (cell, near) in enumerate(zip(name, pulls, strict=True)):
        if not (near and raster.traffic[j]):
            continue
        most = 1 / (min(near.values()) + outside)
        parts = {i: m.won[name[i], cell] for i in near}
        m.sharing.add(sum(parts.values()) + outside * m.per_pull[cell] <= 1)
        for i, pull in near.items():
            is_open = m.open[name[i]]
            m.sharing.add(parts[i] <= pull / (pull + outside) * is_open)
            m.sharing.add(parts[i] <= pull * m.per_pull[cell])
            m.sharing.add(parts[i] >= pull * (m.per_pull[cell] - most * (1 - is_open)))
            winnings[name[i]] += raster.traffic[j] * parts[i]
        # Together the stations win R / (R + outside), which is concave in their pull R.
        total = sum(pull * m.open[name[i]] for i, pull in near.items())
        for r in np.geomspace(min(near.values()), 1, 5) if outside else ():
            m.sharing.add(sum(parts.values()) <= (r**2 + outside * total) / (r + outside) ** 2)
    for cell in m.spots:
        m.sharing.add(m.share[cell] <= winnings[cell])
    return raster.share_alone * (1 + 1e-9)


def _add_coverage_penalty(
    m: Any, data: SwapSitingInstance, name: list[Any], pulls: list[dict[int, float]], most: float, n: int
) -> None:
    """`earned` is the total income times `min(1, coverage / target)` (38)."""
    m.total_income = pyo.Var(bounds=(0, most))
    m.earned = pyo.Var(bounds=(0, most))
    m.penalty = pyo.ConstraintList()
    m.penalty.add(m.total_income <= sum(m.income.values()))
    m.penalty.add(m.earned <= m.total_income)
    if data.target_coverage <= data.min_coverage:
        return
    m.if_open = pyo.Var(m.spots, within=pyo.NonNegativeReals, doc="the total income, or 0")
    m.if_covered = pyo.Var(m.cells, within=pyo.NonNegativeReals, doc="the total income, or 0")
    m.penalty.add(sum(m.if_open.values()) <= n * m.total_income)
    for cell in m.spots:
        m.penalty.add(m.if_open[cell] <= most * m.open[cell])
    for cell, near in zip(name, pulls, strict=True):
        m.penalty.add(m.if_covered[cell] <= m.total_income)
        m.penalty.add(row(m.if_covered[cell] <= sum(m.if_open[name[i]] for i in near)))
    m.penalty.add(m.earned * data.target_coverage * len(name) <= sum(m.if_covered.values()))


def cuts(m: pyo.ConcreteModel, data: SwapSitingInstance) -> list[Any]:
    """The piece of income that each station's share lies on, where the model lacks it."""
    income, rows = m._income, []
    for cell in m.spots:
        if m.open[cell].value > 0.5:
            slope, intercept = income.line_at(m.share[cell].value)
            if m.income[cell].value > (slope * m.share[cell].value + intercept) * (1 + 1e-9):
                rows += [m.income[c] <= slope * m.share[c] + intercept * m.open[c] for c in m.spots]
    return rows
