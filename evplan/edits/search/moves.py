"""Compiled: the moves on a Network, which are the same for every model.

A move changes one variable, or a few, and then repairs the rows that this has broken by changing
others. That one rule gives a swap in p of n, an ejection chain through capacities, a transfer along
an equality, and the reassignment after a site has closed.
"""

import math
from typing import Any

import numpy as np

from evplan.edits.search.network import (
    BROKEN,
    CHOICES,
    CONTINUOUS,
    NONE,
    OPENERS,
    ROW,
    SUM,
    VARIABLE,
    Network,
)
from evplan.edits.search.propagation import (
    HUGE,
    begin_move,
    called,
    clear_queues,
    dequeue,
    enqueue,
    excess,
    inlined,
    propagate,
    put,
    rise_in_cost,
    rise_of_move,
    settle,
    within,
)

_MOST_CANDIDATES, _MOST_PROBES = 24, 4  # that are weighed for one repair
_MOST_REPAIRS = 24  # in one move, besides those of firm rows
_MOST_MISSES = 24  # in a row, among the customers that a new site tries to attract


@called
def make_move(net: Network, kind: int, allowed: float) -> float:
    """Make a move of this kind, and return its rise. One far beyond `allowed` may be given up."""
    begin_move(net)
    ejections = int(-1.5 * math.log(1 - np.random.random()) + 0.5)
    if kind == OPENERS:
        if not _open_or_close(net, ejections, allowed):
            propagate(net)
            clear_queues(net)
            return np.inf
        ejections = 0
    elif kind == CHOICES:
        _shift_or_swap(net, _any_start(net, kind))
    elif kind == BROKEN:
        row = _any_start(net, kind)
        if excess(net.nodes[row], net.values[row]) > 0:
            repair(net, row, 0.5)
    elif kind == CONTINUOUS and np.random.random() < 0.5:
        _refill(net, _any_start(net, kind))
    else:
        _nudge(net, _any_start(net, kind))
    follow_up(net, ejections)
    return rise_of_move(net)


@inlined
def has_moves(net: Network, kind: int) -> bool:
    return net.state[0].last_start[kind] > net.state[0].first_start[kind]


@inlined
def _any_start(net: Network, kind: int) -> int:
    first, last = net.state[0].first_start[kind], net.state[0].last_start[kind]
    return net.starts[first + int(np.random.random() * (last - first))]


@called
def _nudge(net: Network, at: int) -> None:
    """Move a variable to a bound, or by a step of any size."""
    node, here, draw = net.nodes[at], net.values[at], np.random.random()
    width = min(node.high - node.low, 1e3 * (1 + abs(here)))
    if width > 1e2 * (1 + abs(here)) and draw < 0.9:
        width = 1 + abs(here)
    step = width if draw < 0.3 else width * 10 ** (-3 * np.random.random())
    step = np.ceil(step) if node.whole else step
    rises = here <= node.low or (here < node.high and np.random.random() < 0.5)
    change(net, at, within(node, here + step if rises else here - step))


@called
def _refill(net: Network, at: int) -> None:
    """Empty an equality in which a variable stands, and begin to fill it again with that one."""
    node, values = net.nodes[at], net.values
    for use in net.uses[node.first_use : node.last_use]:
        row = net.nodes[use.node]
        if row.kind == ROW and row.low == row.high and row.owner == NONE:
            for term in net.terms[row.first_term : row.last_term]:
                is_alike = term.weight * use.weight > 0 and values[term.node] > 0
                if is_alike and _step_towards(net, term.node, -HUGE) < 0:
                    change(net, term.node, max(net.nodes[term.node].low, 0.0))
            net.state[0].refilling = net.state[0].move
            change(net, at, within(node, values[at] + (row.low - values[use.node]) / use.weight))
            return
    _nudge(net, at)


# --------------------------------------------------------------------------------------------------
# Choices, and the sites that open their options.


@called
def _other_option(net: Network, at: int, closed: bool) -> int:
    """An option that a choice has not taken: likely a cheap one, and `closed` or not as asked."""
    row, option = net.nodes[at], NONE
    for _ in range(8):
        draw = np.random.random() ** 3 if row.by_cost else np.random.random()
        term = net.terms[row.first_term + int(draw * (row.last_term - row.first_term))]
        net.state[0].work += 4
        if net.values[term.node] == 0:
            option = term.node
            if (net.values[term.opener] == 0) == closed:
                break
    return option if option != NONE and net.nodes[option].high == 1 else NONE


@inlined
def _taken_option(net: Network, at: int) -> int:
    row = net.nodes[at]
    if row.taken != NONE and net.values[row.taken] > 0:
        return row.taken
    for k in range(row.first_term, row.last_term):
        if net.values[net.terms[k].node] > 0:
            net.state[0].work += k - row.first_term
            row.taken = net.terms[k].node
            return row.taken
    return NONE


@called
def _shift_or_swap(net: Network, choice: int) -> None:
    """Give a choice another option. One that has its place may take the place that it leaves."""
    option, taken = _other_option(net, choice, False), _taken_option(net, choice)
    if option == NONE or (taken != NONE and net.nodes[taken].low > 0):
        return
    place = net.nodes[option].place
    if taken != NONE:
        change(net, taken, 0.0)
        if place != NONE and (net.nodes[place].is_choice or np.random.random() < 0.5):
            _send_one(net, place, net.nodes[taken].place)
    change(net, option, 1.0)


@called
def _send_one(net: Network, source: int, target: int) -> None:
    """Take any option at one place, and exchange it for its choice's option at another."""
    node, state = net.nodes[source], net.state[0]
    count = node.last_term - node.first_term
    offset = int(np.random.random() * count)
    for k in range(offset, offset + count):
        taken = _term_at(net, node, k).node
        state.work += 1
        if net.values[taken] > 0 and net.nodes[taken].choice != NONE and net.nodes[taken].low == 0:
            choice = net.nodes[net.nodes[taken].choice]
            for term in net.terms[choice.first_term : choice.last_term]:
                state.work += 1
                if term.place == target and _step_towards(net, term.node, 1.0) > 0:
                    change(net, taken, 0.0)
                    change(net, term.node, 1.0)
                    break
            return


@called
def _change_sites(net: Network) -> None:
    """Open a site, close one, or replace one or two by another that suits one of their customers.

    If that leaves too little capacity, another opens. Nothing is reassigned yet.
    """
    site, state, values = _any_start(net, OPENERS), net.state[0], net.values
    if has_moves(net, CHOICES) and np.random.random() < 0.8:
        choice = _any_start(net, CHOICES)
        option = _other_option(net, choice, True)
        if option != NONE and is_closed(net, option):
            site = net.nodes[option].opener
            for _ in range(1 + (np.random.random() < 0.3)):
                taken = _taken_option(net, choice)
                if taken != NONE and net.nodes[taken].opener != NONE:
                    put(net, net.nodes[taken].opener, 0.0)
                choice = _any_start(net, CHOICES)
    put(net, site, 1 - values[site])
    if state.enough != NONE and excess(net.nodes[state.enough], values[state.enough]) > 0:
        repair(net, state.enough, 0.3)


@called
def place_choice(net: Network, choice: int, start: int) -> None:
    """Take the first option from `start` that is open and fits, or else the least bad one."""
    row, values = net.nodes[choice], net.values
    best, least = NONE, np.inf
    for position in range(start, start + row.last_term - row.first_term):
        term = _term_at(net, row, position)
        if values[term.opener] == 0 and best != NONE:
            continue
        node, over = net.nodes[term.node], HUGE * (values[term.opener] == 0)
        for use in net.uses[node.first_use : node.last_use]:
            user, value = net.nodes[use.node], values[use.node]
            if user.kind == ROW and user.owner == NONE:
                over += max(excess(user, value + use.weight) - excess(user, value), 0.0)
        if over < least and node.low < node.high:
            best, least = term.node, over
        if least == 0:
            break
    if best != NONE:
        change(net, best, 1.0)


@called
def close_if_idle(net: Network, site: int) -> None:
    """Close a site that nothing uses, if that saves its cost and breaks no row."""
    node = net.nodes[site]
    if not node.is_opener or net.values[site] == 0 or node.cost <= 0:
        return
    for term in net.terms[node.first_term : node.last_term]:
        if net.values[term.node] != 0:
            return
    if _linear_estimate(net, site, -1.0, NONE) <= -node.cost:
        put(net, site, 0.0)


@called
def _open_or_close(net: Network, ejections: int, allowed: float) -> bool:
    """Change some sites, and reassign. False if the sites alone cost far more than is `allowed`."""
    state, values, has_choices = net.state[0], net.values, has_moves(net, CHOICES)
    _change_sites(net)
    for_sites = rise_in_cost(net)
    if has_choices and for_sites > allowed - state.gain * math.log(1 - np.random.random()):
        return False
    for at in net.changed[: state.changed]:
        if net.nodes[at].is_opener and values[at] == 0:
            change(net, at, 0.0)
    follow_up(net, 0 if has_choices else ejections)
    for at in net.changed[: state.changed]:
        if net.nodes[at].is_opener and net.nodes[at].before < values[at]:
            _attract(net, at)
    gain = for_sites - rise_in_cost(net)
    if gain > 0:
        state.gain += 0.05 * (gain - state.gain)
    return True


@called
def _attract(net: Network, opener: int) -> None:
    """Bring to a new site whatever gains by it and fits, the cheapest first."""
    node, misses = net.nodes[opener], 0
    for term in net.terms[node.first_term : node.last_term]:
        option = net.nodes[term.node]
        if option.choice == NONE or net.values[term.node] > 0:
            continue
        misses, net.state[0].work = misses + 1, net.state[0].work + 8
        if misses > _MOST_MISSES:
            return
        taken = _taken_option(net, option.choice)
        if taken != NONE and net.nodes[taken].low == 0:
            gain = -estimate(net, taken, -1.0, option.choice)
            if gain > option.cost and gain > estimate(net, term.node, 1.0, option.choice):
                change(net, taken, 0.0)
                change(net, term.node, 1.0)
                misses = 0


# --------------------------------------------------------------------------------------------------
# Repairs.


@called
def follow_up(net: Network, ejections: int) -> None:
    """Repair the choices and equalities that this move has broken, and so many other rows."""
    repairs = 0
    while True:
        if net.state[0].head[ROW] == NONE:
            settle(net)
        at = dequeue(net, ROW)
        if at == NONE:
            return
        row = net.nodes[at]
        if row.firm:
            if excess(row, net.values[at]) > 0:
                repair(net, at, 0.0)
        elif repairs < _MOST_REPAIRS and (ejections > 0 or row.low == row.high):
            # A row that its owner could keep, at a price, is sometimes repaired instead.
            if not row.price or np.random.random() < 0.5:
                settle(net)
            if excess(row, net.values[at]) > 0:
                repairs += 1
                ejections -= row.low != row.high
                repair(net, at, 0.2)


@called
def repair(net: Network, at: int, randomness: float) -> None:
    """Change one variable of a broken row: any that must leave, or else the best that is seen.

    With the chance `randomness`, it is the first that can help.
    """
    row, state, values = net.nodes[at], net.state[0], net.values
    lack, count = within(row, values[at]) - values[at], row.last_term - row.first_term
    offset = 0 if row.by_cost else int(np.random.random() * count)
    takes_first = randomness > 0 and np.random.random() < randomness
    best, best_step, least, weighed = NONE, 0.0, np.inf, 0
    for position in range(offset, offset + count):
        term, state.work = _term_at(net, row, position), state.work + 1
        is_stuck = row.binary and (values[term.node] > 0) == (lack * term.weight > 0)
        is_needless = row.is_choice and best != NONE and values[term.opener] == 0
        if not term.weight or is_stuck or is_needless:
            continue
        node, step = net.nodes[term.node], _step_towards(net, term.node, lack / term.weight)
        state.work += 5
        if step == 0:
            continue
        if takes_first or (row.whole and step < 0):
            best, best_step = term.node, step
            break
        if row.is_choice and least <= node.cost * step - row.cost * abs(term.weight):
            break  # the best breaks nothing else, and the rest are no cheaper
        cost, weighed = estimate(net, term.node, step, NONE), weighed + 1
        if cost < least:
            best, best_step, least = term.node, step, cost
        is_unordered = row.is_choice and not row.by_cost
        if weighed >= (_MOST_PROBES if node.is_probed else _MOST_CANDIDATES) and not is_unordered:
            break
    if best != NONE:
        change(net, best, within(net.nodes[best], values[best] + best_step))
        if excess(row, values[at]) > 0:
            enqueue(net, at)


@called
def change(net: Network, at: int, value: float) -> None:
    """Change a searched variable. Its opener opens for it, and what it opens closes with it."""
    node, values = net.nodes[at], net.values
    put(net, at, value)
    if value > 0 and is_closed(net, at):
        put(net, node.opener, 1.0)
    elif value == 0 and node.opener != NONE:
        if _has_one_term(net.nodes[node.opener]):
            put(net, node.opener, 0.0)
    elif value == 0:
        net.state[0].work += node.last_term - node.first_term
        for term in net.terms[node.first_term : node.last_term]:
            if values[term.node] != 0:
                put(net, term.node, 0.0)


@inlined
def is_closed(net: Network, at: int) -> bool:
    return net.values[net.nodes[at].opener] == 0  # the last value, that of NONE, is 1


@inlined
def _has_one_term(node: Any) -> bool:
    return node.last_term == node.first_term + 1


@inlined
def _term_at(net: Network, node: Any, position: int) -> Any:
    """Positions go round, so that a scan can start anywhere."""
    at = node.first_term + position
    return net.terms[at if at < node.last_term else at - node.last_term + node.first_term]


@inlined
def _step_towards(net: Network, at: int, wanted: float) -> float:
    """As much of a step as a variable may take. One that this move has changed takes none."""
    node, state, here = net.nodes[at], net.state[0], net.values[at]
    if node.kind != VARIABLE or node.direction != 0:
        return 0.0
    was_closed = is_closed(net, at) and net.nodes[node.opener].move == state.move
    may_refill = state.refilling == state.move and here == 0
    if (node.move == state.move or was_closed) and not may_refill:
        return 0.0
    if node.whole:
        wanted = np.ceil(wanted - 1e-9) if wanted > 0 else np.floor(wanted + 1e-9)
    return within(node, here + wanted) - here


@inlined
def estimate(net: Network, at: int, step: float, ignored: int) -> float:
    """About what a step would cost, in the objective and in all rows but the `ignored` one."""
    node, total = net.nodes[at], _linear_estimate(net, at, step, ignored)
    if is_closed(net, at) and _has_one_term(net.nodes[node.opener]):
        total += _linear_estimate(net, node.opener, 1.0, NONE)
    elif is_closed(net, at):
        total += net.state[0].firm_cost / 2  # so a site is opened only as a last resort
    return total + _probe(net, at, step) if node.is_probed else total


@inlined
def _linear_estimate(net: Network, at: int, step: float, ignored: int) -> float:
    node = net.nodes[at]
    total = node.cost * step
    for use in net.uses[node.first_use : node.last_use]:
        row, value = net.nodes[use.node], net.values[use.node]
        if row.kind != ROW:
            break
        net.state[0].work += 4
        if row.owner != NONE:
            total += _pushed_cost(net, row, value + use.weight * step)
        elif use.node != ignored:
            total += row.cost * (excess(row, value + use.weight * step) - excess(row, value))
    return total


@inlined
def _pushed_cost(net: Network, row: Any, value: float) -> float:
    """What a row's owner would add to the objective, to keep the row at this value."""
    owner, saving = net.nodes[row.owner], 0.0
    if not row.price:
        return 0.0
    if _has_one_term(owner):
        end = owner.high if owner.direction > 0 else owner.low
        saving = owner.cost * (net.values[row.owner] - end)
    return max(row.price * max(value - row.high, row.low - value), -saving)


@called
def _probe(net: Network, at: int, step: float) -> float:
    """What a step adds to the objective through the sums that it changes, such as a load."""
    node, objective, rise = net.nodes[at], net.state[0].objective, 0.0
    propagate(net)
    for sign in (1, -1):
        rise = net.values[objective]
        for use in net.uses[node.first_use : node.last_use]:
            if net.nodes[use.node].kind == SUM:
                net.nodes[use.node].pending += sign * use.weight * step
                enqueue(net, use.node)
        propagate(net)
    return rise - net.values[objective]
