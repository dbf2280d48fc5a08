"""`lns`: large neighbourhood search, which frees part of the plan and solves that part exactly.

It starts from the best of some random plans, improved as `memetic` improves a child. The free part
is all that belongs to some members of one set, such as a few sites or a stretch of hours.
Continuous variables are always free, unless the plan has no others. Parts grow while the solver
finishes them and shrink when it does not, and a set that has given better plans is chosen more
often.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from evplan.core import Bools, Floats, Ints, Number, PlanValues
from evplan.heuristics.local_search import improved
from evplan.heuristics.search import Generations, Parameters, Search, Size
from evplan.models import PlanSpace

_FIRST_SHARE, _GROWTH = 0.2, 1.3


class LnsParameters(Parameters):
    """The parameters of `lns`."""

    local_search: ClassVar[bool] = True

    population: Size = 24
    """Random genomes, of which local search improves the best to give the first plan."""
    generations: Generations = 20
    """Parts that are solved in a run."""
    solve_seconds: Annotated[Number, Field(gt=0)] = 1.0
    """The time limit for each part."""


@dataclass
class _Partition:
    """One way to cut a plan into parts: by the members of one set that indexes its variables."""

    members: Ints
    """[position in the index, column]: the member's number, or -1 where the set is not."""
    share: float = _FIRST_SHARE
    successes: int = 0
    tries: int = 0

    def learn(self, *, is_finished: bool, has_improved: bool) -> None:
        self.share = min(self.share * _GROWTH, 1) if is_finished else self.share / _GROWTH**2
        self.successes, self.tries = self.successes + has_improved, self.tries + 1

    def freed(self, rng: np.random.Generator, plan: Floats) -> Bools:
        """The columns of some members: a stretch of them, or a draw that favours those in use."""
        size = int(self.members.max()) + 1
        count = min(max(round(self.share * size), 2), size)
        if rng.random() < 0.5:
            chosen = (rng.integers(size) + np.arange(count)) % size
        else:
            is_used = np.isin(np.arange(size), self.members[:, plan != 0])
            weights = 1 / np.where(is_used, is_used.sum(), size - is_used.sum())
            chosen = rng.choice(size, count, replace=False, p=weights / weights.sum())
        has_none = (self.members < 0).all(axis=0)
        return np.isin(self.members, chosen).sum(axis=0) + has_none * (rng.random() < 0.7) > 0


def lns(search: Search, parameters: LnsParameters = LnsParameters()) -> None:
    """Fix most of the best plan, and let the exact method improve the rest, again and again.

    A part is all that belongs to some members of one set, such as a few sites or a stretch of
    hours. Parts grow while the solver finishes them, and shrink when it does not.
    """
    drawn = search.first_population(parameters.population)
    improved(search, drawn[[drawn.best_row()]])
    space, rng = search.space, search.rng
    is_whole = np.broadcast_to(space.whole, len(space.keys))
    may_be_fixed = is_whole if is_whole.any() else ~is_whole
    partitions = [_Partition(members) for members in _sets_of(space, may_be_fixed)]
    for _ in search.generations(parameters.generations):
        if (best := search.plan) is None:
            search.solve(time_limit=parameters.solve_seconds * (1 + partitions[0].tries))
            partitions[0].tries += 1
            continue
        partition = max(partitions, key=lambda each: rng.beta(1 + each.successes, 1 + each.tries))
        plan = space.vector(search.variables(best))
        fixed: PlanValues = defaultdict(dict)
        for column in np.flatnonzero(may_be_fixed & ~partition.freed(rng, plan)).tolist():
            name, index = space.keys[column]
            fixed[name][index] = plan[column]
        is_finished = search.solve(fixed, time_limit=parameters.solve_seconds).is_finished
        if is_finished and not fixed:
            return
        partition.learn(is_finished=is_finished, has_improved=search.plan is not best)


def _sets_of(space: PlanSpace, wanted: Bools) -> list[Ints]:
    """The `members` of each set. Two positions in indices are one set if they have the same ones.

    The columns themselves are one more set, for variables that have no useful index.
    """
    positions: dict[tuple[str, int], dict[int, Any]] = defaultdict(dict)
    for column in np.flatnonzero(wanted).tolist():
        name, index = space.keys[column]
        for at, member in enumerate(index if isinstance(index, tuple) else (index,)):
            if member is not None:
                positions[name, at][column] = member
    sets = defaultdict(list)
    for each in positions.values():
        sets[frozenset(each.values())].append(each)
    found = []
    for alike in (alike for members, alike in sets.items() if len(members) > 2):
        number = {member: k for k, member in enumerate(dict.fromkeys(alike[0].values()))}
        found.append(members := np.full((len(alike), len(wanted)), -1))
        for row, each in zip(members, alike, strict=True):
            row[list(each)] = [number[member] for member in each.values()]
    return [*found, np.where(wanted, wanted.cumsum() - 1, -1)[None]]
