"""The exact method with some plan variables fixed, for `search.solve`. It gives no bound."""

import math
from contextlib import suppress

from evplan.core import OPTIMAL_GAP, Floats, InputError, PlanValues, Run, interruptible
from evplan.core.errors import NoSolver
from evplan.heuristics import Solved
from evplan.models import Problem
from evplan.solvers.cuts import Cuts, EndlessCuts
from evplan.solvers.milp import Milp
from evplan.solvers.strategy import ensure_buildable

_MOST_ROUNDS = 20
_NODES_A_SECOND = 200  # that stand for a time limit, in a run that must not depend on the clock
_EVALUATIONS_A_SOLVE = 100
_INSTEAD = "Use the method memetic, which needs no solver."


class RestrictedSolver:
    """Keeps one model for all of a run's solves, since a cut that one has needed holds in all."""

    def __init__(self, run: Run[Problem]) -> None:
        self._run, problem = run, run.problem
        ensure_buildable(problem, _INSTEAD)
        try:
            with interruptible(run):
                model, scored = problem.model.build(), not problem.scorer.uses_model
                self._cuts = Cuts(model, problem.proof)
                self._milp = Milp(model, scored=scored, solver=problem.solver)
        except NoSolver as why:
            raise InputError(f"{why} {_INSTEAD}") from None
        self._best, self._nodes = Solved(), 0

    def solve(self, fixed: PlanValues, seconds: float, time_limit: float) -> Solved:
        """Solve, score and cut, within the search's `seconds` and the caller's `time_limit`."""
        run, most_nodes = self._run, math.inf
        if run.limits.evaluations is None:
            seconds = min(seconds, time_limit)
        else:
            left = run.limits.evaluations - run.evaluations - _EVALUATIONS_A_SOLVE
            most_nodes = min(_NODES_A_SECOND * time_limit, max(left, 0))
        deadline, is_finished = run.seconds + seconds, False
        self._best, self._nodes = Solved(), 0
        with suppress(EndlessCuts):
            for milp in self._cuts.rounds(self._milp, _MOST_ROUNDS):
                self._milp = milp
                status = self._round(fixed, deadline, most_nodes)
                if status != "cuts":
                    is_finished = status == "finished"
                    break
        run.evaluations += _EVALUATIONS_A_SOLVE + self._nodes
        return self._best._replace(is_finished=is_finished)

    def _round(self, fixed: PlanValues, deadline: float, most_nodes: float) -> str:
        """Says whether the solve has `finished`, was `stopped`, or may need `cuts`."""
        run, milp, earlier = self._run, self._milp, self._nodes

        def count(nodes: int) -> None:
            """The solver tells its nodes only as it asks for a better start, and gets none."""
            self._nodes = earlier + nodes

        outcome = milp.solve(
            seconds=max(deadline - run.seconds, 0.0),
            gap=OPTIMAL_GAP / 2,
            seed=run.seed,
            presolve=run.problem.proof.presolve or bool(fixed),
            start=self._start(fixed),
            partly_fixed=fixed,
            should_stop=lambda: self._nodes > most_nodes or run.stop_reason() is not None,
            better_start=count,
        )
        if outcome.solution is not None:
            self._offer(milp.polished(outcome.solution), fixed)
        if outcome.status != "optimal" or outcome.solution is None:
            return "finished" if outcome.status == "infeasible" else "stopped"
        objective, bound = self._best.objective, outcome.bound
        if objective is not None and bound is not None and not run.beats(bound, objective):
            return "finished"
        milp.load(outcome.solution)
        return "cuts"

    def _start(self, fixed: PlanValues) -> PlanValues | None:
        """The best plan so far, if it has the fixed values."""
        run = self._run
        if run.plan is None:
            return None
        values = run.problem.model.to_values(run.plan)
        pairs = ((values[name].get(i, 0), x) for name in fixed for i, x in fixed[name].items())
        if any(own != wanted for own, wanted in pairs):
            return None
        self._best = Solved(run.plan, run.objective)
        return values

    def _offer(self, solution: Floats, fixed: PlanValues) -> None:
        run, model = self._run, self._run.problem.model
        values = self._milp.read(solution, model.plan_variables)
        for name, given in fixed.items():  # of which the solver never saw any that no row has
            values[name] = {index: x for index, x in (values[name] | given).items() if x}
        plan = model.to_plan(values)
        if plan == self._best.plan:
            return
        score, best = run.offer(plan), self._best.objective
        is_valid = score.valid and score.objective is not None
        if is_valid and (best is None or run.sign * (score.objective or 0.0) < run.sign * best):
            self._best = Solved(plan, score.objective)
