"""Why a zone cannot be served, and how far `max_km` must rise. Neither needs a solver."""

import math

import numpy as np

from evplan.core import Floats, Repair, excess
from evplan.models.joint_siting.arrays.city import CHARGE, KINDS, SWAP, City
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.search.encoding import SiteGenes

_SOLVER_SIZE = 5000  # up to which the solver finds the smallest max_km in a few seconds
_MOST_PAIRS = 1_000_000
_STRETCHES = (1, 1.05, 1.1, 1.2, 1.5, 2)  # of the least max_km that might do
_TRIES = 20


def unserved_zone(model: JointSitingModel) -> str | None:
    """A zone for which no station can be built, or none that is large enough."""
    return _no_site(model.city) or _no_site_within_limits(model.city) or _no_room(model.allowed)


def max_km_repairs(model: JointSitingModel) -> list[Repair]:
    """Where `max_km` leaves a zone too few sites, a value at which the decoder finds a plan."""
    city, given = model.city, model.data.max_km
    if given is None or not 1 < len(city.sites) <= _MOST_PAIRS / len(city.zones):
        return []
    drives = _shortest_drives(city)
    least, zone = float(drives.max()), list(city.zones)[drives.argmax()]
    if least == np.inf or not excess(least, given):
        return []
    for stretch in _STRETCHES if model.size() > _SOLVER_SIZE else _STRETCHES[:1]:
        km = math.ceil(least * stretch * 1e5 * (1 - 1e-12)) / 1e5
        genes = SiteGenes(City(model.data.model_copy(update={"max_km": km})).within_limits(), None)
        genomes = genes.sample(np.random.default_rng(0), min(_TRIES, genes.batch))
        if not genes.evaluate(np.vstack([genomes, 0 * genomes[0]]))[1].all():
            return [
                Repair("max_km", f"zone {zone}", km - given, 0, stretch == 1, "max_km", given, km)
            ]
    return []


def _drives(city: City) -> Floats:
    """[kind, zone, site]: km, infinite where the site cannot serve, and 0 if nobody drives."""
    free = np.asarray((city.offered & city.keeps_existing).any(axis=2))
    km = np.where(city.usable & free[:, None], city.km, np.inf)
    return np.where(city.vehicles[..., None] > 0, km, 0.0)


def _shortest_drives(city: City) -> Floats:
    """[zone]: the least that its longer drive can be. Its two stations cannot share a site."""
    km = _drives(city)
    first, second = np.moveaxis(np.partition(km, 1, axis=2)[..., :2], 2, 0)
    shared = km[CHARGE].argmin(axis=1) == km[SWAP].argmin(axis=1)
    return np.asarray(np.maximum(first.max(axis=0), np.where(shared, second.min(axis=0), 0)))


def _no_site(city: City) -> str | None:
    zones = list(city.zones)
    for name, kind in KINDS.items():
        vehicles = city.vehicles[kind]
        if vehicles.any() and not city.offered[kind].any():
            return f"levels: there are {name} vehicles, and no {name} level."
        for i in np.flatnonzero((vehicles > 0) & ~city.usable[kind].any(axis=1)):
            return f"distances: zone {zones[i]} may use no site that offers a {name} station."
    return None


def _no_site_within_limits(city: City) -> str | None:
    """The zone whose nearest site is farthest, once existing stations have taken theirs."""
    nearest = _drives(city).min(axis=2)
    kind, i = np.unravel_index(nearest.argmax(), nearest.shape)
    name, zone, km = list(KINDS)[kind], list(city.zones)[i], nearest[kind, i]
    if km == np.inf:
        return (
            f"existing: zone {zone} needs a {name} station, and every site where it could use "
            "one holds a station of the other kind."
        )
    if city.km_too_far(nearest).any():
        return (
            f"max_km: zone {zone} is {km:.6g} km from the nearest site that can have a {name} "
            f"station, and {city.data.max_km:g} km is allowed."
        )
    return None


def _no_room(city: City) -> str | None:
    zones = list(city.zones)
    for name, kind in KINDS.items():
        room = np.where(city.usable[kind], city.largest_capacity()[kind], 0).max(axis=1)
        for i in np.flatnonzero(excess(city.never_diverted(kind), room)):
            brought, taken = (x[i] * city.visits_per_day for x in (city.vehicles[kind], room))
            return (
                f"visits_per_day: zone {zones[i]} brings {brought:.6g} {name} visits a day, "
                f"and the largest station that it may use takes {taken:.6g}."
            )
    return None
