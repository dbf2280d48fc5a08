"""A scorer's verdict on a plan."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True)
class Violation:
    """A broken constraint: its name, the place, and by how much, in the constraint's own unit."""

    constraint: str
    where: str
    excess: float


@dataclass(frozen=True)
class Repair:
    """A constraint that must give way for an impossible instance to have a plan."""

    constraint: str
    where: str
    excess: float
    option: int = 0
    """The repairs of one option are needed together, and any one option is enough."""
    smallest: bool = False
    """Whether the model has proven that no less would do."""
    key: str | None = None
    given: float | None = None
    needed: float | None = None
    """Where a key of the instance sets the limit: the key, its value, and a value that works."""
    cure: str = ""

    def __str__(self) -> str:
        if self.key is None or self.needed is None or self.given is None:
            where = "" if self.where == "the plan" else f" at {self.where}"
            short = f"{self.constraint}: must give way by {self.excess:,.6g}{where}."
            return f"{short} {self.cure}".strip()
        needed, given = f"{self.needed:,.15g}", f"{self.given:,.15g} given"
        if self.needed < self.given:
            kept = f"at most {needed}" if self.smallest else needed
            return f"{self.key}: {kept} can be kept, {given}."
        peak = "" if self.where.startswith("all ") else f"; the peak is at {self.where}"
        return f"{self.key}: {needed} are {'needed' if self.smallest else 'enough'}, {given}{peak}."


@dataclass(frozen=True)
class Score:
    """A plan's true objective and every constraint that it breaks."""

    objective: float | None = None
    """None if the plan is too incomplete to have one."""
    terms: dict[str, float] = field(default_factory=dict)
    """The objective's parts, which sum to it."""
    measures: dict[str, float] = field(default_factory=dict)
    """Other figures of the plan, such as its peak power."""
    violations: list[Violation] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """From `check`: warnings about the model file."""

    @property
    def valid(self) -> bool:
        """Whether the plan keeps every constraint."""
        return not self.violations

    def to_dict(self) -> dict[str, Any]:
        """The verdict as `evplan check --json` prints it."""
        return {"valid": self.valid, **asdict(self)}
