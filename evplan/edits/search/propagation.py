"""Compiled: passing a variable's change on through a Network, to just the nodes that it touches.

A move begins with `begin_move`, and ends with `keep_move` or `undo_move`.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from evplan.edits.search.network import NONE, OPERATION, OPERATIONS, ROW, SUM, VARIABLE, Network

# Nothing here allocates, and counting references to the arrays would take most of the time.
OPTIONS = {"_nrt": False, "fastmath": False, "error_model": "numpy"}
called = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
inlined = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **OPTIONS)

HUGE = 1e100
"""A larger value counts as none, as it would swamp the sums above it."""

_SECANT_STEPS = 30
_WORK_OF_A_CALL = 1000  # of a Python function


@inlined
def begin_move(net: Network) -> None:
    state = net.state[0]
    state.move, state.changed, state.work = state.move + 1, 0, state.work + 30


@inlined
def _touch(net: Network, at: int) -> None:
    """Remember a node's value, the first time that this move changes it."""
    node, state = net.nodes[at], net.state[0]
    if node.move != state.move:
        node.move, node.before = state.move, net.values[at]
        net.changed[state.changed] = at
        state.changed += 1


@inlined
def enqueue(net: Network, at: int) -> None:
    node, state = net.nodes[at], net.state[0]
    if not node.queued:
        queue = min(node.kind, SUM)
        node.queued, node.next = True, NONE
        if state.head[queue] == NONE:
            state.head[queue] = at
        else:
            net.nodes[state.tail[queue]].next = at
        state.tail[queue] = at


@inlined
def dequeue(net: Network, queue: int) -> int:
    state = net.state[0]
    at = state.head[queue]
    if at != NONE:
        state.head[queue], net.nodes[at].queued = net.nodes[at].next, False
    return at


@called
def clear_queues(net: Network) -> None:
    for queue in (VARIABLE, ROW):
        while net.state[0].head[queue] != NONE:
            dequeue(net, queue)


@inlined
def excess(node: Any, value: float) -> float:
    """How far a row is outside its limits. For an operation, 1 if it has no value."""
    if node.kind == OPERATION:
        return 1.0 if math.isnan(value) and node.cost > 0 else 0.0
    over = max(value - node.high, node.low - value)
    return over if over > node.slack and node.kind == ROW else 0.0


@inlined
def within(node: Any, value: float) -> float:
    return min(max(value, node.low), node.high)


@inlined
def _number(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@called
def put(net: Network, at: int, value: float) -> None:
    """Give a node a value. Its rows follow at once, and what is computed from it is queued."""
    values, node = net.values, net.nodes[at]
    step = _number(value) - _number(values[at])
    _touch(net, at)
    values[at], work = value, 4 + (node.last_use - node.first_use) // 2
    if node.first_product < node.first_use:
        slope, objective = 0.0, net.state[0].objective
        for use in net.uses[node.first_product : node.first_use]:
            slope += use.weight * values[use.factor]
        _touch(net, objective)
        values[objective] += slope * step
        work += (node.first_use - node.first_product) // 4
    for edge in range(node.first_use, node.last_use):
        use = net.uses[edge]
        if values[use.factor] == 0:
            continue
        user, work = net.nodes[use.node], work + 3
        if user.kind == ROW:
            _touch(net, use.node)
            values[use.node] += use.weight * step
            if user.owner != NONE and user.owner != at:
                enqueue(net, user.owner)
            if excess(user, values[use.node]) > excess(user, user.before):
                enqueue(net, use.node)
        else:
            user.pending += use.weight * step
            enqueue(net, use.node)
    net.state[0].work += work


@called
def propagate(net: Network) -> None:
    """Bring the sums and operations up to date."""
    while net.state[0].head[SUM] != NONE:
        at = dequeue(net, SUM)
        node = net.nodes[at]
        value = net.values[at] + node.pending if node.kind == SUM else _operation(net, at)
        node.pending = 0.0
        if value != net.values[at]:
            put(net, at, value)


@inlined
def rise_of_move(net: Network) -> float:
    """What the move adds to the objective and to the costs of the broken rows."""
    state, total = net.state[0], 0.0
    for at in net.changed[: state.changed]:
        node = net.nodes[at]
        if at == state.objective:
            total += net.values[at] - node.before
        else:
            total += node.cost * (excess(node, net.values[at]) - excess(node, node.before))
    state.work += 2 * state.changed
    return total


@inlined
def rise_in_cost(net: Network) -> float:
    at = net.state[0].objective
    return net.values[at] - net.nodes[at].before if net.nodes[at].move == net.state[0].move else 0.0


@inlined
def undo_move(net: Network) -> None:
    for at in net.changed[: net.state[0].changed]:
        net.values[at] = net.nodes[at].before


@inlined
def keep_move(net: Network) -> None:
    state = net.state[0]
    for at in net.changed[: state.changed]:
        node = net.nodes[at]
        state.broken += int(excess(node, net.values[at]) > 0) - int(excess(node, node.before) > 0)


# --------------------------------------------------------------------------------------------------
# Operations: the counterparts of the Evaluator's, for single numbers.
# A term such as `0 * x` is there to pass on a NaN.


# fmt: off
(
    _TIMES, _DIVIDE, _POWER, _RAISE, _IF, _CALL, _EXP, _LOG, _LOG10, _SQRT, _SIN, _COS, _TAN, _ASIN,
    _ACOS, _ATAN, _SINH, _COSH, _TANH, _ASINH, _ACOSH, _ATANH, _ABS, _FLOOR, _CEIL, _NONPOSITIVE,
) = range(len(OPERATIONS))


@called
def _function(operation: int, x: float, y: float) -> float:
    if operation == _DIVIDE: return x / y
    if operation == _POWER and y == 2: return x * x
    if operation in (_POWER, _RAISE): return np.power(x, y) + 0 * x + 0 * y
    if operation == _EXP: return np.exp(x)
    if operation == _LOG: return np.log(x)
    if operation == _SQRT: return np.sqrt(x)
    if operation == _ABS: return abs(x)
    if operation == _NONPOSITIVE: return (1.0 if x <= 0 else 0.0) + 0 * x
    if operation == _FLOOR: return np.floor(x)
    if operation == _CEIL: return np.ceil(x)
    if operation == _LOG10: return np.log10(x)
    if operation == _SIN: return np.sin(x)
    if operation == _COS: return np.cos(x)
    if operation == _TAN: return np.tan(x)
    if operation == _ASIN: return np.arcsin(x)
    if operation == _ACOS: return np.arccos(x)
    if operation == _ATAN: return np.arctan(x)
    if operation == _SINH: return np.sinh(x)
    if operation == _COSH: return np.cosh(x)
    if operation == _TANH: return np.tanh(x)
    if operation == _ASINH: return np.arcsinh(x)
    if operation == _ACOSH: return np.arccosh(x)
    if operation == _ATANH: return np.arctanh(x)
    return np.nan
# fmt: on


@intrinsic
def _call_back(_: Any, address: Any, node: Any) -> Any:
    """Call the C function at an address, which takes an integer and returns a float."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1]])

    return numba.float64(numba.int64, numba.int64), generate


@inlined
def _operation(net: Network, at: int) -> float:
    """An operation's value, or NaN. Beyond the ranges of valid plans, it goes on in a line.

    Otherwise a queue's `load / (1 - load)` would reward an overload with a negative cost.
    """
    node, values = net.nodes[at], net.values
    first, last = net.terms[node.first_term].node, net.terms[node.last_term - 1].node
    x, y = values[first], values[last]
    if node.operation == _TIMES:
        found = x * y
    elif node.operation == _CALL:
        net.state[0].work += _WORK_OF_A_CALL
        found = _call_back(net.state[0].callback, at)
    elif node.operation == _IF:
        found = (values[net.terms[node.first_term + 1].node] if x > 0 else y) + 0 * x
    else:
        held_x, held_y = within(net.nodes[first], x), within(net.nodes[last], y)
        if node.operation == _POWER:
            y = held_y = node.constant
        found = _function(node.operation, x, y)
        if (held_x != x or held_y != y) and not math.isnan(found):
            edge = _function(node.operation, held_x, held_y)
            inside_x, inside_y = held_x - (x - held_x) / 100, held_y - (y - held_y) / 100
            slope = edge - _function(node.operation, inside_x, inside_y)
            found = edge + 100 * _number(slope)
    return found if abs(found) < HUGE else np.nan


# --------------------------------------------------------------------------------------------------
# Variables that are computed.


@called
def _push(net: Network, at: int) -> None:
    """Move a variable in its direction, until one of its rows stops it."""
    node, here = net.nodes[at], net.values[at]
    sign = node.direction
    reach = node.high if sign > 0 else -node.low
    for term in net.terms[node.first_term : node.last_term]:
        row = net.nodes[term.node]
        limit = row.high if sign * term.weight > 0 else row.low
        reach = min(reach, sign * (here + (limit - net.values[term.node]) / term.weight))
    net.state[0].work += 2 * (node.last_term - node.first_term)
    value = within(node, sign * (np.floor(reach + 1e-9) if node.whole else reach))
    if abs(value - here) > 1e-13 * abs(here) and abs(value) < HUGE:
        put(net, at, value)


@called
def _push_curved(net: Network, at: int) -> None:
    """The same through nonlinear terms: from its best end, back off until each row holds."""
    node, values = net.nodes[at], net.values
    earlier, end = values[at], node.high if node.direction > 0 else node.low
    node.queued = True  # so that its own changes do not queue it again
    put(net, at, end)
    propagate(net)
    for term in net.terms[node.first_term : node.last_term]:
        row, tried, before = net.nodes[term.node], values[at], values[term.node]
        if excess(row, before) == 0:
            continue
        limit, least = within(row, before), tried
        guess = tried - node.direction * max(abs(earlier - tried), 1e-3)
        for _ in range(_SECANT_STEPS):
            put(net, at, within(node, guess))
            propagate(net)
            here, now = values[at], values[term.node]
            if abs(now - limit) <= row.slack / 4 or now == before or abs(here) > 1e9:
                break
            guess = here + (limit - now) * (here - tried) / (now - before)
            if (guess - least) * node.direction >= 0:
                guess = (here + least) / 2
            tried, before = here, now
    node.queued = False


@called
def settle(net: Network) -> None:
    """Bring everything that is computed up to date. A circle of definitions is cut short."""
    propagate(net)
    left = 0 if net.state[0].defers_computing else 4 * len(net.nodes)
    while net.state[0].head[VARIABLE] != NONE:
        at, left = dequeue(net, VARIABLE), left - 1
        if left < 0:
            continue
        if net.nodes[at].curved:
            _push_curved(net, at)
        else:
            _push(net, at)
            propagate(net)


@called
def recompute(net: Network) -> None:
    """Compute every node from the searched variables, which also clears their rounding errors."""
    values = net.values
    for at in range(len(net.nodes)):
        node, total = net.nodes[at], net.nodes[at].constant
        if node.kind == OPERATION:
            values[at] = _operation(net, at)
        elif node.kind != VARIABLE:
            for term in net.terms[node.first_term : node.last_term]:
                total += term.weight * _number(values[term.node])
            values[at] = total
        elif node.direction != 0:
            enqueue(net, at)
        elif values[node.opener] == 0:
            values[at] = 0.0
    begin_move(net)
    settle(net)
    clear_queues(net)
    net.state[0].work += 2 * len(net.terms) + 4 * len(net.nodes)
