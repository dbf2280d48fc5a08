"""The one type that every method answers with, and the baseline that it is compared with."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, fields
from functools import cache, cached_property, partial
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from evplan.api.verdict import verdict
from evplan.core import (
    NOISE,
    OPTIMAL_GAP,
    InputError,
    Plan,
    Reason,
    Repair,
    Run,
    Score,
    SolverError,
    StrPath,
    Violation,
    write_files,
)
from evplan.core.arguments import checking_types
from evplan.core.phrases import currency_of
from evplan.core.version import __version__
from evplan.edits import problem_for
from evplan.edits.assembly import file_notes
from evplan.instances import Instance
from evplan.models import Problem, View
from evplan.report import cells, label, number, percent, records
from evplan.report.folder import earlier_output, input_files, protect_from_result, table_file
from evplan.solvers import Variant, solver_version
from evplan.tables import notebook_html, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    if scorer.timed_out:  # its score may be worse than the true one, which would flatter the saving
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


_FORMAT = 1
_LIBRARIES = ("pyomo", "highspy", "deap", "numpy", "scipy")


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A plan, its true objective, and how far from the best it can be."""

    problem: str
    method: str
    seed: int
    sense: Literal["min", "max"]
    status: Literal["optimal", "feasible", "infeasible", "no-plan"]
    stopped_by: str
    objective: float | None
    """The scorer's value of the plan. None without a valid plan."""
    bound: float | None
    """No plan is better than this."""
    gap: float | None
    """|objective - bound| / |objective|."""
    seconds: float
    evaluations: int
    plan: dict[str, Any] | None = field(repr=False)
    terms: dict[str, float] = field(repr=False)
    """The objective's parts, which sum to it."""
    measures: dict[str, float] = field(repr=False)
    violations: list[Violation] = field(repr=False)
    repairs: list[Repair] = field(repr=False)
    """What would make an impossible instance possible."""
    notes: list[str] = field(repr=False)
    """Warnings about the input, and the cause of an impossible instance."""
    parameters: dict[str, Any] = field(repr=False)
    limits: dict[str, Any] = field(repr=False)
    """`time_limit`, `gap` and `evaluations`, as they were given."""
    versions: dict[str, str] = field(repr=False)
    instance: Instance = field(repr=False)
    trace: pd.DataFrame = field(repr=False)
    """Seconds, evaluations, objective, bound and gap, at each change and at the end."""
    heuristic_start: bool | None = field(default=None, repr=False)
    """For `exact` and `auto`: whether a heuristic searched within their time. Otherwise None."""
    solver: str | None = field(default=None, repr=False)
    """For `exact` and `auto`: the MILP solver, if one ran. Its version is in `versions`."""

    @cached_property
    def baseline(self) -> Alternative | None:
        """The plain alternative, as the scorer judges it. None without one, or without a plan."""
        return None if self.plan is None else alternative_of(self._problem())

    @property
    def saving(self) -> float | None:
        """How much better the objective is than the baseline's. See also `baseline.valid`."""
        if self.objective is None or self.baseline is None or self.baseline.objective is None:
            return None
        difference = self.baseline.objective - self.objective
        if abs(difference) <= NOISE * abs(self.objective):
            return 0.0
        return difference if self.sense == "min" else -difference

    @property
    def avoidable_gap(self) -> float | None:
        """The gap as a share of the cost that plans can change, which is the harder test.

        None without a gap, or unless the scorer measures an `unavoidable_cost` below the objective.
        """
        fixed = self.measures.get("unavoidable_cost")
        if fixed is None or self.objective is None or self.gap is None or self.objective <= fixed:
            return None
        return self.gap * abs(self.objective) / (self.objective - fixed)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The plan as tables, by name. Empty without a plan."""
        return {} if self.plan is None else self._view.tables(self.plan)

    @checking_types
    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the problem's picture of the plan, on `figure` or on a new pyplot figure."""
        from evplan.report import styled

        if self.plan is None:
            raise InputError(f"There is no plan to draw: the status is {self.status}.")
        return styled(partial(self._view.draw, self.plan), figure)

    def to_dict(self) -> dict[str, Any]:
        """The result as `result.json` holds it."""
        model, other = self.instance._model, self.baseline
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {
            "format": _FORMAT,
            **values,
            **({} if self.avoidable_gap is None else {"avoidable_gap": self.avoidable_gap}),
            "violations": [asdict(each) for each in self.violations],
            "repairs": [asdict(each) for each in self.repairs],
            "model": model and {"file": model.path, "hash": model.fingerprint()},
            "instance": {"name": self.instance._name, "hash": self.instance._fingerprint()},
            **({"joined": copies.settings()} if (copies := self.instance._copies) else {}),
            **({"currency": currency} if (currency := currency_of(self.instance)) else {}),
            **({"baseline": other.to_dict(), "saving": self.saving} if other else {}),
            "trace": records(self.trace),
        }

    @checking_types
    def save(self, folder: StrPath) -> None:
        """Write `result.json`, `plan-*.csv`, `report.html` and, given degrees, `plan.geojson`."""
        from evplan.api.result_page import result_page
        from evplan.report.geojson import geojson

        path, inputs, tables = Path(folder), input_files(self.instance), self.tables
        protect_from_result(self.instance, inputs, path)
        files = {table_file(name): to_csv(table) for name, table in tables.items()}
        if on_a_map := geojson(self.instance, tables):
            files["plan.geojson"] = on_a_map
        files["report.html"] = result_page([[self]])
        files["result.json"] = json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"
        write_files(path, files, stale=earlier_output(path, inputs))

    def __str__(self) -> str:
        return " ".join(verdict(self))

    def _repr_html_(self) -> str:
        from evplan.api.sources import provenance

        row = {
            "status": self.status,
            "objective": number(self.objective),
            "bound": number(self.bound),
            "proven gap": percent(self.gap),
            "seconds": f"{self.seconds:.2f}",
            "evaluations": f"{self.evaluations:,}",
        }
        folded = {
            f"{kind}s": pd.DataFrame({kind: list(amounts), "amount": list(amounts.values())})
            for kind, amounts in (("term", self.terms), ("measure", self.measures))
            if amounts
        }
        return notebook_html(
            f"{self.method} on {provenance(self.instance).name}",
            [*verdict(self), *self.notes],
            pd.DataFrame([row]),
            folded=folded | {f"plan: {name}": table for name, table in self.tables.items()},
            heading=label,
            cells=cells,
        )

    def _problem(self) -> Problem:
        if "_bound_problem" not in vars(self):  # under a model file, it takes a while to make
            vars(self)["_bound_problem"] = problem_for(self.instance, self.solver or "highs")
        return vars(self)["_bound_problem"]

    @cached_property
    def _view(self) -> View:
        view = self._problem().view
        return view if self.plan is None else view.of_plan(self.plan)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


_version = cache(version)  # which searches the disk


def result_of(
    run: Run[Problem], variant: Variant, parameters: dict[str, Any], reason: Reason
) -> Result:
    """The Result of a run that has ended."""
    status: Literal["optimal", "feasible", "infeasible", "no-plan"]
    if run.plan is not None:
        status = "optimal" if run.gap is not None and run.gap <= OPTIMAL_GAP else "feasible"
    elif reason == "infeasible":
        status, run.bound, run.trace = "infeasible", None, []
    else:
        status = "no-plan"
        if run.nearest_broke:
            run.note(f"The nearest plan that was found broke: {', '.join(run.nearest_broke)}.")
    end, instance, limits = run.now(), run.problem.data, run.limits
    trace = pd.DataFrame([vars(point) for point in (*run.trace, end)])
    has_solver = variant.method.uses_model and not run.searched_alone
    solver = (run.solver or parameters["solver"]) if has_solver else None
    parameters = parameters | ({"solver": solver} if solver else {})
    view = run.problem.view if run.plan is None else run.problem.view.of_plan(run.plan)
    result = Result(
        problem=instance.problem,
        method=variant.label,
        heuristic_start=run.searched if variant.method.uses_model else None,
        solver=solver,
        seed=run.seed,
        sense=run.problem.sense,
        status=status,
        stopped_by=reason,
        objective=end.objective,
        bound=end.bound,
        gap=end.gap,
        seconds=end.seconds,
        evaluations=end.evaluations,
        plan=run.plan,
        terms=run.score.terms,
        measures=run.score.measures | (run.problem.scorer.assessment(run.plan) if run.plan else {}),
        violations=run.score.violations,
        repairs=run.repairs,
        notes=[
            *instance._notes,
            *run.notes,
            *run.problem.scorer.notes(run.plan, end.objective),
            *view.caveats,
            *file_notes(run.problem),
        ],
        parameters=parameters,
        limits={key: vars(limits)[key] for key in ("time_limit", "gap", "evaluations")},
        versions={
            "evplan": __version__,
            "python": python_version(),
            **{name: _version(name) for name in _LIBRARIES},
            **({solver: solver_version(solver)} if solver else {}),
        },
        instance=instance,
        trace=trace.astype(dict.fromkeys(("objective", "bound", "gap"), float)),
    )
    vars(result).update(_bound_problem=run.problem, _view=view)
    return result
