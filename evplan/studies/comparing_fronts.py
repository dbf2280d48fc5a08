"""A comparison of the methods that find a front, in which a run's objective is its hypervolume.

Hypervolumes compare only up to one reference point, so that is set from all of an instance's runs.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evplan.api.tasks import Record, Task
from evplan.core.version import __version__
from evplan.edits.objectives import Objectives
from evplan.instances import Instance
from evplan.solvers import region
from evplan.solvers.variants import split_list
from evplan.studies.pareto import front

_MOMENTS = 40  # of a run, at which its hypervolume is worked out


@dataclass(frozen=True)
class FrontTask(Task):
    """One run of a front's method. Its `options` have the objectives."""

    def record(self) -> Record:
        found = front(self.instance, method=self.method, **self.options)
        if found.stopped_by == "interrupt":
            raise KeyboardInterrupt
        known, history = found._proof["region"], found._proof["history"]
        first = found._result(0) if len(found.table) else None
        return {
            "method": self.method.label,
            "status": "optimal" if found.complete and first else found.status,
            "stopped_by": found.stopped_by,
            "seconds": found.seconds,
            "evaluations": found.evaluations,
            "heuristic_start": self.method.name == "auto",
            "solver": first and first.solver,
            "versions": first.versions if first else {"evplan": __version__},
            "costs": known.points.tolist(),
            "history": [[seconds, count, *costs.tolist()] for seconds, count, costs in history],
            "proof": known.to_dict(),
        }


def checked_objectives(
    instances: Iterable[Instance], given: str | Sequence[str] | None
) -> list[str] | None:
    """The names, once each instance has been seen to have them."""
    names = None if given is None else split_list(given) if isinstance(given, str) else list(given)
    for instance in instances:
        Objectives(instance, names, "highs")
    return names


def with_hypervolumes(instances: list[str], records: list[Record]) -> list[Record]:
    """The records, which are of these instances, with the objective, bound and trace of a solve."""
    points = defaultdict[str, list[Any]](list)
    for name, record in zip(instances, records, strict=True):
        points[name] += record.get("costs", ())
    references = {k: region.reference_point(np.array(each)) for k, each in points.items() if each}
    return [
        record | _measured(record, references[name]) if record.get("costs") else record
        for name, record in zip(instances, records, strict=True)
    ]


def _measured(record: Record, reference: Any) -> Record:
    volume = region.hypervolume(np.array(record["costs"]), reference)
    bound = region.Region.from_dict(record["proof"]).hypervolume_bound(reference)
    history = np.array(sorted(record["history"]))
    counts = np.unique(np.geomspace(1, len(history), _MOMENTS).round().astype(int))
    trace = [
        {
            "seconds": history[count - 1, 0],
            "evaluations": int(history[:count, 1].max()),
            "objective": min(region.hypervolume(history[:count, 2:], reference), volume),
        }
        for count in counts
    ]
    bound = volume if record["status"] == "optimal" else bound and max(bound, volume)
    return {"objective": volume, "bound": bound, "trace": trace}
