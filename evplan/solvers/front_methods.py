"""The methods that find a front: `exact`, `nsga2`, and `auto`, which takes turns at both."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evplan.core import InputError, SolverError, Strict
from evplan.core.errors import NoSolver
from evplan.heuristics import run_search
from evplan.heuristics.nondominated_sorting import FrontGenes, Nsga2Parameters, nsga2
from evplan.models import Encoding, Problem, Rules, SearchSpace
from evplan.solvers.bounding import is_too_large
from evplan.solvers.epsilon import EpsilonConstraints, FrontRun
from evplan.solvers.methods import solve_aside
from evplan.solvers.region import spread_out
from evplan.solvers.strategy import ExactParameters, auto_searches, ensure_buildable
from evplan.solvers.warm_start import load_search

_SOLVER_ALONE = 2.0  # seconds, in which most small fronts are complete
_TURN = 0.1  # of the time limit
_SEARCH_AGAIN = 0.25  # of the solves that time out, above which the search has more turns
_FOR_SCORING, _USUAL_POINTS = 0.3, 300  # the most of a turn that is kept for the scorer, and why
_GRACE = 1.0  # seconds


class FrontParameters(Strict):
    """The parameters of `exact` and `auto`, for a front."""

    solver: str = "highs"
    """The MILP solver, such as highs, scip, gurobi or cbc."""


def exact(front: FrontRun, _: FrontParameters) -> None:
    """Epsilon constraints alone."""
    ensure_buildable(front.run.problem, "Use the method auto or nsga2, which search instead.")
    try:
        EpsilonConstraints(front).work(front.run.remaining)
    except NoSolver as why:
        raise InputError(f"{why} Use the method auto or nsga2.") from None


def search(front: FrontRun, parameters: Nsga2Parameters) -> None:
    """`nsga2` alone. It makes one run of its paper's length, unless it is given a budget."""
    _Searches(front, parameters).work(front.run.remaining, to_the_end=front.run.limits.spend)


def auto(front: FrontRun, parameters: FrontParameters) -> None:
    """The search supplies plans, and the solver proves them or finds better ones."""
    run, turn = front.run, _TURN * front.run.limits.seconds
    searches, solver = _Searches(front, Nsga2Parameters()), EpsilonConstraints(front)
    _start_from_the_best_plan(front, ExactParameters.naming(parameters.solver), turn)
    if is_too_large(run):
        run.note("The model is too large for the time limit, so nsga2 searched.")
        return searches.work(run.remaining)
    try:
        solver.work(min(_SOLVER_ALONE, turn))
        while not (solver.is_done or run.stop_reason()):
            is_slow = solver.timeouts > _SEARCH_AGAIN * solver.solves
            if (is_slow or not front.most_points) and searches.are_possible:
                searches.work(2 * turn if is_slow else min(turn, run.seconds) / 4)
            solver.tuning.has_good_start = not (is_slow or front.most_points)
            solver.work(turn if is_slow else min(turn, run.seconds))
    except (NoSolver, SolverError) as why:
        run.note(f"{why} So nsga2 searched, and its points are not proven.")
        searches.work(run.remaining)


def _start_from_the_best_plan(front: FrontRun, parameters: ExactParameters, seconds: float) -> None:
    """On a large problem, its own search and bounds give one end of the front far sooner."""
    run, own = front.run, front.objectives.own
    if own is None or not auto_searches(run.problem, parameters) or run.problem.search.is_derived:
        return
    with run.off_the_clock():
        load_search(run.problem, local=True)
    run.phase = "finding the best plan"
    with run.aside(run.problem, seconds) as side:
        solve_aside(side, parameters)
    side.take_spare()
    if side.plan is not None:
        front.offer(side.plan)
    count = len(front.objectives.names)
    front.learn(np.eye(count)[own], np.full(count, np.inf), side.bound and side.sign * side.bound)


class _Searches:
    """Turns of `nsga2`. Each begins with the front so far, and ends by offering its own."""

    def __init__(self, front: FrontRun, parameters: Nsga2Parameters) -> None:
        self._front, self._parameters = front, parameters
        self._offered: set[bytes] = set()

    def work(self, seconds: float, *, to_the_end: bool = True) -> None:
        """Unless it is to go on `to_the_end` of its time, it stops after its generations."""
        front, run = self._front, self._front.run
        with run.off_the_clock():
            load_search(run.problem, local=False)
        run.phase, deadline = "searching", run.seconds + seconds
        genes, parameters = self._genes, self._parameters
        genes.now = lambda: (run.seconds, run.evaluations)
        if known := [genes.encode(each.plan) for each in front.region.items]:
            genes.evaluate(np.array(known))
        if not to_the_end:
            parameters = Nsga2Parameters(**parameters.model_dump())
        seconds = deadline - run.seconds
        seconds -= min(_FOR_SCORING * seconds, _USUAL_POINTS * self._scoring_seconds)
        with run.aside(replace(run.problem, search=_Only(run.problem, genes)), seconds) as side:
            side.evaluations, most = run.evaluations, run.limits.evaluations
            genes.now = lambda: (run.seconds, side.evaluations)
            run_search(side, nsga2, parameters, evaluations=most, seconds=seconds, spend=False)
        run.evaluations, run.nearest_broke = side.evaluations, side.nearest_broke
        run.phase = "scoring the front"
        self._offer_until(min(deadline, run.seconds) if run.interrupted else deadline)

    @cached_property
    def are_possible(self) -> bool:
        """False if the model has no genes, as where a variable has no bounds."""
        try:
            return self._genes is not None
        except InputError:
            return False

    @cached_property
    def _genes(self) -> FrontGenes:
        objectives: Any = self._front.objectives
        own, costs_of = objectives.encoding(self._parameters.encoding)
        return FrontGenes(own, costs_of, self._front.run.sign, len(objectives.names))

    @cached_property
    def _scoring_seconds(self) -> float:
        run, genes = self._front.run, self._genes
        genome, began = genes.sample(np.random.default_rng(0), 1)[0], run.seconds
        self._front.objectives.score(genes.decode(genome))
        return 2 * (run.seconds - began)  # as a valid plan takes longer

    def _offer_until(self, deadline: float) -> None:
        """Offer the plans that none has beaten, in an order that leaves no long stretch out."""
        genes, front, run = self._genes, self._front, self._front.run
        if not (count := len(genes.costs)):
            return
        for row in spread_out(genes.costs, count, np.ones(count, bool)):
            if (key := genes.genomes[row].tobytes()) not in self._offered:
                self._offered.add(key)
                front.offer(genes.decode(genes.genomes[row]), genes.found_at[row])
            if run.seconds > deadline + _GRACE and run.limits.evaluations is None:
                return


class _Only(SearchSpace):
    def __init__(self, problem: Problem, genes: Encoding) -> None:
        super().__init__(problem.model)
        self._genes, self.encodings = genes, problem.search.encodings

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return self._genes


class FrontMethod(NamedTuple):
    """A way to find a front, and the class of its parameters."""

    find: Callable[[FrontRun, Any], None]
    parameters: type[Strict]
    summary: str
    uses_model: bool = True


FRONT_METHODS = {
    "auto": FrontMethod(auto, FrontParameters, "nsga2 and exact in turn (the default)"),
    "exact": FrontMethod(exact, FrontParameters, "Augmented epsilon constraints, to a proof"),
    "nsga2": FrontMethod(search, Nsga2Parameters, "NSGA-II (Deb 2002)", uses_model=False),
}
