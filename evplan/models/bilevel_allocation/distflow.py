"""Valid cuts for a feeder on which some bus generates, as a cable's charging does.

There a tangent to the power flow need not be valid, so each comes with a proof. In the DistFlow
equations (Baran and Wu, 1989), the flows P and Q and the squared voltages v are linear in the sets
and in the squared currents l. The one nonlinear equation, l = (P^2 + Q^2) / v, has a convex right
side, so every power flow keeps its tangent at the solved plan:

    l >= a P + b Q - c v,   which is   (I - G) l >= g(sets).

A limit is `own(sets) + w l <= bound`. If the solution y of (I - G)' y = w has no negative entry,
then w l >= y g(sets), and putting that in the limit gives a row that no valid plan breaks.
"""

from collections.abc import Iterator

import numpy as np

from evplan.core import Floats
from evplan.models.bilevel_allocation.feeder import Grid, Limit

MOST_BRANCHES = 1500  # as the matrices are dense


def proven_tangents(grid: Grid, sets: Floats, most: int = 5) -> Iterator[Limit]:
    """For one plan, its worst broken limits, in the hour in which each kind is worst."""
    feeder = grid.feeder
    if len(feeder.branches) > MOST_BRANCHES:
        return
    flow = grid.flow(sets[None])
    broken = {
        "min_pu": grid.data.min_pu - flow.voltage_pu,
        **{each.column: each.carried - each.limit for each in feeder.ratings(flow)},
    }
    for column, excesses in broken.items():
        over = np.where(flow.converged, excesses, 0)[..., 0]
        hour = int(over.max(axis=0).argmax())
        if worst := [int(i) for i in np.argsort(-over[:, hour])[:most] if over[i, hour] > 0]:
            equations = _Equations(grid, sets, hour)
            yield from filter(None, (equations.cut(column, i) for i in worst))


class _Equations:
    """One hour. Each quantity is a row over a constant, the sites' sets and the currents l."""

    def __init__(self, grid: Grid, sets: Floats, hour: int) -> None:
        self._grid, feeder, first = grid, grid.feeder, 1 + len(sets)
        feeds, z = feeder.feeds.toarray(), feeder.impedance
        loads = np.column_stack(
            [feeder.base_kva[:, hour], grid.set_kva * grid.share[hour] * grid.at_bus]
        )
        receiving_bus = feeder.tree[feeder.tree[:, 2].argsort(), 0]
        self._sent = np.hstack([feeds @ loads, feeds[:, receiving_bus] * z])
        falls = 2 * (z.conj()[:, None] * self._sent).real
        falls[:, first:] -= np.diag(np.abs(z) ** 2)
        self._v = -(feeder.feeds.T @ falls)
        self._v[:, 0] += feeder.source_pu**2
        sending = self._v[feeder.sending_bus]

        at = np.concatenate([[1], sets, np.zeros(len(z))])
        for _ in range(100):  # any point gives valid rows, and the power flow the deepest
            self._kva, v = self._sent @ at, sending @ at
            at[first:] = np.abs(self._kva) ** 2 / v
        slope = self._kva / v
        tangent = (
            2 * (slope.conj()[:, None] * self._sent).real - np.abs(slope[:, None]) ** 2 * sending
        )
        self._g, self._system = tangent[:, :first], (np.eye(len(z)) - tangent[:, first:]).T

    def cut(self, column: str, i: int) -> Limit | None:
        """The row for one bus's voltage or one branch's rating, if it can be proven."""
        (row, bound), first = self._limit(column, i), self._g.shape[1]
        y = np.linalg.solve(self._system, row[first:])
        if not (y >= -1e-12 * np.abs(y).max()).all():
            return None
        constant, *per_set = row[:first] + y @ self._g
        scale = float(np.abs(per_set).max()) or 1.0
        margin = 1e-7 * max(abs(bound), scale)  # for rounding, and the scorer's own tolerance
        return Limit(np.array(per_set) / scale, float(bound + margin - constant) / scale)

    def _limit(self, column: str, i: int) -> tuple[Floats, float]:
        feeder = self._grid.feeder
        if column == "min_pu":
            return -self._v[i], -(self._grid.data.min_pu**2)
        if column == "max_kw":
            return np.sign(self._kva[i].real) * self._sent[i].real, feeder.branch_limit_kw[i]
        if feeder.by_current[i] and abs(self._kva[i]) <= feeder.branch_limit_kva[i]:
            current = np.arange(self._sent.shape[1]) == self._g.shape[1] + i
            return current * 1.0, feeder.branch_limit_kva[i] ** 2
        along = self._kva[i].conj() / abs(self._kva[i])
        return (along * self._sent[i]).real, feeder.branch_limit_kva[i]
