"""The smallest changes that make an impossible day possible, found by bisection."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

from evplan.core import Repair
from evplan.models.day_ahead.arrays.supply import Supply

_CONSTRAINTS = {
    "grid_limit_kw": "grid_limit_kw",
    "chargers": "chargers",
    "batteries": "empty_batteries",
    "full_at_start": "supply",
    "full_at_end": "full_at_end",
}


def supply_repairs(supply: Supply) -> Iterator[Repair]:
    """Each key that is enough alone or, if none is, the fewest that are enough together."""
    data, handed_out = supply.data, int(supply.handouts.sum())
    given = {key: getattr(data, key) for key in _CONSTRAINTS} | {"full_at_end": supply.full_at_end}
    on_charge, plenty = int(supply.inherited[0]), 2 * handed_out + data.batteries
    loosest: dict[str, Any] = dict.fromkeys(given, plenty) | {
        "full_at_end": 0,
        "grid_limit_kw": None,
    }
    if data.grid_limit_kw is None:
        del given["grid_limit_kw"]

    def changed(changes: dict[str, Any]) -> Supply:
        meter = replace(supply.meter, limit_kw=changes.get("grid_limit_kw", data.grid_limit_kw))
        return Supply(data.model_copy(update=changes), supply.handouts, meter)

    def works(changes: dict[str, Any]) -> bool:
        other = changed(changes)
        fits = other.data.full_at_start + on_charge <= other.data.batteries
        return fits and not other.infeasibility_reason()

    def nearest_working(key: str, changes: dict[str, Any]) -> float:
        if key == "grid_limit_kw":
            return max(float(f"{changed(changes).lowest_peak_kw:.12g}"), given[key])
        step = -1 if key == "full_at_end" else 1
        values = range(given[key], changes[key] + step, step)
        return values[bisect_left(values, True, key=lambda value: works(changes | {key: value}))]

    if not supply.infeasibility_reason():
        return
    option = 0
    for count in range(1, len(given) + 1):
        for keys in combinations(given, count):
            changes = {key: loosest[key] for key in keys}
            if "full_at_start" in keys:  # no more than there are, nor than the day hands out
                most = changes.get("batteries", data.batteries) - on_charge
                changes["full_at_start"] = min(most, data.full_at_start + handed_out)
            if not works(changes):
                continue
            for key in reversed(keys):
                changes[key] = nearest_working(key, changes)
            for key, needed in changes.items():
                name, was, alone = _CONSTRAINTS[key], given[key], count == 1
                yield Repair(
                    name, "all periods", abs(needed - was), option, alone, key, was, needed
                )
            option += 1
            if count > 1:
                break
        if option:
            return
