"""A valid plan as tables: its sites, the drivers' flows, and the limits closest to binding."""

import numpy as np
import pandas as pd

from evplan.models._score import Floats, Ints
from evplan.models.bilevel_allocation._scorer import Scorer

_MOST_LIMITS = 12


def plan_tables(scorer: Scorer, sets: Ints) -> dict[str, pd.DataFrame]:
    market, data = scorer.market, scorer.data
    flows_kw, _ = scorer.drivers.flows(sets)
    sites = data.sites[["site", "bus", "max_sets"]].assign(
        sets=sets,
        installed_kw=sets * data.set_kw,
        used_kw=flows_kw.sum(axis=0),
        takings=(flows_kw * market.margin).sum(axis=0),
        yearly_cost=np.sum(list(market.costs(sets).values()), axis=0),
    )
    i, j = np.nonzero(flows_kw)
    flows = {
        "zone": data.zones["zone"].to_numpy()[i],
        "site": data.sites["site"].to_numpy()[j],
        "flow_kw": flows_kw[i, j],
        "trip_min": market.minutes[i, j],
        "satisfaction_per_kw": market.satisfaction[i, j],
    }
    return {
        "sites": sites[sets > 0].reset_index(drop=True),
        "flows": pd.DataFrame(flows),
        "limits": _limits(scorer, sets),
    }


def _limits(scorer: Scorer, sets: Ints) -> pd.DataFrame:
    """Each limit's share of its headroom that the plan uses, and whether it stops another set."""
    grid, data = scorer.grid, scorer.data
    one_more = (sets + np.eye(len(sets)))[sets > 0]
    plans = np.vstack([0 * sets, sets, one_more]).astype(float)
    flow, buses = grid.flow(plans), [f"bus {bus}" for bus in grid.feeder.buses]
    yearly = np.sum(list(scorer.market.costs(plans).values()), axis=(0, 2))
    branches = [f"branch {name}" for name in grid.feeder.branches]

    def rows(
        name: str, places: list[str], value: Floats, limit: Floats | float, sign: int = 1
    ) -> pd.DataFrame:
        limits = np.broadcast_to(limit, len(places))
        room = sign * (limits[:, None] - value)  # [place, plan]
        with np.errstate(invalid="ignore", divide="ignore"):
            used = 1 - room[:, 1] / room[:, 0]
        columns = {
            "constraint": name,
            "where": places,
            "value": value[:, 1],
            "limit": limits,
            "headroom_used": used,
            "stops_another_set": np.where((room[:, 2:] < 0).any(axis=1), "yes", "no"),
        }
        table = pd.DataFrame(columns)[used > 1e-9]
        # Neighbours on a feeder say the same thing, so each kind keeps only its tightest few.
        return table.nlargest(_MOST_LIMITS // 3, "headroom_used")

    kinds = [
        rows("min_voltage", buses, flow.voltage_pu.min(axis=1), data.min_pu, -1),
        rows(
            "branch_capacity",
            branches,
            np.abs(flow.branch_kw).max(axis=1),
            grid.feeder.branch_limit_kw,
        ),
        rows("bus_capacity", buses, data.set_kw * grid.at_bus @ plans.T, grid.bus_room_kw),
        rows(
            "max_sets",
            [f"site {s}" for s in scorer.market.sites],
            plans.T,
            scorer.market.max_sets * 1.0,
        ),
        rows("annual_budget", ["all sites"], yearly[None], scorer.budget),
    ]
    return pd.concat(kinds).nlargest(_MOST_LIMITS, "headroom_used").reset_index(drop=True)
