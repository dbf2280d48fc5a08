"""All that passes between a station and a policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Order:
    """A battery that has come in, or is announced."""

    order: str
    arrival_min: float
    soc: float
    soh: float = 1.0


@dataclass(frozen=True)
class Charge:
    """A battery that has been given a type of charger."""

    charger: str
    minutes_left: float
    """The charging that it still needs, not counting any wait."""
    waiting: bool = False
    """Whether it is still waiting for a charger of that type."""


@dataclass(frozen=True)
class StationState:
    """The station at an arrival, before the driver takes a battery."""

    stock: int
    """Full batteries."""
    charges: Sequence[Charge] = ()
    lowest_stock: int | None = None
    """The day's lowest so far. A policy gains nothing by defending a higher one."""
    energy_kwh: float = 0.0
    """The energy of all the charges that have started today."""


@dataclass(frozen=True)
class Decision:
    """A policy's answer: the type of charger for the battery in hand."""

    charger: str
    fallback: bool = False
    """Whether the policy's own method failed, so that its fallback rule chose."""


Policy = Callable[[StationState, Order, Sequence[Order]], Decision]
"""From the state, the battery in hand and the announced orders, to that battery's charger."""
