"""The schema, the plan variables and the quantities of joint-siting."""

from collections import Counter
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Plan, PlanValues, Sense
from evplan.models import Model, PlanSpace, Quantity
from evplan.models.joint_siting.arrays import KINDS, City, layout_of, plan_of, read_layout
from evplan.models.joint_siting.instance import JointSitingInstance, SitingPlan
from evplan.models.toolkit.parameters import edited_keys, edited_table, param_values


class JointSitingModel(Model):
    """The model of a whole instance, or of a `city` narrowed to fewer stations and links."""

    schema = JointSitingInstance
    sense: Sense = "min"
    formulation = "evplan.models.joint_siting.formulation"
    plan_variables = ("open", "serve")
    first_stage = lasting = ("open",)
    data: JointSitingInstance

    def __init__(self, data: JointSitingInstance, city: City | None = None) -> None:
        self.data, self.city = data, city or City(data)

    @cached_property
    def allowed(self) -> City:
        """The stations and links that a valid plan may use, for searches and bounds.

        The scorer and the formulation keep the rest too, to say how far a limit is broken.
        """
        return self.city.within_limits()

    def successors(self, name: str, index: Any) -> list[Any]:
        """A station keeps its kind, and may grow to a dearer level."""
        if name != "open" or (at := self._stations.get(index)) is None:
            return []
        (k, j, level), price = at, self.data.levels["build_cost"].to_numpy()
        dearer = np.flatnonzero(self.city.offered[k, j] & (price > price[level]))
        return [(*index[:2], self.city.level_ids[row]) for row in dearer]

    @cached_property
    def _stations(self) -> dict[Any, Any]:
        return dict(self.city.stations())

    def optional_inputs(self) -> list[str]:
        given = [key for key in ("existing", "max_km") if getattr(self.data, key) is not None]
        return [*given, "shared_sites"] if self.data.shared_sites else given

    def edited_inputs(self, m: Any) -> dict[str, Any]:
        data, vehicles = self.data, param_values(m, "vehicles")
        edits = edited_keys(m, data, budget="spending_limit", max_km="longest_drive")
        zones = {
            f"{kind}_vehicles": {
                z: vehicles[z, kind] for z in self.city.zones if (z, kind) in vehicles
            }
            for kind in KINDS
        }
        factors = {"cost_factor": param_values(m, "cost_factor")}
        if data.sites is None:
            zones |= factors
        else:
            edits |= edited_table(data, "sites", data.sites["site"], **factors)
        edits |= edited_table(data, "zones", data.zones["zone"], **zones)
        km, given = param_values(m, "km"), self.city.distances()
        if km.keys() & given.keys() and km != given:
            trips = [(*pair, far) for pair, far in km.items() if far is not None]
            edits["distances"] = pd.DataFrame(trips, columns=["zone", "site", "km"])
        return edits | self._edited_levels(m)

    def _edited_levels(self, m: Any) -> dict[str, pd.DataFrame]:
        """The model has each level's figures by site, so an edited table has a row for each."""
        given = self.city.station_columns()
        params = {name: "level_cost" if name == "build_cost" else name for name in given}
        found = {name: given[name] | param_values(m, params[name]) for name in given}
        if found == given or any(found[name].keys() != given[name].keys() for name in given):
            return {}
        levels = pd.DataFrame(found).rename_axis(["site", "kind", "level"]).reset_index()
        levels.loc[levels["piles"] == 0, ["piles", "waiting_places"]] = np.nan
        return {"levels": levels}

    def size(self) -> int:
        city = self.city
        return int(city.usable.sum() + np.count_nonzero(city.most_diverted) + city.offered.sum())

    @cached_property
    def space(self) -> PlanSpace:
        city, stations = self.city, self.city.stations()
        opens: list[Any] = [None] * city.offered.size
        for key, at in stations.items():
            opens[np.ravel_multi_index(at, city.offered.shape)] = key
        zones, sites, kinds = list(city.zones), list(city.sites), list(KINDS)
        serves = [(zone, kind, site) for kind, zone, site in product(kinds, zones, sites)]
        costs = city.build_cost[:, :-1] * city.offered
        dearest = costs.max(axis=2 if self.data.shared_sites else (0, 2)).sum()
        fullest = np.minimum(city.most_load(city.largest_capacity()), city.vehicles.sum()).T.ravel()
        farthest = np.where(city.usable, city.km, 0).max(axis=2).T.ravel()
        return PlanSpace(
            variables={"open": opens, "serve": serves},
            upper=np.append(city.offered, city.usable) * 1.0,
            sets={"zones": zones, "sites": sites, "kinds": kinds, "stations": list(stations)},
            quantities={
                "build_cost": Quantity([None], 0.0, float(dearest)),
                "station_load": Quantity(list(product(sites, kinds)), 0.0, fullest),
                "drive_km": Quantity(list(product(zones, kinds)), 0.0, farthest),
            },
        )

    def to_plan(self, values: PlanValues) -> Plan:
        return plan_of(self.city, layout_of(self.city, values))

    def to_values(self, plan: Plan) -> PlanValues:
        read_layout(self.city, plan)  # which refuses unknown ids
        given = SitingPlan.model_validate(plan)
        used = ((row.zone, kind, getattr(row, kind)) for row in given.assignment for kind in KINDS)
        return {
            "open": dict(Counter((row.site, row.kind, row.level) for row in given.stations)),
            "serve": dict(Counter(link for link in used if link[2] is not None)),
        }

    def build(self, form: str | None = None) -> Any:
        from evplan.models.joint_siting.formulation import model_of  # loads pyomo.environ

        return model_of(self.city)
