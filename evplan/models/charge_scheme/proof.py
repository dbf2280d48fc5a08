"""Bounds for charge-scheme, and the diagnosis of an impossible instance.
The formulation is exact, so there are no cuts.

Under a limit on power or energy, the bound from the model's LP relaxation is nearly exact, but
HiGHS is slow to find a plan that reaches it. With more than 200 orders, evplan therefore first
solves a small model that has only the choices which the LP uses or nearly uses.

With a limit on power, energy or chargers, a day that is too large for the solver still gets a bound
and a plan. The orders are put into at most 480 groups, by arrival and by how empty they are, and an
LP shares each group among the chargers. It keeps the limits only at some moments, and adds those at
which its last plan was fullest. Rounding its shares can still break a limit, so it leaves a margin,
and narrows that again once a plan is valid.

That LP is an approximation, so its value is not used. Its prices are. For any prices on the limits,
the lowest stock is at most the sum of each limit times its price, less the least that each order
would have to pay. That is taken over the true orders, so it is a valid bound.
"""

from collections.abc import Iterator

from evplan.core import Repair, excess
from evplan.models import Proof, RelaxableLimit, Tree
from evplan.models.charge_scheme.coarse_lp import CoarseLp
from evplan.models.charge_scheme.model import ChargeSchemeModel


class _CoarseTree(CoarseLp):
    """A tree with no branches."""

    def __init__(self, model: ChargeSchemeModel) -> None:
        super().__init__(model.station)
        self._model = model

    def narrowed(self, best: float) -> ChargeSchemeModel:
        return self._model


class ChargeSchemeProof(Proof):
    """No plan keeps more in stock, at any moment, than putting every order on the quickest type."""

    max_variables_per_second = 3500

    def __init__(self, model: ChargeSchemeModel) -> None:
        super().__init__(model)
        self._station = station = model.station
        self._quickest = station.all_on(station.full_charge_min.argmin())
        # Presolve makes the running totals integers, and HiGHS cannot be stopped as it rounds them.
        self.presolve = len(station.orders) < 1000
        # Under a limit on power or energy, HiGHS has the bound at once and is slow to find a plan.
        limited = self.data.max_power_kw is not None or self.data.max_energy_kwh is not None
        self.dives = limited and len(station.orders) > 200

    def quick_bound(self) -> float:
        return float(self._quickest.lowest_stock[0] + 1 - self._station.damage.min())

    def tree(self, seed: int, *, run_to_end: bool) -> Tree | None:
        """Without a limit but the stock, the quick bound already has the right lowest stock."""
        has_limits = len(self._station.limits()[1]) > 1 or self.data.max_energy_kwh is not None
        return _CoarseTree(self.model) if has_limits else None

    def bounds(self, best: float) -> Iterator[float]:
        tree = self.tree(0, run_to_end=True)
        while tree and not tree.is_done:
            tree.grow(best)
            yield tree.bound

    def _shortfall(self) -> tuple[int, str]:
        """How many batteries the quickest plan lacks at its worst, and when."""
        stock = self._quickest.stock[0]
        return int(-stock.min()), f"minute {self._station.arrivals[stock.argmin()]:.10g}"

    def infeasibility_reason(self) -> str | None:
        (short, when), given = self._shortfall(), self.data.batteries
        if short > 0:
            needed = f"at least {given + short} are needed, {given} given"
            return f"batteries: {needed}; the peak is at {when}."
        least, limit = self._station.energy_kwh.min(axis=1).sum(), self.data.max_energy_kwh
        if limit is not None and excess(least, limit):
            return f"max_energy_kwh: at least {least:.10g} are needed, {limit:.10g} given."
        return None

    def relaxable_limits(self) -> list[RelaxableLimit]:
        cure = "Raise that count in the chargers table."
        return [
            RelaxableLimit("stock", "stock", "batteries"),
            RelaxableLimit("max_power_kw", "max_power_kw", "max_power_kw"),
            RelaxableLimit("max_energy_kwh", "max_energy_kwh", "max_energy_kwh"),
            RelaxableLimit("charger_count", "charger_count", cure=cure),
        ]

    def quick_repairs(self) -> list[Repair]:
        if [name for name, over in self._quickest.excesses().items() if over.any()] != ["stock"]:
            return []
        (short, when), given = self._shortfall(), self.data.batteries
        return [Repair("stock", when, float(short), 0, True, "batteries", given, given + short)]
