"""The instance's money and satisfaction as arrays."""

import numpy as np

from evplan.core import NOISE, ROUNDING, Bools, Floats, InputError, Ints
from evplan.models import annuity
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance
from evplan.models.geography import distance_matrix, rows_by_id

TIE = 1e-9
"""Trips are equally good if they differ by no more than this share of the range of satisfaction."""
_RESOLVED = 10 * TIE
_ALIKE = 1e-4
_A_SECOND = 1 / 60


def without_common_part(values: Floats) -> Floats:
    """The values of one zone's trips, less the best of them if they are all nearly the same.

    The zone's choice stays the same, and a solver can tell 0 from -1e-9 but not 10 from 10 - 1e-9.
    """
    best = values.max()
    if np.ptp(values) >= _ALIKE * abs(best):
        return values
    return np.where(best - values > NOISE * abs(best), values - best, 0.0)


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
        self.km: Floats = np.where(self.allowed, km, 0.0)
        drive_min = self.km / data.speed_kmh * 60
        self.minutes = drive_min + sites["wait_min"].to_numpy()

        saved = data.tolerance_min - self.minutes
        gain, loss = np.abs(saved) ** data.gain_exponent, np.abs(saved) ** data.loss_exponent
        self.satisfaction: Floats = np.where(saved >= 0, gain, -data.loss_aversion * loss)
        """Prospect theory's value of a trip (equation 14)."""
        value = self.satisfaction.copy()
        for i in np.flatnonzero(self.allowed.any(axis=1)):
            value[i, self.allowed[i]] = without_common_part(value[i, self.allowed[i]])
        usable = value[self.allowed] if self.allowed.any() else np.zeros(1)
        self.relative_satisfaction = (value - usable.max()) / (np.ptp(usable) or 1.0)
        """Satisfaction scaled to lie between -1 and 0. The drivers' best flows stay the same."""
        self._ensure_told_apart(value, float(np.ptp(usable)), float(drive_min.max()))

        yearly = 365 * data.row_hours()
        kwh = yearly * hours["charging_share"].sum()
        spread = yearly * hours["charging_share"] @ (hours["sell_price"] - hours["buy_price"])
        self.sales: Floats = spread + kwh * sites["markup"].to_numpy(float)
        self.time_cost: Floats = kwh / data.kwh_per_visit * self.minutes / 60 * data.time_value
        self.margin: Floats = self.sales - self.time_cost
        """What the investor keeps of each kW that a zone sends to a site."""

    def _ensure_told_apart(self, value: Floats, span: float, longest_drive: float) -> None:
        """Refuse a range of satisfaction so wide that a real preference would count as a tie."""
        gains = self.satisfaction[self.allowed & (self.satisfaction >= 0)]
        if len(gains) and 0 < np.ptp(gains) < _RESOLVED * span:
            raise InputError(
                "loss_aversion: the worst trip's satisfaction, "
                f"{self.satisfaction[self.allowed].min():.3g}, is too large "
                "for the others to be told apart. Lower it, or leave such trips out of distances."
            )
        order = np.where(self.allowed, self.minutes, np.nan).argsort(axis=1)
        later, worse = (
            np.abs(np.diff(np.take_along_axis(np.where(self.allowed, each, np.nan), order, axis=1)))
            for each in (self.minutes, value)
        )
        real = min(_A_SECOND, longest_drive / 1000)  # closer trips occur by chance in any city
        for i, k in np.argwhere((later > real) & (worse > 0) & (worse <= TIE * span)):
            first, second = (list(self.sites)[j] for j in order[i, k : k + 2])
            raise InputError(
                f"sites: zone {list(self.zones)[i]} prefers {first} to {second} by "
                f"{worse[i, k]:.3g}, which is too little to tell from a tie when satisfaction "
                f"spans {span:.3g}. Check wait_min, distances and loss_aversion for extreme values."
            )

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
