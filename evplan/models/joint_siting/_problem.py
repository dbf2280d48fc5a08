"""Joint-siting behind the Problem protocol."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from evplan.instances._schema import Instance
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues
from evplan.models._problem import Formulation, Lever, Problem, Sense
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Score
from evplan.models.joint_siting import _bounds, _scorer
from evplan.models.joint_siting._city import CHARGE, KINDS, NONE, City
from evplan.models.joint_siting._encoding import SiteGenes
from evplan.models.joint_siting._generator import generate
from evplan.models.joint_siting._layout import layout_of, plan_of, read_layout
from evplan.models.joint_siting._schema import JointSitingInstance, SitingPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RELAXED = 1_000_000  # pairs, at which a step takes about a tenth of a second


class JointSiting(Problem):
    schema: ClassVar[type[Instance]] = JointSitingInstance
    question: str = "Where to build charging and swap stations, and how large?"
    sense: Sense = "min"
    objective_name: str = "yearly cost"
    formulation_module: ClassVar[str] = "evplan.models.joint_siting.formulation"
    plan_variables: tuple[str, ...] = ("open", "serve")
    plan_tables: ClassVar[tuple[str, ...]] = ("stations", "assignment")
    free_modules: tuple[str, ...] = ("evplan.models.joint_siting._assignment",)
    start_effort: int = 10
    demo: ClassVar[tuple[str, str]] = ("synthetic-15-zones", "iga")

    data: JointSitingInstance
    generate = staticmethod(generate)

    def __init__(self, data: JointSitingInstance, city: City | None = None) -> None:
        self.data = data
        self._city = city or City(data)

    def score(self, plan: Plan) -> Score:
        return _scorer.score(self._city, plan)

    def quick_bound(self) -> float | None:
        return _bounds.least_cost(self._city)

    def obstacle(self) -> str | None:
        return _bounds.obstacle(self._city)

    def model_size(self) -> int:
        city = self._city
        return int(city.usable.sum() + np.count_nonzero(city.most_diverted) + city.offered.sum())

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> SiteGenes:
        return SiteGenes(self._city, rules)

    def bounds(self, best: float) -> Iterator[float]:
        if self._city.km.size <= _MOST_RELAXED:
            yield from _bounds.relaxed(self._city).bounds(best)

    def narrowed(self, best: float) -> Problem:
        if self._city.km.size > _MOST_RELAXED:
            return self
        return JointSiting(self.data, _bounds.narrowed(self._city, best))

    def formulation(self) -> Formulation:
        from evplan.models.joint_siting.formulation import cuts, model_of

        return Formulation(lambda _: model_of(self._city), cuts)

    def free_encoding(self) -> Encoding:
        from evplan.models.joint_siting._assignment import ZoneGenes

        return ZoneGenes(self._city)

    def to_plan(self, values: PlanValues) -> Plan:
        return plan_of(self._city, layout_of(self._city, values))

    def to_values(self, plan: Plan) -> PlanValues:
        read_layout(self._city, plan)  # which refuses unknown ids
        given = SitingPlan.model_validate(plan)
        used = ((row.zone, kind, getattr(row, kind)) for row in given.assignment for kind in KINDS)
        return {
            "open": dict(Counter((row.site, row.kind, row.level) for row in given.stations)),
            "serve": dict(Counter(link for link in used if link[2] is not None)),
        }

    def plan_space(self) -> PlanSpace:
        city, stations = self._city, self._city.stations()
        opens: list[Any] = [None] * city.offered.size
        for key, at in stations.items():
            opens[np.ravel_multi_index(at, city.offered.shape)] = key
        serves = [
            (zone, kind, site) for kind in KINDS for zone in city.zones for site in city.sites
        ]
        members: dict[str, Any] = {
            "zones": city.zones,
            "sites": city.sites,
            "kinds": KINDS,
            "stations": stations,
        }
        sets = {name: list(each) for name, each in members.items()}
        return PlanSpace(
            {"open": opens, "serve": serves}, np.append(city.offered, city.usable) * 1.0, sets
        )

    def levers(self) -> list[Lever]:
        return [Lever("budget", "budget", "budget")]

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        city = self._city
        layout = read_layout(city, plan)[0]
        traffic, tidy = _scorer.Traffic(city, layout), plan_of(city, layout)
        j, kind = np.nonzero(layout.level[:, 0].T != NONE)
        level = layout.level[kind, 0, j]
        stations = pd.DataFrame(tidy["stations"], columns=["site", "kind", "level"]).assign(
            build_cost=city.build_cost[j, level],
            zones=(layout.site[kind, 0] == j[:, None]).sum(axis=1),
            visits_per_day=traffic.load[kind, 0, j] * city.visits_per_day,
            capacity_per_day=self.data.levels["visits_per_day"].to_numpy()[level],
            wait_min=traffic.wait[0, j] * 60 * (kind == CHARGE),
            share_turned_away=traffic.lost[0, j] * (kind == CHARGE),
        )
        km = np.where(layout.site[:, 0] != NONE, traffic.km[:, 0], np.nan)
        assignment = pd.DataFrame(tidy["assignment"]).assign(
            charge_km=km[0], swap_km=km[1], share_diverted=traffic.diverted_share[0]
        )
        return {"stations": stations, "assignment": assignment}

    def summary(self, score: Score) -> str:
        n = score.measures
        diverted = f" Of these, {n['diverted_vehicles']:,.1f} charge instead of swapping."
        return (
            f"Build {n['charging_stations']} charging and {n['swap_stations']} swap "
            f"station{'s' * (n['swap_stations'] != 1)} for {n['build_cost']:,.0f}, "
            f"to serve {n['vehicles']:,.0f} vehicles.{diverted * (n['diverted_vehicles'] > 0)}"
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        from evplan.models.joint_siting._figure import draw

        draw(self._city, self.tables(plan), figure)
