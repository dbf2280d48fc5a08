"""Facility-location benchmark files, as joint-siting instances.

Every layout opens with `m n`, the counts of facilities and customers. A cost is that of serving a
customer's whole demand.

    holmberg   m pairs of capacity and fixed cost, n demands, and a facility-by-customer matrix
    orlib      the same pairs, and then each customer's demand and m costs in turn
    diaz       m capacities, m fixed costs, n demands, and a customer-by-facility matrix
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats, InputError, Ints, read_bytes, suggest

LAYOUTS = ("holmberg", "orlib", "diaz")

# A vehicle makes one visit a day, and the only cost of a year's visits is its distance in km.
_NEUTRAL_KEYS = {
    "discount_rate": 0,
    "life_years": 1,
    "operating_share": 0,
    "speed_kmh": 1,
    "time_value": 0,
    "visits_per_year": 365,
    "kwh_per_km": 1,
    "kwh_per_visit": 0,
    "charge_price": 1 / 365,
    "swap_price": 0,
    "charge_min": 0,
    "open_hours": 24,
    "lost_visit_cost": 0,
    "diversion_weight": 0,
}


def read_facility_location(path: Path, layout: str | None) -> tuple[dict[str, Any], str]:
    """The instance's keys, and a note on what they mean."""
    if layout is not None and layout not in LAYOUTS:
        raise InputError(f"layout: '{layout}' is not known. {suggest(layout, LAYOUTS)}")
    numbers, lines = _numbers(path)
    m, n = _sizes(path, numbers)
    layout = layout or _detect(path, np.diff(lines, prepend=0)[2:] > 0, m, n)
    sites_part, rest = numbers[2 : 2 + 2 * m], numbers[2 + 2 * m :]
    capacity, fixed_cost = (
        sites_part.reshape(2, m) if layout == "diaz" else sites_part.reshape(m, 2).T
    )
    if layout != "orlib":
        demand = rest[:n]
        cost = rest[n:].reshape(n, m) if layout == "diaz" else rest[n:].reshape(m, n).T
        author = "Diaz and Fernandez's" if layout == "diaz" else "Holmberg"
        meaning = f"{author} layout: single-source and capacitated."
        if not demand.all():
            customer = int(demand.argmin())
            raise InputError(
                f"{path}, line {lines[2 + 2 * m + customer]}: customer {customer + 1} has no "
                "demand, so it would need no station. Give it some, or remove it."
            )
    else:
        demand, cost, capacity = np.ones(n), rest.reshape(n, m + 1)[:, 1:], np.full(m, n)
        meaning = "OR-Library layout: uncapacitated, so its capacities and demands are ignored."

    zones, sites = np.arange(1, n + 1), np.arange(1, m + 1)
    km = (cost / demand[:, None]).ravel()
    tables: dict[str, dict[str, Any]] = {
        "zones": {"zone": zones, "charge_vehicles": demand, "swap_vehicles": 0},
        "sites": {"site": sites},
        "distances": {"zone": zones.repeat(m), "site": np.tile(sites, n), "km": km},
        "levels": {
            "kind": "charge",
            "level": "facility",
            "build_cost": fixed_cost,
            "visits_per_day": capacity,
            "site": sites,
        },
    }
    keys = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    return {"problem": "joint-siting", **keys, **_NEUTRAL_KEYS}, (
        f"Imported from {path.name}: {m} facilities and {n} customers.\n{meaning}\n"
        "A 'km' is the cost of serving one unit of demand, and the objective is the file's."
    )


def _numbers(path: Path) -> tuple[Floats, Ints]:
    """Every number, and the line that it stands on."""
    # Many of Holmberg's files are padded with NUL bytes, and DOS files may end in Ctrl-Z.
    text = read_bytes(path).partition(b"\0")[0].decode("utf-8-sig", "replace").rstrip("\x1a")
    numbers, lines = [], []
    for line, words in enumerate(text.splitlines(), start=1):
        for word in words.split():
            try:
                number = 0.0 if word == "capacity" else float(word)  # OR-Library's placeholder
            except ValueError:
                number = math.nan
            if not 0 <= number < math.inf:
                raise InputError(f"{path}, line {line}: {word!r:.40} is not a number of 0 or more.")
            numbers.append(number)
            lines.append(line)
    return np.array(numbers), np.array(lines)


def _sizes(path: Path, numbers: Floats) -> tuple[int, int]:
    if len(numbers) < 2 or not all(size >= 1 and size.is_integer() for size in numbers[:2]):
        raise InputError(f"{path}, line 1: must give the counts of facilities and customers.")
    m, n = map(int, numbers[:2])
    if len(numbers) != (expected := 2 + 2 * m + n + m * n):
        raise InputError(
            f"{path}: {m} facilities and {n} customers need {expected:,} numbers, and the file has "
            f"{len(numbers):,}. Check that it is whole, and in a layout that evplan reads."
        )
    return m, n


def _detect(path: Path, begins_line: Bools, m: int, n: int) -> str:
    """The layouts hold equally many numbers, so only their line breaks tell them apart."""
    of_sites, rest = begins_line[: 2 * m], begins_line[2 * m :]
    if not rest.all():
        if rest[:: m + 1].all() and rest[1 :: m + 1].all():  # each demand is alone
            return "orlib"
        has_pairs = of_sites[::2].all()
        may_have_two_lists = of_sites[m] and not has_pairs
        if rest[::n].all() and not may_have_two_lists:
            return "holmberg"
        starts = np.flatnonzero(of_sites).tolist(), np.flatnonzero(rest).tolist()
        if starts == ([0, m], [0, *range(n, len(rest), m)]):
            return "diaz"
    raise InputError(
        f"{path}: its line breaks do not show the layout. Give --layout holmberg, orlib or diaz."
    )
