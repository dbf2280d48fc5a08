"""The depot problem again, gaining one part at a time, as the built-in problems are written.

    evplan solve examples/depot --model examples/depot/parts.py

Each step ends by setting PARTS, and the last one counts. Delete everything below any of those
lines, and what is left still solves.
"""

from typing import Annotated

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from evplan.core import Amount, Count, Id, Positive, Score, Strict, Violation, excess
from evplan.instances import Instance
from evplan.models import Encoding, Model, Parts, Proof, Scorer, SearchSpace, View
from evplan.tables import Table

# Step 1: the model. With a schema, a mistake in the input is reported by file, row and field.


class Bus(Strict):
    bus: Id
    kwh: Amount
    """The energy that it needs each night."""


class Depot(Strict):
    depot: Id
    bays: Count
    """The most chargers that fit."""
    charger_cost: Amount
    """The daily cost of one charger."""


class Run(Strict):
    bus: Id
    depot: Id
    km: Amount
    """The empty run from the end of the bus's route to the depot."""


class DepotInstance(Instance):
    problem = "depot"

    buses: Annotated[pd.DataFrame, Table(Bus, key=("bus",))]
    depots: Annotated[pd.DataFrame, Table(Depot, key=("depot",))]
    runs: Annotated[pd.DataFrame, Table(Run, key=("bus", "depot"))]
    charger_kw: Positive
    night_hours: Positive
    cost_per_km: Amount


def build(data):
    depots, km = data.depots.set_index("depot"), data.runs.set_index(["bus", "depot"])["km"]
    m = pyo.ConcreteModel("depot")
    m.buses = pyo.Set(initialize=list(data.buses["bus"]))
    m.depots = pyo.Set(initialize=list(depots.index))

    m.kwh = pyo.Param(m.buses, initialize=dict(data.buses[["bus", "kwh"]].values), doc="a night")
    m.km = pyo.Param(m.buses, m.depots, initialize=km.to_dict(), doc="of the empty run")
    m.bays = pyo.Param(m.depots, initialize=depots["bays"].to_dict(), doc="room for chargers")
    m.price = pyo.Param(m.depots, initialize=depots["charger_cost"].to_dict(), doc="of a charger")
    m.night_kwh = pyo.Param(initialize=data.charger_kw * data.night_hours, doc="from one charger")

    m.sleeps_at = pyo.Var(m.buses, m.depots, within=pyo.Binary)
    m.chargers = pyo.Var(m.depots, within=pyo.Integers, bounds=lambda m, d: (0, m.bays[d]))

    driving = data.cost_per_km * pyo.sum_product(m.km, m.sleeps_at)
    m.daily_cost = pyo.Objective(expr=pyo.sum_product(m.price, m.chargers) + driving)

    @m.Constraint(m.buses)
    def one_depot(m, b):
        """Each bus sleeps at one depot."""
        return sum(m.sleeps_at[b, :]) == 1

    @m.Constraint(m.depots)
    def full_by_morning(m, d):
        """A depot's chargers give what its buses need."""
        return sum(m.kwh[b] * m.sleeps_at[b, d] for b in m.buses) <= m.night_kwh * m.chargers[d]

    return m


class DepotModel(Model):
    schema = DepotInstance
    plan_variables = ("sleeps_at", "chargers")

    def __init__(self, data):
        """The later steps share these arrays."""
        super().__init__(data)
        self.buses, self.depots = list(data.buses["bus"]), list(data.depots["depot"])
        km = data.runs.pivot(index="bus", columns="depot", values="km")
        self.run_cost = data.cost_per_km * km.loc[self.buses, self.depots].to_numpy()
        self.kwh, self.night_kwh = data.buses["kwh"].to_numpy(), data.charger_kw * data.night_hours
        self.bays, self.price = data.depots[["bays", "charger_cost"]].to_numpy().T

    def arrays(self, plan):
        """A plan as `sleeps_at[bus, depot]` and `chargers[depot]`."""
        vector, count = self.space.vector(self.to_values(plan)), len(self.depots)
        return vector[:-count].reshape(-1, count), vector[-count:]


PARTS = Parts(DepotModel)

# Step 2: a scorer. It now judges every plan, and the model only has to bound it from below. So a
# nonlinear cost would go here, with a function cuts(m, data) beside build to close the gap.


class DepotScorer(Scorer):
    def score(self, plan):
        model = self.model
        sleeps_at, chargers = model.arrays(plan)
        terms = {
            "chargers": float(model.price @ chargers),
            "empty_runs": float((model.run_cost * sleeps_at).sum()),
        }
        limits = [
            ("one_depot", model.buses, abs(sleeps_at.sum(1) - 1) + (sleeps_at < 0).sum(1)),
            ("bays", model.depots, excess(chargers, model.bays)),
            (
                "full_by_morning",
                model.depots,
                excess(model.kwh @ sleeps_at, model.night_kwh * chargers),
            ),
        ]
        violations = [
            Violation(name, where, float(amount))
            for name, places, amounts in limits
            for where, amount in zip(places, amounts, strict=True)
            if amount
        ]
        return Score(sum(terms.values()), terms, {"chargers": float(chargers.sum())}, violations)


PARTS = Parts(DepotModel, DepotScorer)

# Step 3: a search. A gene is a bus's depot, and the chargers follow from the genes. A whole
# population is scored in one call, and every heuristic can use it.


class DepotGenes(Encoding):
    integer, batch = True, 1000

    def __init__(self, model, rules):
        self.model = model
        self.low = np.zeros(len(model.buses))
        self.high = self.low + len(model.depots) - 1
        self.use_rules(rules, 1)

    def arrays(self, genomes):
        sleeps_at = genomes[:, :, None] == np.arange(len(self.model.depots))
        return sleeps_at, np.ceil(self.model.kwh @ sleeps_at / self.model.night_kwh - 1e-9)

    def evaluate(self, genomes):
        model, (sleeps_at, chargers) = self.model, self.arrays(genomes)
        cost = chargers @ model.price + (model.run_cost * sleeps_at).sum(axis=(1, 2))
        broken = excess(chargers, model.bays).sum(axis=1)
        if self.rules is None:
            return cost, broken
        values = np.hstack([sleeps_at.reshape(len(genomes), -1), chargers])
        return self.apply_rules(cost, broken, np.indices(values.shape)[1], values)

    def decode(self, genome):
        sleeps_at, chargers = self.arrays(genome[None])
        return self.model.to_plan(self.model.space.values(np.append(sleeps_at, chargers)))

    def encode(self, plan):
        return self.model.arrays(plan)[0].argmax(axis=1).astype(float)


class DepotSearch(SearchSpace):
    def encoding(self, name=None, rules=None):
        return DepotGenes(self.model, rules)


PARTS = Parts(DepotModel, DepotScorer, DepotSearch)

# Step 4: a view, for the tables, the sentence and the figure of the report.


class DepotView(View):
    question = "Where should each bus sleep?"
    objective_name = "daily cost"
    table_names = ("depots",)

    def tables(self, plan):
        sleeps_at, chargers = self.model.arrays(plan)
        buses = [", ".join(self.data.buses["bus"][here > 0]) for here in sleeps_at.T]
        depots = self.data.depots[["depot"]].assign(buses=buses, chargers=chargers.astype(int))
        return {"depots": depots.assign(energy_kwh=self.model.kwh @ sleeps_at)}

    def summary(self, score):
        return f"Install {score.measures['chargers']:.0f} chargers."

    def draw(self, plan, figure):
        figure.set_size_inches(7, 3)
        table, axes = self.tables(plan)["depots"], figure.subplots()
        can_give = table["chargers"] * self.model.night_kwh
        axes.bar(table["depot"], can_give, color="lightgrey", label="the chargers can give")
        axes.bar(table["depot"], table["energy_kwh"], label="the buses need")
        axes.set(title="Energy in a night", ylabel="kWh")
        figure.legend(loc="outside right upper")


PARTS = Parts(DepotModel, DepotScorer, DepotSearch, view=DepotView)

# Step 5: a bound that needs no solver, so that a heuristic's answer has a proven gap too.


class DepotProof(Proof):
    def quick_bound(self):
        model = self.model
        chargers = np.ceil(model.kwh.sum() / model.night_kwh - 1e-9)
        return float(chargers * model.price.min() + model.run_cost.min(axis=1).sum())


PARTS = Parts(DepotModel, DepotScorer, DepotSearch, DepotProof, DepotView)
