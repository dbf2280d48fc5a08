"""Joint siting as facility location with divisible zones, for `evplan/models/lagrangian.py`."""

import numpy as np

from evplan.core import Bools
from evplan.models import FacilityLocation
from evplan.models.joint_siting.arrays.city import CHARGE, SWAP, City
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.proof.congestion import queue_floors


def relaxation(city: City) -> FacilityLocation:
    """It has no budget, the least costs and loads that diversion allows, and convex queue costs."""
    each, away = city.vehicle_cost.copy(), city.most_diverted[SWAP]
    charging = np.where(city.usable[CHARGE], each[CHARGE], np.inf).min(axis=1, keepdims=True)
    diverted = np.minimum(each[SWAP], charging + city.charge_hours * city.diversion_cost)
    each[SWAP] = (1 - away) * each[SWAP] + away * diverted  # a difference would lose small costs
    vehicles = city.vehicles[..., None]
    load = vehicles * np.stack([np.ones_like(away), 1 - away])
    kind, site, level = np.nonzero(city.offered)
    capacity = np.minimum(city.most_load(city.capacity), city.vehicles.sum())
    queued = city.piles.any()
    return FacilityLocation(
        cost=np.where(city.usable, vehicles * each, np.inf).swapaxes(1, 2).copy(),
        load=np.maximum(load.swapaxes(1, 2), 1e-12).copy(),
        kind=kind,
        site=site,
        capacity=capacity[level],
        fixed_cost=city.yearly * city.build_cost[site, level] + city.upkeep[kind, site],
        queue=level if queued else None,
        queue_costs=queue_floors(city, capacity) if queued else None,
        required=city.required,
    )


def narrowed_to(model: JointSitingModel, stations: Bools, pairs: Bools) -> JointSitingModel:
    """The model with only these of its relaxation's stations and pairs."""
    offered = model.allowed.offered.copy()
    offered[model.allowed.offered] = stations
    offered |= model.city.existing  # from which the formulation reads the sunk costs
    city = model.allowed.only(offered, pairs.swapaxes(1, 2))
    city.km = np.where(city.usable.any(axis=0), city.km, np.inf)  # keeps the Param small too
    return JointSitingModel(model.data, city)
