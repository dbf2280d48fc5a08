"""A case to check: an instance, perhaps with rules, all its plans, and how to solve it."""

from dataclasses import dataclass, field

import pyomo.environ as pyo

import evplan
from evplan.edits import problem_for
from evplan.models import Problem
from tests.fuzz.instances import FACTORS, HAIRS, draw_instance, oracle_of
from tests.oracles import over


@dataclass
class Judged:
    """A plan, as the oracle sees it."""

    plan: dict
    objective: float | None
    valid: bool
    values: dict
    """Its quantities and plan variables, by (name, index)."""

    def total(self, terms):
        return sum(weight * self.values.get(key, 0) for key, weight in terms.items())


@dataclass
class Rules:
    """Linear rules and an extra cost. Terms are weights by (name, index)."""

    rows: list = field(default_factory=list)
    """Terms, and the most that they may sum to."""
    cost: dict = field(default_factory=dict)

    def as_function(self):
        def rules(m, data):
            def total(terms):
                return sum(w * getattr(m, name)[index] for (name, index), w in terms.items())

            for i, (terms, most) in enumerate(self.rows):
                m.add_component(f"rule_{i}", pyo.Constraint(expr=total(terms) <= most))
            if self.cost:
                m.extra_cost = total(self.cost)

        return rules


@dataclass
class Case:
    data: dict
    problem: Problem = field(repr=False)
    plans: list[Judged] = field(repr=False)
    rules: Rules | None = None
    options: dict = field(default_factory=dict)
    """The arguments of `evplan.solve`."""

    @property
    def sign(self):
        return 1 if self.problem.sense == "min" else -1

    @property
    def ranked(self):
        """The valid plans, best first."""
        return sorted((p for p in self.plans if p.valid), key=lambda p: self.sign * p.objective)


def _draw_terms(rng, plans, size):
    """Up to three terms, each of which varies between the plans by about `size`."""
    keys = list(dict.fromkeys(key for each in plans for key in each.values))
    name = rng.choice(sorted({name for name, _ in keys}))
    terms = {}
    for _ in range(rng.randint(1, 3)):
        key = rng.choice([key for key in keys if key[0] == name] if rng.randrange(3) else keys)
        largest = max(abs(each.values.get(key, 0)) for each in plans) or 1
        terms[key] = float(f"{rng.choice([1, 1, 0.37, 3, -1, -0.6]) * size / largest:.2g}")
    return terms


def _draw_rules(rng, plans):
    rules, kind = Rules(), rng.choice(["cost", "rows", "both"])
    for _ in range(rng.randint(1, 2) if kind != "cost" else 0):
        terms = _draw_terms(rng, plans, rng.choice([1, 1, 1, 1, *FACTORS]))
        most = rng.choice(plans).total(terms)
        rules.rows.append((terms, most - abs(most) * rng.choice([*HAIRS, 0.1, -0.1, -0.1])))
    if kind != "rows":
        objectives = [each.objective for each in plans]
        spread = max(objectives) - min(objectives) or 1
        rules.cost = _draw_terms(rng, plans, min(spread * rng.choice([1e-3, 0.3, 1, 1, 5]), 1e12))
        if rng.randrange(3) == 2:  # a prohibitive cost, in place of a rule
            banned = _draw_terms(rng, plans, rng.choice([1e6, 1e9, 1e12]))
            rules.cost |= {key: abs(weight) for key, weight in banned.items()}
    return rules


def _draw_options(rng, plans, forms):
    options = {"method": rng.choice(["exact", "exact", "exact", "auto", "auto", "memetic"])}
    if options["method"] == "memetic":
        return options | {"evaluations": 100}
    if forms and options["method"] == "exact":
        options["params"] = {"form": rng.choice(forms)}
    if rng.randrange(3) == 2:
        options["start"] = rng.choice(plans[: rng.choice([3, len(plans)])]).plan
    return options | {"gap": rng.choice([0, 0, 0, 1e-4, 0.005, 0.3])}


def _enumerate(data):
    oracle = oracle_of(data["problem"])
    judge, plans = oracle.judge(data), []
    for plan in oracle.plans(data):
        objective, broken, values = judge(plan)
        plans.append(Judged(plan, objective, not broken, values))
    return plans


def _keeps_rules(case, judged):
    """Within rounding of a limit the scorer may say either, and the proofs must follow it."""
    rows = [(judged.total(terms), most) for terms, most in case.rules.rows]
    if any(over(total, most) for total, most in rows):
        return False
    kept = all(total <= most for total, most in rows)
    return kept or case.problem.scorer.score(judged.plan).valid


def draw_case(rng, problem, with_rules):
    """Raises InputError if evplan refuses the instance or the rules."""
    for _ in range(3):  # or else a third of the cases would be impossible
        data = draw_instance(rng, problem)
        plans = _enumerate(data)
        if any(each.valid for each in plans):
            break
    case = Case(data, problem_for(evplan.load(data)), plans)
    model = case.problem.model
    if with_rules and (valid := case.ranked):
        for each in valid:
            for name, values in model.to_values(each.plan).items():
                each.values |= {(name, index): value for index, value in values.items()}
        case.plans, case.rules = valid, _draw_rules(rng, valid)
        case.problem = problem_for(evplan.load(model.data, model=case.rules.as_function()))
        for each in valid:
            each.objective += case.sign * each.total(case.rules.cost)
            each.valid = _keeps_rules(case, each)
    if starts := case.ranked or case.plans:
        case.options = _draw_options(rng, starts, model.forms)
    return case
