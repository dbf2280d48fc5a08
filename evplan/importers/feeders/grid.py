"""A power network as its file has it, less what is out of service."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from evplan.core import InputError


@dataclass
class Bus:
    kv: float
    min_pu: float | None = None
    max_pu: float | None = None
    name: str | None = None
    place: tuple[float, float] | None = None
    """Its longitude and latitude."""


@dataclass(frozen=True)
class Link:
    """A line, a switch or a transformer: an ideal ratio at `start`, then the impedance."""

    name: str
    start: str
    end: str
    impedance: complex  # per unit, on a base of 1 MVA
    max_kva: float | None = None
    ratio: float = 1  # off the buses' nominal voltages
    shift_degrees: float = 0


@dataclass(frozen=True)
class Draw:
    """The power that an element takes at nominal voltage. A generator's is negative."""

    kind: str  # loads, generators or shunts
    bus: str
    kva: complex


@dataclass
class Grid:
    source: str
    without: Collection[str]
    """The kinds of element that the user asked to leave out."""
    buses: dict[str, Bus] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    draws: list[Draw] = field(default_factory=list)
    rated_by_current: bool = False
    """Whether a link's `max_kva` stands for a current at its nominal voltage."""
    slack_pu: dict[str, float] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    """How many elements were left out, by the reason."""
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Refused only once the network is known to be radial, as a loop has no such easy cure."""

    def draw(self, kind: str, bus: str, mva: complex) -> None:
        if mva and not self.leaves_out(kind):
            self.draws.append(Draw(kind, bus, 1000 * mva))

    def leaves_out(self, kind: str) -> bool:
        if kind in self.without:
            self.left_out[f"{kind}, by --without"] += 1
        return kind in self.without

    def cannot_hold(self, kind: str, fault: str) -> None:
        """Note an element that the tables have no way to say, unless it may be left out."""
        if not self.leaves_out(kind):
            self.faults.append(
                f"{self.source}: {fault}, which a feeder's tables cannot hold. "
                f"Change the file, or add --without {kind}."
            )

    def add_slack(self, bus: str, pu: float) -> None:
        if not 0.5 <= pu <= 1.5 or self.slack_pu.setdefault(bus, pu) != pu:
            raise InputError(
                f"{self.source}: the slack bus {bus} is set to {pu:g} pu. Give it one voltage, "
                "from 0.5 to 1.5 pu."
            )
