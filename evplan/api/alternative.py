"""A problem's baseline, judged as any plan is."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from evplan.core import InputError, Plan, Score, SolverError, Violation
from evplan.models import Problem


@dataclass(frozen=True)
class Alternative:
    """What would be done without planning, with the scorer's verdict on it."""

    name: str
    objective: float | None = None
    """Unless it is `valid`, this is its value if the limits that it breaks were lifted."""
    valid: bool = False
    violations: list[Violation] = field(default_factory=list, repr=False)
    terms: dict[str, float] = field(default_factory=dict, repr=False)
    measures: dict[str, float] = field(default_factory=dict, repr=False)
    fault: str | None = field(default=None, repr=False)
    """Why it could not be scored, if it could not."""
    plan: Plan | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As `result.json` holds it: without the plan."""
        values = {key: value for key, value in vars(self).items() if key != "plan"}
        return values | {"violations": [asdict(each) for each in self.violations]}


def alternative_of(problem: Problem) -> Alternative | None:
    """Score the view's baseline, under any rules. A failure here must not cost the user a plan."""
    name, scorer = "the baseline", problem.scorer
    try:
        with problem.data._blaming_the_file():
            if (baseline := problem.view.baseline()) is None:
                return None
            name = baseline.name
            score: Score = scorer.score(baseline.plan)
    except (InputError, SolverError) as error:
        return Alternative(name, fault=str(error))
    if scorer.hurried:  # its score may be worse than the true one, which would flatter the saving
        return Alternative(name, fault="time was too short.")
    return Alternative(
        name,
        score.objective,
        score.valid,
        score.violations,
        score.terms,
        score.measures,
        plan=baseline.plan,
    )
