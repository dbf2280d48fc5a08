"""`evplan.alternatives`: the next best plans, or unlike ones, and what all of them share."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Unpack

import numpy as np
import pandas as pd
from pydantic import Field

from evplan.algebra.components import index_text
from evplan.api import provenance
from evplan.api.loading import checked_options, load_joined
from evplan.api.solving import blas_threads
from evplan.core import (
    Count,
    InputError,
    Limits,
    ModelSource,
    Run,
    Share,
    Strict,
    as_list,
    keeping_the_plan,
    suggest,
    validated,
)
from evplan.core.arguments import checking_types
from evplan.core.phrases import counted, listed
from evplan.edits import problem_for
from evplan.instances import Source
from evplan.instances.copies import Joining
from evplan.models import Problem
from evplan.models.toolkit.drawing import BLUE, short
from evplan.report import Study, live_progress, records
from evplan.report.folder import input_files
from evplan.report.words import figure
from evplan.solvers import Variant, with_solver
from evplan.solvers.ranking import Candidate, Ranking, distance
from evplan.studies.plans import Plans, result_for, why_it_ended

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 40  # variables


class _Wanted(Strict):
    count: Annotated[Count, Field(ge=1, le=1000)]
    within: Share | None
    """How much worse than the best a plan may be, as a share."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Alternatives(Plans):
    """Several good plans. `table` has a row for each, as `results` has."""

    shared: pd.DataFrame = field(repr=False)
    """The variables that have the same value, other than 0, in every plan."""
    differences: pd.DataFrame = field(repr=False)
    """The other variables, with a column for each plan."""

    def to_dict(self) -> dict[str, Any]:
        """The study as `study.json` holds it."""
        tables = {"shared": records(self.shared), "differences": records(self.differences)}
        return super().to_dict() | tables

    def _tables(self) -> dict[str, pd.DataFrame]:
        return Study._tables(self) | {"shared": self.shared, "differences": self.differences}

    def _shown(self) -> dict[str, pd.DataFrame]:
        more = {"What all of them share": self.shared, "Where they differ": self.differences}
        return {"Results": self.table} | {title: each for title, each in more.items() if len(each)}


@checking_types
def alternatives(
    instance: Source,
    count: int = 5,
    *,
    within: float | None = None,
    variables: str | Sequence[str] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    solver: str | None = None,
    model: ModelSource | None = None,
    progress: bool = False,
    **joining: Unpack[Joining],
) -> Alternatives:
    """Find the best `count` plans in order or, with `within`, plans that are unlike each other.

        evplan.alternatives("synthetic-15-zones", 3, within=0.01, variables="open")

    `within=0.01` allows an objective up to 1% worse than the best plan's. Each plan is then as far
    as can be from the nearest of those before it, in the number of variables that differ.
    `variables` names the plan variables that count, by default all the integer ones. `time_limit`
    is 60 seconds by default. When it is reached, or on Ctrl-C, the plans so far are returned.
    """
    wanted = validated(_Wanted, {"count": count, "within": within}, str)
    options, variant = checked_options(time_limit=time_limit, seed=seed), Variant.of("auto")
    parameters = variant.parameters(with_solver(None, solver, variant))
    problem = problem_for(load_joined(instance, model, joining), parameters.solver)
    names = _plan_variables(problem, as_list(variables))
    variant.method.prepare(problem, parameters)
    run = Run(problem, Limits(options.time_limit), options.seed, None)
    ranking = Ranking(run, names, wanted.count, wanted.within, parameters)
    with (
        blas_threads().limit(limits=1),
        keeping_the_plan(run),
        problem.data._blaming_the_file(),
        live_progress(run, lambda: counted(len(ranking.chosen), "plan"))
        if progress
        else nullcontext(),
    ):
        ranking.find()
    sources, data = provenance(problem.data), problem.data
    settings = {"instance": sources.name, **wanted.model_dump(), "variables": names}
    settings |= {
        "time_limit": options.time_limit,
        "seed": options.seed,
        "solver": parameters.solver,
    }
    study = _study_of(ranking, variant, parameters.model_dump())
    settings |= data._copies.settings() if data._copies else {}
    return replace(study, parameters=settings, sources=sources.sentences, _inputs=input_files(data))


def _plan_variables(problem: Problem, given: Sequence[str] | None) -> list[str]:
    """Under scenarios or phases, a name stands for that variable in each."""
    every = problem.model.plan_variables
    own = {name: name.partition(".")[2] if problem.data._copies else name for name in every}
    for name in given or ():
        if name not in own.values():
            hint = suggest(name, dict.fromkeys(own.values()))
            raise InputError(f"variables: '{name}' is not a plan variable. {hint}")
    return [name for name in every if given is None or own[name] in given]


def _study_of(ranking: Ranking, variant: Variant, parameters: dict[str, Any]) -> Alternatives:
    run, rows = ranking.run, list(zip(ranking.chosen, ranking.proven, strict=False))
    if ranking.within is None:
        rows.sort(key=lambda each: each[0].cost)
    chosen = [each for each, _ in rows]
    costs = np.array([each.cost for each in chosen])
    behind = costs - costs.min(initial=np.inf)
    nearest = (
        min((distance(a.choices, b.choices) for b in chosen if b is not a), default=0)
        for a in chosen
    )
    table = pd.DataFrame(
        {
            "plan": np.arange(1, len(rows) + 1),
            "objective": run.sign * costs + 0.0,
            "worse_by": behind,
            "changes_from_first": [distance(each.choices, chosen[0].choices) for each in chosen],
            "changes_from_nearest": list(nearest),
            "proven": pd.array([proven for _, proven in rows], "boolean"),
        }
    )
    shared, differences = _compared(chosen, run.problem)
    study = Alternatives(
        name="alternatives",
        title="The best plans, in order"
        if ranking.within is None
        else "Good plans that are unlike each other",
        findings=[],
        table=table,
        _rows=[(each.plan, each.score) for each in chosen],
        _result_of=partial(result_for, run, run.seconds, ranking.bound, variant, parameters),
        status="feasible" if rows else "infeasible" if ranking.is_infeasible else "no-plan",
        stopped_by=why_it_ended(run, is_done=len(rows) == ranking.count or ranking.is_exhausted),
        seconds=run.seconds,
        evaluations=run.evaluations,
        shared=shared,
        differences=differences,
        _draw=partial(_draw, differences) if len(differences) else None,
    )
    return replace(study, findings=[*_findings(study, ranking), *study.shared_notes(run)])


def _compared(chosen: list[Candidate], problem: Problem) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values that every plan has, and the variables in which some differ."""
    used = {key for each in chosen for key in each.choices}
    keys = sorted(used, key=problem.model.space.columns.__getitem__)
    names = pd.DataFrame(
        [(name, index_text(index)) for name, index in keys], columns=["variable", "index"]
    )
    values = pd.DataFrame(
        {
            f"plan_{n}": [each.choices.get(key, 0) for key in keys]
            for n, each in enumerate(chosen, 1)
        },
        dtype="int64",
    )
    is_shared = values.nunique(axis="columns") <= 1
    shared = names.assign(value=values.max(axis="columns"))[is_shared]
    return shared.reset_index(drop=True), names.join(values)[~is_shared].reset_index(drop=True)


def _findings(study: Alternatives, ranking: Ranking) -> list[str]:
    table, count, within = study.table, len(study.table), ranking.within
    if not count:
        return [study.without_a_plan()]
    proven, name = int(table["proven"].sum()), ranking.run.problem.view.objective_name
    best, worst = (
        figure(table["objective"][at]) for at in table["worse_by"].agg(["idxmin", "idxmax"])
    )
    said = [f"The {name} goes from {best} to {worst}, over {counted(count, 'plan')}."]
    if within is None and proven == count:
        said.append("It is proven that no other plan is better than the last.")
    elif within is None:
        first = (
            f"Only the first {proven:,} are"
            if proven > 1
            else "Only the first is"
            if proven
            else "None is"
        )
        said.append(f"{first} proven to be in its place, so better plans may be missing.")
    else:
        said.append(
            f"Each is within {100 * within:g}% of the first, and any two differ in at least "
            f"{counted(table['changes_from_nearest'].min(), 'variable')}. A proven one is as far "
            "as a plan can be from the nearest of those before it."
        )
    if count < ranking.count:
        ended = (
            "It is proven that there are no more."
            if ranking.is_exhausted
            else "No more were found."
        )
        said.append(f"{ended} {study.why_cut_short()}".rstrip())
    if count > 1:
        names = listed(list(dict.fromkeys(study.differences["variable"])), 4)
        said.append(
            f"All of them share {counted(len(study.shared), 'choice')}, and they differ in "
            f"{counted(len(study.differences), 'other')}, of {names}."
        )
    return said


def _draw(differences: pd.DataFrame, table: pd.DataFrame, figure: "Figure") -> None:
    """A row for each variable that differs, and a column for each plan, shaded by its value."""
    from matplotlib.colors import LinearSegmentedColormap

    shown = differences.head(_MOST_DRAWN)
    values = shown.filter(like="plan_").to_numpy(float)
    figure.set_size_inches(9, 1.5 + 0.24 * len(shown))
    axes, shades = figure.subplots(), LinearSegmentedColormap.from_list("", ["white", BLUE])
    scaled = np.abs(values) / np.abs(values).max(axis=1, keepdims=True)
    axes.pcolormesh(0.7 * scaled, cmap=shades, vmin=0, vmax=1, edgecolors="#e5e7eb", linewidth=0.5)
    for (row, column), value in np.ndenumerate(values) if len(table) <= 20 else ():
        axes.text(
            column + 0.5, row + 0.5, f"{value:,.0f}" if value else "", ha="center", va="center"
        )
    pairs = zip(shown["variable"], shown["index"], strict=True)
    names = [f"{short(name)}[{short(index)}]" if index else short(name) for name, index in pairs]
    axes.set_yticks(np.arange(len(shown)) + 0.5, names)
    step = len(table) // 20 + 1
    axes.set_xticks(np.arange(0, len(table), step) + 0.5, table["plan"][::step])
    more = (
        f" (the first {len(shown)} of {len(differences):,})"
        if len(shown) < len(differences)
        else ""
    )
    axes.set(title=f"Where the plans differ{more}", xlabel="plan")
    axes.invert_yaxis()
