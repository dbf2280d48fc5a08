"""The joined problem: which variables link its copies, and its scorer and its proof."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from evplan.algebra.components import index_text
from evplan.core import NOISE, Floats, InputError, Plan, Score, as_list
from evplan.core.phrases import listed
from evplan.edits.amending import with_planned
from evplan.edits.joined.apart import solve_apart_alone
from evplan.edits.joined.model import JoinedModel
from evplan.edits.joined.search import JoinedSearch
from evplan.edits.joined.view import JoinedView
from evplan.instances import FreeInstance, Instance
from evplan.instances.copies import Copies, Copy
from evplan.models import Model, Problem, Proof, Scorer

Remake = Callable[[Instance], Problem]

_UNPROVEN_REGRET = (
    "In {} of the scenarios, the own best plan is not proven optimal, so the true regret may be "
    "greater."
)


def joined_problem(instance: Instance, problem_of: Remake, solver: str) -> Problem:
    """The problem of an instance that has scenarios or phases. `problem_of` makes each copy's."""
    copies: Copies = instance._copies
    problems = [_of_copy(row, problem_of) for row in copies.rows]
    linked = copies.linked or _usual_links(problems[0], copies)
    option = "first stage" if copies.kind == "scenario" else "lasting"
    if not set(linked) <= set(problems[0].model.plan_variables):
        problems = [problem_of(with_planned(each, linked, option)) for each in problems]
    if copies.kind == "scenario":
        _ensure_same_indices(problems, linked, copies)
    if len({each.sense for each in problems}) > 1:
        raise InputError(f"{copies.kind}s: some minimise and some maximise, so they have no sum.")
    instance._copies = replace(copies, linked=linked)  # which shares what is found apart
    model = JoinedModel(instance, problems, linked, lambda each: solve_apart_alone(each, solver))
    scorer, proof = JoinedScorer(model), JoinedProof(model)
    notes = [*copies.notes, *_unread_columns(instance, problems), *model.notes_on_links()]
    notes += [
        f"In the {copies.kind} '{row.name}', {note}"
        for row in copies.rows
        for note in row.instance._notes
        if note not in instance._notes
    ]
    reads = problems[0].reads
    reads.extras.update(*(each.reads.extras for each in problems))
    search = JoinedSearch(model, proof, solver)
    return Problem(model, scorer, search, proof, JoinedView(model), solver, reads, notes)


def _of_copy(row: Copy, problem_of: Remake) -> Problem:
    try:
        return problem_of(row.instance)
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None


def _usual_links(problem: Problem, copies: Copies) -> tuple[str, ...]:
    """The model file's `FIRST_STAGE` or `LASTING`, or else the problem's own."""
    name = "first_stage" if copies.kind == "scenario" else "lasting"
    file = problem.data._model
    if file and (given := file.get(name.upper())) is not None:
        names = as_list(given)
        if not (isinstance(names, list | tuple) and names and all(type(n) is str for n in names)):
            raise file.fault(name.upper(), f'{name.upper()} must list variables, as in ["open"].')
        return tuple(names)
    if names := getattr(problem.model, name):
        return tuple(names)
    what = "are the same in every scenario" if copies.kind == "scenario" else "never fall"
    raise InputError(
        f"{name.replace('_', ' ')}: name the variables that {what}, as in "
        f"--{name.replace('_', '-')} {problem.model.plan_variables[0]}."
    )


def _ensure_same_indices(problems: list[Problem], linked: tuple[str, ...], copies: Copies) -> None:
    for name in linked:
        indices = [each.model.space.variables[name] for each in problems]
        for row, own in zip(copies.rows[1:], indices[1:], strict=True):
            in_one = (set(indices[0]) ^ set(own)) - {None}
            if odd := [index for index in (*indices[0], *own) if index in in_one]:
                has, lacks = copies.rows[0].name, row.name
                has, lacks = (lacks, has) if odd[0] in own else (has, lacks)
                raise InputError(
                    f"{row.place}: the scenario '{has}' has {name}[{index_text(odd[0])}], and "
                    f"'{lacks}' has not. A first-stage variable needs the same index in each."
                )


def _unread_columns(instance: Instance, problems: list[Problem]) -> Iterator[str]:
    """A key of the user's own has no schema, so only the model's reads can show a misspelling."""
    file, given = instance._model, instance._given()
    if file and (file.is_an_instance or file.get("cuts") or file.get("PARTS")):
        return  # the first refuses such a key itself, and the others may read it as they solve
    rows = instance._copies.rows
    read = {key for each in problems for key in each.reads.keys}
    read |= {f"extra.{key}" for each in problems for key in each.reads.extras}
    for column in dict.fromkeys(column for row in rows for column in row.overrides):
        key = ".".join(column.split(".")[: 1 + column.startswith("extra.")])
        if key in read or not (isinstance(instance, FreeInstance) or key.startswith("extra.")):
            continue
        fault = f"{instance._copies.kind}s, column '{column}': no model file reads {key}"
        if key not in given or key.startswith("extra."):
            raise InputError(f"{fault}, so it would change nothing.")
        yield f"{fault} by its name, so it may change nothing."


# --------------------------------------------------------------------------------------------------
# Each copy is judged by its own scorer.


class JoinedScorer(Scorer):
    """Adds up the copies' scores, each by the share that it has in the measure of risk."""

    model: JoinedModel

    def __init__(self, model: JoinedModel) -> None:
        super().__init__(model)
        self._scorers = [each.scorer for each in model.problems]
        self.uses_model = self._scorers[0].uses_model

    @property
    def timed_out(self) -> bool:  # type: ignore[override]
        return any(each.timed_out for each in self._scorers)

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self.model.seconds_left = remaining
        for each in self._scorers:
            each.set_deadline(remaining)

    def score(self, plan: Plan) -> Score:
        model = self.model
        violations = list(model.broken_links(model.values_apart(plan)))
        scores = model.scores_apart(plan)
        for name, score in zip(model.names, scores, strict=True):
            for each in score.violations:
                places = filter(None, [f"{model.kind} {name}", each.where])
                violations.append(replace(each, where=", ".join(places)))
        if any(each.objective is None for each in scores):
            return Score(violations=violations)
        objectives = np.array([[each.objective] for each in scores], float)
        shares, terms = model.shares(objectives)[:, 0], defaultdict[str, float](float)
        for share, score in zip(shares.tolist(), scores, strict=True):
            for name, amount in score.terms.items():
                terms[name] += model.sign * model.own_sign * share * amount
        if model.risk.name == "regret":
            terms["own_best"] = -float(shares @ model.references)
        measures = {}
        if model.kind == "scenario":
            measures["mean"] = float(model.weights @ objectives[:, 0])
            measures["worst"] = model.own_sign * float((model.own_sign * objectives).max())
        unavoidable = [each.measures.get("unavoidable_cost") for each in scores]
        if None not in unavoidable and model.risk.name != "regret":
            least = model.combined(np.array(unavoidable, float)[:, None])
            measures["unavoidable_cost"] = float(least[0])
        return Score(float(model.combined(objectives)[0]), dict(terms), measures, violations)

    def assessment(self, plan: Plan) -> dict[str, float]:
        model = self.model
        if model.kind != "scenario" or (own := model.own_bests(plan)) is None:
            return {}
        mean = model.weights @ [each.objective for each in model.scores_apart(plan)]
        foresight = float(model.weights @ own)
        cost = max(model.own_sign * float(mean - foresight), 0.0)
        return {"perfect_foresight": foresight, "cost_of_uncertainty": cost}

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        """What every copy says is said once, and the rest with the copy's name."""
        model, said_by = self.model, defaultdict[str, list[str]](list)
        plans = [None] * len(model.names) if plan is None else model.split(plan)
        scores = [Score()] * len(plans) if plan is None else model.scores_apart(plan)
        for name, problem, own, score in zip(
            model.names, model.problems, plans, scores, strict=True
        ):
            for note in dict.fromkeys(
                [*problem.scorer.notes(own, score.objective), *problem.notes]
            ):
                said_by[note].append(f"'{name}'")
        unproven = sum(not each.is_optimal for each in model.alone or ())
        if model.risk.name == "regret" and unproven:
            said_by[_UNPROVEN_REGRET.format(unproven)] = model.names
        return [
            note if len(names) == len(plans) else f"In {listed(names, 3)}: {note}"
            for note, names in said_by.items()
        ]


# --------------------------------------------------------------------------------------------------
# Without the rows between them, the copies are a relaxation, so their bounds combine into one.


_SLOWER = 5  # times, that the solver is on the joined model than on one problem of the same size
_FIRST_STEP, _PATIENCE, _LEAST_STEP = 1.0, 8, 1e-3
_MOMENTUM = 0.7


class JoinedProof(Proof):
    """Each copy's own cuts, bounds and narrowing, and prices on their first stages."""

    model: JoinedModel

    def __init__(self, model: JoinedModel) -> None:
        super().__init__(model)
        self._proofs = [each.proof for each in model.problems]
        first = self._proofs[0]
        self.presolve, self.slow_imports = first.presolve, first.slow_imports
        self.start_effort, self.least_start = first.start_effort, first.least_start
        self.max_variables_per_second = first.max_variables_per_second // _SLOWER

    @property
    def has_cuts(self) -> bool:
        return any(each.has_cuts for each in self._proofs)

    @property
    def is_relaxation(self) -> bool:
        return any(each.is_relaxation for each in self._proofs)

    def cuts(self, m: Any) -> Iterator[Any]:
        for block, proof in zip(self.model.blocks, self._proofs, strict=True):
            yield from proof.cuts(m.component(block))

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        for each in self._proofs:
            each.set_deadline(remaining)

    def distrust_reason(self) -> str | None:
        return next(filter(None, (each.distrust_reason() for each in self._proofs)), None)

    def quick_bound(self) -> float | None:
        own = self.model.own_bounds()
        return self.model.bound_from(own or [each.quick_bound() for each in self._proofs])

    def narrowed(self, model: JoinedModel, best: float) -> Model:
        """In a plan as good as `best`, a copy is at most the whole gap from its own bound."""
        bounds = self.model.own_bounds()
        if bounds is None or model.risk.name == "cvar" or not model.weights.all():
            return model
        bound = self.model.bound_from(bounds) or 0.0
        room = model.sign * (best - bound) + NOISE * (abs(best) + abs(bound))
        costs = model.own_sign * np.array(bounds) + room / model.weights
        if model.risk.name != "mean":
            costs = model.sign * best + model.references
        parts = zip(self._proofs, model.models, (model.own_sign * costs).tolist(), strict=True)
        return model.with_models([proof.narrowed(own, cutoff) for proof, own, cutoff in parts])

    def bounds(self, best: float) -> Iterator[float]:
        """Dual decomposition (Carøe and Schultz, 1999), by subgradient steps.

        Each scenario pays a price on its first stage. The prices have a mean of 0, so they cancel
        in any plan that is the same in all, and the mean of the priced bounds is still a bound.
        The same holds for the shares that any measure of risk may give the scenarios.
        """
        model, alone = self.model, self.model.alone
        if model.kind != "scenario" or model.linked != model.models[0].first_stage or not alone:
            return
        if any(each.objective is None for each in alone):
            return
        objectives = np.array([[each.objective] for each in alone], float)
        shares = model.shares(objectives)[:, 0] if model.risk.name != "regret" else model.weights
        counted = np.flatnonzero(shares)
        relaxations = [self._proofs[k].priced_relaxation() for k in counted]
        if len(counted) < 2 or not all(relaxations):
            return
        offset = float(shares @ model.references)
        costs = model.own_sign * objectives[counted, 0]
        for bound in _ascent(relaxations, shares[counted], costs, model.sign * best + offset):
            yield model.sign * (bound - offset)


def _ascent(relaxations: list[Any], shares: Floats, costs: Floats, best: float) -> Iterator[float]:
    """Bounds on the least cost. `costs` are the scenarios' own, and `best` is a plan's."""
    prices, heading = np.zeros((len(shares), 1)), np.zeros((len(shares), 1))
    step, highest, idle = _FIRST_STEP, -np.inf, 0
    while step > _LEAST_STEP:
        answers = [each(*given) for each, *given in zip(relaxations, prices, costs, strict=True)]
        own, chosen = (np.array(each) for each in zip(*answers, strict=True))
        yield (bound := float(shares @ own) - NOISE * float(shares @ np.abs(own)))
        highest, idle = max(bound, highest), 0 if bound > highest else idle + 1
        if idle >= _PATIENCE:
            step, idle = step / 2, 0
        heading = chosen - shares @ chosen + _MOMENTUM * heading
        if (length := float(shares @ (heading**2).sum(axis=1))) < 1e-12 or bound >= best:
            return
        change = step * (best - bound) / length * heading
        prices = prices + change
        costs = own + (change * chosen).sum(axis=1) + (best - bound)
