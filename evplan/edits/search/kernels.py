"""Compiled: simulated annealing on a Network. Importing this module imports numba.

The code walks arrays, so it is compiled once and serves every model. A broken row has a cost, which
rises while the row stays broken, so a run can pass through invalid plans and still come back.
"""

import math

import numba
import numpy as np

from evplan.core import Floats, Ints
from evplan.edits.search import moves, network, propagation
from evplan.edits.search.moves import close_if_idle, follow_up, has_moves, make_move, place_choice
from evplan.edits.search.network import BROKEN, NODE, NONE, OPENERS, STATE, TERM, USE, Network
from evplan.edits.search.propagation import (
    OPTIONS,
    begin_move,
    called,
    clear_queues,
    enqueue,
    excess,
    inlined,
    keep_move,
    put,
    recompute,
    settle,
    undo_move,
)
from evplan.models.toolkit.compiling import compiled

_COOLING = 0.1  # over one run
_EPOCHS = 500  # changes of the rows' costs in one run
_LEAST_EPOCH = 10_000  # the work between two such changes
_DEARER, _LEVEL_UP, _LEVEL_DOWN = 1.1, 1.01, 0.97
_TOLERATED = 0.3  # of the time, a row may be broken at first
_FAVOURED, _SHUNNED = 5, 11  # times more work, and less, than the other kinds of move
_RESTART_WORK = 200  # for each term
_STRICT_FROM = 0.85  # of a run

_KINDS = float, NODE, USE, TERM, np.int64, np.int64, STATE
_NETWORK = numba.typeof(Network(*(np.zeros(1, kind) for kind in _KINDS)))
_INT, _FLOAT = numba.int64, numba.float64
_CALLEES = moves, network, propagation
_TO_PLACE = (
    _NETWORK,
    _INT[::1],
    _FLOAT[:, ::1],
    _INT[::1],
    _INT[:, ::1],
    _FLOAT[:, ::1],
    _FLOAT[::1],
)
_TO_ANNEAL = _NETWORK, _INT, _INT, _INT, _FLOAT, _FLOAT, _FLOAT[::1], _FLOAT[::1], _FLOAT[:, ::1]


@called
def _reweigh(net: Network, tolerated: float) -> None:
    """List the broken rows, and steer each row's cost so that it is broken for a `tolerated` share
    of the time. One that never is, as a closed site's, sinks no lower than a common `level`."""
    state = net.state[0]
    listed, cheaper = state.first_start[BROKEN], _DEARER ** (-tolerated / (1 - tolerated))
    if state.broken == 0:
        cheaper = min(cheaper, _LEVEL_DOWN)
    state.level = min(max(state.level * (_LEVEL_UP if state.broken else _LEVEL_DOWN), 1e-6), 1e6)
    for at in range(state.first_row, state.objective):
        row = net.nodes[at]
        if excess(row, net.values[at]) > 0:
            row.cost = min(row.cost * _DEARER, 1e9 * row.first_cost)
            net.starts[listed], listed = at, listed + 1
        else:
            row.cost = max(row.cost * cheaper, row.first_cost * (1.0 if row.firm else state.level))
    state.last_start[BROKEN] = listed
    state.work += 2 * (state.objective - state.first_row)


@called
def _restart(net: Network) -> None:
    """Compute every node from the variables, and repair the firm rows.

    Where balances form a chain, such as a stock from hour to hour, each repair changes all of them.
    So once the repairs have had their share of work, the rest leave the computing to the end.
    """
    state, values = net.state[0], net.values
    recompute(net)
    enough = state.work + _RESTART_WORK * len(net.terms)
    rows = state.objective - state.first_row
    offset = int(np.random.random() * rows)
    for k in range(rows + (rows > 0)):  # first the last, which may ask for enough capacity
        at = state.first_row + (offset + k) % rows if k else state.objective - 1
        if net.nodes[at].firm and excess(net.nodes[at], values[at]) > 0:
            begin_move(net)
            enqueue(net, at)
            follow_up(net, 0)
            state.defers_computing = state.work > enough
    if state.defers_computing:
        state.defers_computing = False
        recompute(net)
    state.broken, state.last_start[BROKEN] = 0, state.first_start[BROKEN]
    for at in range(len(net.nodes)):
        state.broken += excess(net.nodes[at], values[at]) > 0


@inlined
def _next_kind(net: Network, is_kick: bool) -> int:
    """Mostly, the kind of move that has had the least work. NONE if nothing can move."""
    state, found = net.state[0], NONE
    if is_kick and has_moves(net, OPENERS):
        return OPENERS
    if state.broken > 0 and has_moves(net, BROKEN) and np.random.random() < 0.2:
        return BROKEN
    for kind in range(BROKEN):
        if has_moves(net, kind) and (found == NONE or state.spent[kind] < state.spent[found]):
            found = kind
    return found


@inlined
def _try_move(net: Network, kind: int, allowed: float, rises: Floats) -> int:
    """Make a move, and keep it if its rise is `allowed`. Returns the work that it took."""
    state, before = net.state[0], net.state[0].work
    rise = make_move(net, kind, allowed)
    if 1e-9 * abs(net.values[state.objective]) < rise < np.inf:
        rises[kind, state.move % rises.shape[1]] = rise
    if rise <= allowed:
        keep_move(net)
    else:
        undo_move(net)
    return state.work - before


@compiled(_TO_ANNEAL, callees=_CALLEES, nogil=True, **OPTIONS)
def anneal(
    net: Network, seed: int, kicks: int, work: int, relaxed: float, burn_in: float,
    temperatures: Floats, best: Floats, rises: Floats,
) -> float:  # fmt: skip
    """From the variables in `net.values`, force some `kicks`, and then anneal for so much work.

    For a first share of it that is `relaxed`, the rows' costs stay as they are. In the first share
    `burn_in`, no plan counts as found. Each kind of move has its own first temperature, and its row
    of `rises` gets what some of its uphill moves would have cost. A run that has seen no valid plan
    goes on for up to as long again.

    Returns the least cost of a valid plan, whose nodes are left in `best`, or else infinity.
    """
    np.random.seed(seed)
    state, least, began = net.state[0], np.inf, net.state[0].work
    _restart(net)
    due, done, cooled = state.work, 0.0, 1.0
    epoch = max(work // _EPOCHS, _LEAST_EPOCH, 10 * (state.objective - state.first_row))
    while True:
        kind = _next_kind(net, kicks > 0)
        if kicks <= 0 or kind == NONE:
            if state.broken == 0 and done >= burn_in and net.values[state.objective] < least:
                least, state.work = net.values[state.objective], state.work + state.first_row // 8
                for at in range(state.first_row):
                    best[at] = net.values[at]
            is_over = state.work - began >= (work if least < np.inf else 2 * work)
            if kind == NONE or is_over or state.stop:
                return least
        if state.work >= due:
            done = min((state.work - began) / (work + 1), 1)
            due, cooled = state.work + (epoch if done < 1 else epoch // 3), _COOLING**done
            if done >= relaxed:
                _reweigh(net, _TOLERATED * max(_STRICT_FROM - done, 0.0) / (1 - relaxed))
        allowed = -cooled * temperatures[kind] * math.log(1 - np.random.random())
        spent = _try_move(net, kind, state.firm_cost / 2 if kicks > 0 else allowed, rises)
        # Sites are best chosen while capacities are cheap to break, and then left alone.
        if kind == OPENERS and done < relaxed:
            state.spent[kind] += spent / _FAVOURED
        else:
            state.spent[kind] += spent * (_SHUNNED if kind == OPENERS and state.broken else 1)
        kicks -= 1


@inlined
def _violation(net: Network) -> float:
    """The rows' excesses, in units of a typical coefficient, plus 1 for each missing value."""
    state, total = net.state[0], 0.0
    for at in range(state.first_row, state.objective):
        total += excess(net.nodes[at], net.values[at]) * net.nodes[at].per_unit
    for at in net.starts[state.first_partial :]:
        total += excess(net.nodes[at], net.values[at])
    return total


@compiled(_TO_PLACE, callees=_CALLEES, **OPTIONS)
def place(
    net: Network, columns: Ints, given: Floats, choices: Ints, starts: Ints,
    found: Floats, last: Floats,
) -> None:  # fmt: skip
    """Score each plan as one move from the empty plan in `net.values`. See `Annealer.placed`."""
    state, values = net.state[0], net.values
    recompute(net)
    for plan in range(len(given)):
        begin_move(net)
        for k in range(len(columns)):
            if given[plan, k] != values[columns[k]] and net.nodes[columns[k]].opener == NONE:
                put(net, columns[k], given[plan, k])
        for k in range(len(columns)):
            opener = net.nodes[columns[k]].opener
            if given[plan, k] != 0 and opener != NONE and values[opener] > 0:
                put(net, columns[k], given[plan, k])
        for k in range(len(choices)):
            place_choice(net, choices[k], starts[plan, k])
        for column in columns:
            close_if_idle(net, column)
        settle(net)
        clear_queues(net)
        found[0, plan], found[1, plan] = values[state.objective], _violation(net)
        for at in range(state.first_row if plan == len(given) - 1 else 0):
            last[at] = values[at]
        undo_move(net)
