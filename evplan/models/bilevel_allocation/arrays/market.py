"""The instance's money and satisfaction as arrays."""

import numpy as np

from evplan.core import ROUNDING, Bools, Floats, InputError, Ints
from evplan.models import annuity
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance
from evplan.models.geography import distance_matrix, rows_by_id

_RESOLVED = 1e-8  # of the range of satisfaction; a tenth of this counts as a tie


class Market:
    """Arrays by zone and site. Money is yearly, and rates are for each kW of flow."""

    def __init__(self, data: BilevelAllocationInstance) -> None:
        sites, hours = data.sites, data.hours
        self.data = data
        self.budget = np.inf if data.annual_budget is None else data.annual_budget
        self._site_columns = sites[["fixed_cost", "land_cost_per_set", "line_km"]].to_numpy().T
        self.zones, self.sites = rows_by_id(data.zones["zone"]), rows_by_id(sites["site"])
        self.demand_kw: Floats = data.zones["demand_kw"].to_numpy(float)
        self.max_sets: Ints = sites["max_sets"].to_numpy(np.int64)
        self.least_sets = int(np.ceil(self.demand_kw.sum() / data.set_kw * (1 - ROUNDING)))
        km = distance_matrix(data.zones, sites, data.distances)
        self.allowed: Bools = np.isfinite(km) & (self.demand_kw > 0)[:, None]
        drive_min = np.where(self.allowed, km, 0) / data.speed_kmh * 60
        self.minutes = drive_min + sites["wait_min"].to_numpy()

        saved = data.tolerance_min - self.minutes
        gain, loss = np.abs(saved) ** data.gain_exponent, np.abs(saved) ** data.loss_exponent
        self.satisfaction: Floats = np.where(saved >= 0, gain, -data.loss_aversion * loss)
        """Prospect theory's value of a trip (equation 14)."""
        usable = self.satisfaction[self.allowed] if self.allowed.any() else np.zeros(1)
        self.relative_satisfaction = (self.satisfaction - usable.max()) / (np.ptp(usable) or 1.0)
        """Satisfaction scaled to lie between -1 and 0. The drivers' best flows stay the same."""
        gains = usable[usable >= 0]
        if len(gains) and 0 < np.ptp(gains) < _RESOLVED * np.ptp(usable):
            raise InputError(
                f"loss_aversion: the worst trip's satisfaction, {usable.min():.3g}, is too large "
                "for the others to be told apart. Lower it, or leave such trips out of distances."
            )

        kwh = 365 * hours["charging_share"].sum()
        spread = 365 * hours["charging_share"] @ (hours["sell_price"] - hours["buy_price"])
        self.sales: Floats = spread + kwh * sites["markup"].to_numpy(float)
        self.time_cost: Floats = kwh / data.kwh_per_visit * self.minutes / 60 * data.time_value
        self.margin: Floats = self.sales - self.time_cost
        """What the investor keeps of each kW that a zone sends to a site."""

    def most_takings(self) -> float:
        """An upper bound on takings, which sends every zone to its most profitable site."""
        best = np.where(self.allowed, self.margin, self.margin.min()).max(axis=1)
        return float(self.demand_kw @ best)

    def costs(self, sets: Floats | Ints) -> dict[str, Floats]:
        """What each site costs a year with these sets, whose last axis is the site (7)."""
        data, opened, (fixed, land, line_km) = self.data, sets > 0, self._site_columns
        built = opened * fixed + (land + data.set_cost + data.set_cost_quadratic * sets) * sets
        line = opened * line_km * data.line_cost_per_km
        return {
            "stations": annuity(data.discount_rate, data.life_years) * built,
            "operation": data.operating_cost_per_set * sets.astype(float),
            "lines": annuity(data.discount_rate, data.line_life_years) * line,
        }

    def site_costs(self, sets: Floats | Ints) -> Floats:
        """The sum of `costs`."""
        return np.sum(list(self.costs(sets).values()), axis=0)

    def cost_table(self) -> Floats:
        """[sets, site]: `site_costs` for every number of sets."""
        counts = np.arange(self.max_sets.max() + 1)[:, None] + np.zeros(len(self.sites))
        return self.site_costs(counts)
