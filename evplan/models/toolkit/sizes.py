"""The largest size of each problem at which every stage of a solve keeps the time limit.

The generators stop at these sizes, and `benchmarks/limits.py` measures them.
"""

from collections.abc import Iterator

from evplan.tables import Fault

MOST_ORDERS = 100_000  # charge-scheme
MOST_ZONES = 2000  # joint-siting, each of which is also a site
MOST_PERIODS = 2016  # day-ahead: three weeks of quarter hours
MOST_SITES, ZONES_A_SITE = 300, 7.5  # bilevel-allocation
MOST_CELLS = 1_000_000  # swap-siting


def size_warnings(key: str, count: int, most: float, unit: str) -> Iterator[Fault]:
    """A larger instance is solved all the same, with this warning."""
    if count > most:
        yield Fault.of_key(
            key,
            f"{count:,} {unit} is more than the {most:,.0f} that evplan is made for. A solve may "
            "overrun its time limit, and be slow to answer Ctrl-C.",
        )


def pair_warnings(zones: int, sites: int, most: float) -> Iterator[Fault]:
    """The same for a siting problem, whose arrays hold every pair of zone and site."""
    return size_warnings("zones", zones * sites, most, "pairs of zone and site")
