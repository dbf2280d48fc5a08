"""The net under the proofs: a claim is held against plans before a result makes it.

The run compares every bound with the best plan that it has scored. This adds that plan's
neighbours, and answers a contradiction by solving again with more care.

Up to 200 neighbours are tried, each with one unit moved, added or removed. They get 2% of the
solve's time, or up to 20 ms in a quick solve, and do not count as evaluations. The second solve has
every shortcut off: no presolve, no cheap bounds, no removal of unpromising choices, and tolerances
of 1e-9.
"""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from evplan.core import InputError, PlanValues, Reason, Run
from evplan.models import PlanSpace, Problem

_MOST_NEIGHBOURS = 200
_SHARE = 0.02  # of the time that the solve took
_FEW, _FEW_SECONDS = 12, 0.02  # even the quickest solve tries a few
_DRAWS = 20


def audited(
    run: Run[Problem], solve: Callable[[], Reason], solve_carefully: Callable[[], Reason]
) -> Reason:
    """Solve, and say why that ended once its claims have held or have been withdrawn."""
    if why := run.problem.proof.distrust_reason():
        run.distrust(why)
    reason = solve()
    if run.distrusted:
        return run.stop_reason() or "stalled"
    if _holds(run, reason):
        return reason
    if not run.stop_reason():
        run.contradicted = False
        if _holds(run, reason := solve_carefully()):
            if run.bound is not None:
                run.note("The bound is from a second solve, with no presolve and tight tolerances.")
            return reason
        run.note(
            "A more careful solve was contradicted too, so no bound is given. Look for a row or a "
            "cut that excludes valid plans, or for numbers of very different sizes."
        )
    return run.stop_reason() or "stalled"


def _holds(run: Run[Problem], reason: Reason) -> bool:
    if reason == "infeasible" and run.plan is not None:
        run.contradict("the finding that there is none")
    if run.remaining > 2 and not run.interrupted:  # or a scorer that solves would run out of time
        _try_neighbours(run)
    return not run.contradicted


def _try_neighbours(run: Run[Problem]) -> None:
    """A neighbour is kept only if it beats the bound, so a sound solve gives the same result."""
    model, began, seconds = run.problem.model, time.process_time(), _SHARE * run.seconds
    if run.plan is None or run.bound is None or run.scoring_seconds > max(seconds, _FEW_SECONDS):
        return
    moved = _neighbours(model.space, model.to_values(run.plan))
    for tried, values in enumerate(islice(moved, _MOST_NEIGHBOURS)):
        if time.process_time() - began > max(seconds, _FEW_SECONDS * (tried < _FEW)):
            return
        with suppress(InputError):  # a move knows nothing of the problem, and may be nonsense
            score = run.problem.scorer.score(plan := model.to_plan(values))
            if score.valid and run.beats(score.objective or 0.0, run.bound):
                run.offer(plan)
                return


def _neighbours(space: PlanSpace, plan: PlanValues) -> Iterator[PlanValues]:
    """Plans with one unit moved, added or taken away. These need no compiled search code."""
    draw, seen = random.Random(0), set[tuple[Any, ...]]()
    names = [name for name, indices in space.variables.items() if indices]
    if not names:
        return
    for _ in range(_MOST_NEIGHBOURS):
        name = draw.choice(names)
        indices, values = space.variables[name], dict(plan.get(name, {}))
        source = draw.choice(list(values) or indices)
        # The most alike of some indices, such as the same order on another charger.
        others = (i for i in draw.choices(indices, k=_DRAWS) if i != source)
        target = max(others, key=lambda index: _likeness(index, source), default=source)
        changes = draw.choice([{source: -1, target: 1}] * 4 + [{source: -1}, {target: 1}])
        if (None in changes and len(indices) > 1) or (move := (name, *changes.items())) in seen:
            continue
        seen.add(move)
        values |= {index: values.get(index, 0.0) + step for index, step in changes.items()}
        yield plan | {name: {index: value for index, value in values.items() if value}}


def _likeness(index: Any, other: Any) -> list[bool]:
    if isinstance(index, tuple) and isinstance(other, tuple):
        return [a == b for a, b in zip(index, other, strict=False)]
    return []
