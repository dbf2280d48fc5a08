"""`evplan.front`: the plans that no other beats in every objective, and what is proven of them."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from evplan.api import provenance
from evplan.api.loading import checked_options, load_joined
from evplan.api.solving import blas_threads
from evplan.core import Floats, InputError, Limits, ModelSource, Run, keeping_the_plan
from evplan.core.arguments import checking_types
from evplan.core.phrases import counted, listed
from evplan.edits.objectives import Objectives
from evplan.instances import Source
from evplan.instances.copies import Joining
from evplan.report import label, live_progress, percent
from evplan.report.folder import input_files
from evplan.report.words import figure
from evplan.solvers import MethodSource, Variant, region, with_solver
from evplan.solvers.diagnosis import diagnose
from evplan.solvers.epsilon import FrontRun
from evplan.solvers.front_methods import FRONT_METHODS
from evplan.solvers.variants import split_list
from evplan.studies.pareto_figures import draw_front
from evplan.studies.plans import Plans, result_for, why_it_ended


class FrontVariant(Variant):
    """A front's method as a user names it, such as `nsga2[population=200]`."""

    known: ClassVar[Mapping[str, Any]] = FRONT_METHODS
    takes_functions: ClassVar[bool] = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Front(Plans):
    """A trade-off. `table` has a row for each plan that no other beats, as `results` has."""

    objectives: dict[str, str] = field(repr=False)
    """Each one's sense, "min" or "max", by its name."""
    complete: bool
    """Whether it is proven that no point is missing."""
    hypervolume: float
    """The size of the space that the points beat, up to the `reference` point."""
    hypervolume_bound: float | None
    """The most that any front could have. None unless each objective has a proven bound."""
    reference: dict[str, float] = field(repr=False)
    knee: int | None = field(repr=False)
    """The row of the best compromise, unless that is one of the ends."""
    _proof: dict[str, Any] = field(default_factory=dict, repr=False)  # for a comparison

    def to_dict(self) -> dict[str, Any]:
        """The front as `study.json` holds it, with each point's plan."""
        names = "objectives complete hypervolume hypervolume_bound reference knee"
        return super().to_dict() | {name: getattr(self, name) for name in names.split()}

    def _featured(self) -> list[int]:
        """The knee, the ends, and points between them."""
        if not len(self.table):
            return []
        costs = self.table[list(self.objectives)].to_numpy(float) * _signs(self.objectives)
        spread = region.spread_out(costs, len(costs), self.table["proven"].to_numpy(bool))
        return list(dict.fromkeys([*([] if self.knee is None else [self.knee]), *spread]))


@checking_types
def front(
    instance: Source,
    objectives: str | Sequence[str] | None = None,
    method: MethodSource = "auto",
    *,
    points: int | None = None,
    time_limit: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    solver: str | None = None,
    params: Mapping[str, Any] | None = None,
    reference: Sequence[float] | None = None,
    model: ModelSource | None = None,
    progress: bool = False,
    **joining: Unpack[Joining],
) -> Front:
    """Find the trade-off between two or three objectives.

        evplan.front("synthetic-15-zones", ["build_cost", "objective"])

    An objective is `objective`, or a scalar quantity, variable, Expression or Objective by its
    name. It is minimised, unless it has a sense of its own or is written `max:NAME`. The default is
    the model's own Objectives. `method` is `exact`, `nsga2`, or `auto` for both in turn.

    `points` asks for only so many, spread along the front. `time_limit` is 60 seconds by default.
    When it is reached, or on Ctrl-C, the points so far are returned. `reference` is the point up to
    which hypervolume is measured. By default it is a tenth of each range beyond the worst point.
    """
    variant = FrontVariant.of(method)
    parameters = variant.parameters(with_solver(params, solver, variant))
    options = checked_options(
        time_limit=time_limit, evaluations=evaluations, seed=seed, points=points
    )
    data = load_joined(instance, model, joining)
    names = split_list(objectives) if isinstance(objectives, str) else objectives
    found = Objectives(data, names, getattr(parameters, "solver", "highs"))
    if reference is not None and not (
        len(reference) == len(found.names) and np.isfinite(reference).all()
    ):
        raise InputError(f"reference: give a number for each of {listed(found.names)}.")

    run = Run(
        found.problem, Limits(options.time_limit, 0.0, options.evaluations), options.seed, None
    )
    run.solver = parameters.solver if "solver" in parameters.model_fields_set else None
    work = FrontRun(run, found, options.points)
    with (
        blas_threads().limit(limits=1),
        keeping_the_plan(run),
        found.problem.data._blaming_the_file(),
        live_progress(run, partial(_progress, work)) if progress else nullcontext(),
    ):
        if not found.problem.proof.infeasibility_reason():
            FRONT_METHODS[variant.name].find(work, parameters)
        if _is_infeasible(work, variant):
            diagnose(run)
    sources = provenance(data)
    settings = {"instance": sources.name, "method": variant.label, "seed": options.seed}
    settings |= options.model_dump(include={"points", "time_limit", "evaluations"})
    settings |= parameters.model_dump() | (data._copies.settings() if data._copies else {})
    study = _front_of(work, found, variant, parameters.model_dump(), reference)
    return replace(study, parameters=settings, sources=sources.sentences, _inputs=input_files(data))


def _progress(work: FrontRun) -> str:
    known = work.region
    return f"{counted(len(known.points), 'point')}  open boxes {len(known.boxes):,}"


def _is_infeasible(work: FrontRun, variant: Variant) -> bool:
    if len(work.region.points) or not variant.method.uses_model:
        return False
    return not len(work.region.boxes) or bool(work.run.problem.proof.infeasibility_reason())


def _signs(senses: Mapping[str, str]) -> Floats:
    return np.array([1.0 if each == "min" else -1.0 for each in senses.values()])


def _front_of(
    work: FrontRun,
    objectives: Objectives,
    variant: Variant,
    parameters: dict[str, Any],
    given_reference: Sequence[float] | None,
) -> Front:
    run, known, signs, names = work.run, work.region, objectives.signs, objectives.names
    proven = np.array([known.is_proven(each) for each in known.points], bool)
    rows = np.arange(len(proven))
    if (wanted := work.most_points) is not None and len(rows) > wanted:
        is_settled = np.array([each.tobytes() in work.settled for each in known.points])
        rows = np.array(region.spread_out(known.points, wanted, proven | is_settled))
    rows = rows[np.lexsort((signs * known.points[rows]).T[::-1])]
    costs, is_infeasible = known.points[rows], _is_infeasible(work, variant)
    complete = is_infeasible or (not len(known.boxes) and len(rows) == len(known.points))

    reference = np.full(len(names), np.nan)
    if given_reference is not None:
        reference = signs * np.array(given_reference, float)
    elif len(costs):
        reference = region.reference_point(costs)
    volume, most = region.hypervolume(costs, reference), None
    if complete:
        most = volume
    elif len(costs) and (most := known.hypervolume_bound(reference)) is not None:
        most = max(most, volume)

    own = objectives.own
    bound = None if own is None or known.ideal[own] == -np.inf else signs[own] * known.ideal[own]
    columns = _column_names(names)
    table = pd.DataFrame(signs * costs + 0.0, columns=columns).assign(
        proven=pd.array(proven[rows], "boolean")
    )
    table.insert(0, "point", np.arange(1, len(rows) + 1))
    senses = {name: "min" if sign > 0 else "max" for name, sign in zip(columns, signs, strict=True)}
    labels = _labels(work, names)
    study = Front(
        name="pareto",
        title=f"The trade-off between {listed(labels)}",
        findings=[],
        table=table,
        _rows=[known.items[at] for at in rows.tolist()],
        _result_of=partial(result_for, run, run.seconds, bound, variant, parameters),
        status="feasible" if len(rows) else "infeasible" if is_infeasible else "no-plan",
        stopped_by=why_it_ended(run, is_done=complete or work.has_enough),
        seconds=run.seconds,
        evaluations=run.evaluations,
        objectives=senses,
        complete=complete,
        hypervolume=volume,
        hypervolume_bound=most,
        reference=dict(zip(columns, (signs * reference).tolist(), strict=True))
        if len(costs)
        else {},
        knee=region.knee(costs) if len(costs) else None,
        _proof={"region": known, "history": work.history},
        _noun="point",
    )
    findings = [*_findings(study, labels, work), *study.shared_notes(run)]
    draw = partial(draw_front, senses, labels, study.knee) if len(rows) else None
    return replace(study, findings=findings, _draw=draw)


def _column_names(names: list[str]) -> list[str]:
    return [f"{name}_" if name in ("point", "proven") else name for name in names]


def _labels(work: FrontRun, names: list[str]) -> list[str]:
    """The problem's own objective goes by the name that its reports give it."""
    return [work.run.problem.view.objective_name if n == "objective" else label(n) for n in names]


def _findings(study: Front, labels: list[str], work: FrontRun) -> list[str]:
    table, count = study.table, len(study.table)
    if not count:
        return [study.without_a_plan()]
    values = table[list(study.objectives)]

    def point(row: int) -> str:
        amounts = (f"{name} {figure(x)}" for name, x in zip(labels, values.iloc[row], strict=True))
        return f"point {row + 1} ({', '.join(amounts)})"

    if study.complete:
        said = [f"The front has {counted(count, 'point')}, and is proven complete."]
    else:
        proven = int(table["proven"].sum())
        share = {0: "None is", 1: "One is", count: "Each is"}.get(proven, f"{proven:,} are")
        said = [
            f"{counted(count, 'point')} {'was' if count == 1 else 'were'} found. {share} proven to "
            f"be beaten by no plan, and there may be more. {_what_is_missing(study)}".rstrip()
        ]
        said += filter(None, [study.why_cut_short()])
    if count == 1:
        one = "One plan is" if study.complete else "Of the plans found, one is"
        return [*said, f"{one} the best in every objective: {point(0)}."]
    ends = (values.to_numpy() * _signs(study.objectives)).argmin(axis=0).tolist()
    said += [f"The best {name} is at {point(row)}." for name, row in zip(labels, ends, strict=True)]
    if study.knee is not None:
        said.append(f"The knee, where the objectives are best balanced, is {point(study.knee)}.")
    if work.is_continuous:
        said.append("The front has continuous stretches, of which these points are a sample.")
    return said


def _what_is_missing(study: Front) -> str:
    if not (most := study.hypervolume_bound):
        return ""
    return f"At most {percent(1 - study.hypervolume / most)} of the hypervolume is still missing."
