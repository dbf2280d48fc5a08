"""A program as the flat arrays that the compiled moves walk.

Every variable, sum, operation and row is a *node*, and so is the objective. A node knows its
*terms*, from which it is computed, and its *uses*, to which a change must be passed on.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evplan.algebra.functions import FUNCTIONS
from evplan.algebra.graph import Operation, Sum
from evplan.algebra.patterns import Patterns
from evplan.algebra.polish import TOLERANCE
from evplan.core import Floats, Ints, allowance

VARIABLE, ROW, SUM, OPERATION = range(4)
OPERATIONS = ("times", "divide", "power", "raise", "if", "call", *FUNCTIONS)
CHOICES, OPENERS, INTEGERS, CONTINUOUS, BROKEN = range(5)  # what a move can start from
NONE = -1

NODE = np.dtype(
    [
        ("kind", "i1"),
        ("operation", "i1"),  # its place in OPERATIONS
        ("whole", "?"),  # a variable is an integer, or a row has only such
        ("is_choice", "?"),  # a row counts binaries
        ("firm", "?"),  # a row is always repaired, and dear to break
        ("binary", "?"),  # a row has only binaries
        ("by_cost", "?"),  # a row picks one, and lists the cheapest first
        ("direction", "i1"),  # in which a computed variable is pushed, or 0 if it is searched
        ("curved", "?"),  # a computed variable stands in a nonlinear term of its rows
        ("is_probed", "?"),  # an option stands in a few sums, which are quick to try
        ("is_opener", "?"),
        ("queued", "?"),
        ("next", "i4"),  # in its queue
        ("owner", "i8"),  # the variable that a row computes
        ("opener", "i8"),
        ("choice", "i8"),  # the row that picks one of this binary and its rivals
        ("place", "i8"),  # another row or sum in which that option stands, such as a capacity
        ("taken", "i8"),  # the option that a choice had when it was last asked
        ("first_product", "i4"),  # of the uses that are its products in the objective, which
        ("first_use", "i4"),  # come before its other uses
        ("last_use", "i4"),
        ("first_term", "i4"),  # a computed variable's terms are its rows, and an opener's
        ("last_term", "i4"),  # are what it opens
        ("move", "i8"),  # the last that changed it
        ("before", "f8"),  # its value before that move
        ("pending", "f8"),  # a change that a sum has yet to pass on
        ("low", "f8"),
        ("high", "f8"),
        ("slack", "f8"),  # by how much a row may pass its limits
        ("constant", "f8"),  # of a sum, or the exponent of a power
        ("cost", "f8"),  # of one unit of a variable, or of a row's violation
        ("price", "f8"),  # of one unit of a row, where it pushes its owner
        ("per_unit", "f8"),  # of a row: 1 over a typical coefficient
        ("first_cost", "f8"),  # of a row's violation
    ],
    align=True,
)
USE = np.dtype([("node", "i4"), ("factor", "i4"), ("weight", "f8")], align=True)
"""A product need not hear of a change while its other `factor` is 0."""
TERM = np.dtype([("node", "i8"), ("weight", "f8"), ("opener", "i4"), ("place", "i4")], align=True)
"""With copies of two of the node's fields, so that a scan of the terms need not fetch it."""
STATE = np.dtype(
    [
        ("move", "i8"),
        ("work", "i8"),  # in steps along an edge, so that it is the same in every run
        ("refilling", "i8"),  # the last move in which what was emptied may be filled again
        ("changed", "i8"),  # how many nodes this move has changed
        ("broken", "i8"),  # how many rows are broken, and operations without a value
        ("head", "i8", 3),  # of the queues of variables, of rows, and of sums and operations
        ("tail", "i4", 3),
        ("first_start", "i4", 5),  # in `starts`, for each kind of move
        ("last_start", "i4", 5),
        ("first_partial", "i8"),  # where the operations follow that may lack a value
        ("spent", "f8", 5),  # the work of each kind of move
        ("objective", "i8"),  # its node. The rows come before it, and the graph before them
        ("first_row", "i8"),
        ("level", "f8"),  # of the rows' least costs, against their first
        ("enough", "i8"),  # the row that asks for enough capacity in all, if there is one
        ("gain", "f8"),  # what reassigning tends to win, once sites have changed
        ("callback", "i8"),  # the address of a C function that gives a `call` node's value
        ("stop", "?"),  # for that function, or another thread, to end a run
        ("defers_computing", "?"),  # `settle` leaves the variables to a later `recompute`
        ("firm_cost", "f8"),  # of breaking a choice
    ],
    align=True,
)

_FEW_SUMS = 6
_FIRM = 1e3  # times the largest cost


class Network(NamedTuple):
    values: Floats
    """By node, and then a 1, which is thus the value of NONE as an opener or a factor."""
    nodes: Any
    uses: Any
    terms: Any
    starts: Ints
    """Lists of nodes, end to end: where each kind of move starts, and the partial functions."""
    changed: Ints
    state: Any


def rows_of_network(patterns: Patterns) -> Ints:
    """The program's rows, without those that the moves keep true by themselves."""
    return np.setdiff1d(np.arange(len(patterns.program.rows)), patterns.rows_kept_by_openers)


def network_of(patterns: Patterns) -> Network:
    """The arrays for a program."""
    program, enough = patterns.program, patterns.total_capacity()
    width, firm_cost = len(program.graph.nodes), _FIRM * patterns.largest_cost
    rows = rows_of_network(patterns)
    node_of = np.full(len(program.rows), NONE)
    node_of[rows] = width + np.arange(len(rows))
    implied = [] if enough is None else [sparse.csr_array(enough[0][None])]
    nodes = np.zeros(width + len(rows) + len(implied) + 1, NODE)
    for link in ("owner", "opener", "choice", "place", "taken"):
        nodes[link] = NONE

    inputs = _add_graph(nodes[:width], patterns, firm_cost)
    _add_rows(nodes[width:], patterns, rows)
    _add_choices(nodes, patterns, node_of, firm_cost)
    if enough is not None:
        row = nodes[-2]
        row["high"], row["whole"], row["firm"] = enough[1], True, True
        row["cost"] = row["first_cost"] = firm_cost / abs(enough[0]).max()
    edges = sparse.vstack([inputs, program.matrix[rows], *implied, program.sign * program.costs])
    edges = edges.tocoo()
    _add_places(nodes, edges)

    state = np.zeros(1, STATE)
    state["first_row"], state["objective"] = width, len(nodes) - 1
    state["enough"] = len(nodes) - 2 if implied else NONE
    state["head"], state["refilling"] = NONE, NONE
    state["level"], state["firm_cost"], state["gain"] = 1, firm_cost, patterns.largest_cost
    uses, terms = _uses(nodes, edges, patterns), _terms(nodes, edges, patterns, node_of)
    values, changed = np.append(np.zeros(len(nodes)), 1), np.zeros(len(nodes), np.int64)
    return Network(values, nodes, uses, terms, _starts(nodes, patterns, state), changed, state)


def _typical_cost(patterns: Patterns) -> float:
    costs = np.abs(patterns.costs[patterns.costs != 0])
    return float(np.median(costs)) if len(costs) else 1.0


def _add_graph(nodes: Any, patterns: Patterns, firm_cost: float) -> Any:
    """Fill in the graph's nodes. Returns [node, input]: a sum's weight, or 1 + a position."""
    program, graph = patterns.program, patterns.program.graph
    nodes["low"], nodes["high"], nodes["whole"] = patterns.low, patterns.high, patterns.is_whole
    nodes["cost"][program.columns] = patterns.costs[program.columns]
    nodes["opener"], nodes["is_opener"] = patterns.opener, patterns.is_opener
    inputs: list[Any] = []
    kinds, codes, constants = (np.zeros(len(nodes)) for _ in range(3))
    for column, node in enumerate(graph.nodes):
        if isinstance(node, Sum):
            kinds[column], constants[column] = SUM, node.constant
            inputs.append(list(node.weights.items()))
        elif isinstance(node, Operation):
            kinds[column], codes[column] = OPERATION, OPERATIONS.index(node.name)
            constants[column] = node.data if node.name == "power" else 0
            inputs.append([(arg, 1 + at) for at, arg in enumerate(node.args)])
        else:
            inputs.append(())
    nodes["kind"], nodes["operation"], nodes["constant"] = kinds, codes, constants
    # What stands only in a branch of an `if` need not have a value.
    needed = np.arange(len(nodes))
    if (codes == OPERATIONS.index("if")).any():
        tops = (c for each in (*program.rows, program.objective) for c in each.weights)
        needed = np.array(graph.below(tops, into_branches=False))
    needed = needed[kinds[needed] == OPERATION]
    nodes["cost"][needed] = firm_cost
    starts = np.cumsum([0, *map(len, inputs)])
    columns, weights = np.array([pair for each in inputs for pair in each]).reshape(-1, 2).T
    return sparse.csr_array((weights, columns.astype(int), starts), (len(nodes), len(nodes)))


def _add_rows(nodes: Any, patterns: Patterns, rows: Ints) -> None:
    """Fill in the rows, and last the objective, which is a row without limits."""
    program = patterns.program
    nodes["kind"], nodes["low"], nodes["high"] = ROW, -np.inf, np.inf
    nodes["constant"][-1] = program.sign * program.objective.constant
    own, sizes = nodes[: len(rows)], abs(program.matrix[rows])
    own["low"], own["high"] = program.low[rows], program.high[rows]
    own["whole"] = sizes @ ~(program.is_discrete | patterns.is_whole) == 0
    own["binary"] = sizes @ ~patterns.is_binary == 0
    limits = np.nan_to_num([own["low"], own["high"]], posinf=0, neginf=0)
    forgiven = allowance(abs(limits).min(axis=0), program.finest_steps[rows])
    own["slack"] = np.where(own["whole"], forgiven, forgiven + TOLERANCE / 10)
    logs = sizes.copy()
    logs.data = np.log(np.where(logs.data > 0, logs.data, 1))
    typical = np.exp(logs.sum(axis=1) / np.maximum(np.diff(sizes.indptr), 1))
    own["per_unit"] = 1 / typical
    own["cost"] = _typical_cost(patterns) / typical
    own["first_cost"] = own["cost"]


def _add_choices(nodes: Any, patterns: Patterns, node_of: Ints, firm_cost: float) -> None:
    for row, columns, picks, optional in reversed(patterns.choices):
        node = nodes[node_of[row]]
        node["is_choice"] = node["firm"] = True
        node["cost"] = node["first_cost"] = firm_cost * patterns.program.per_unit[row]
        if picks == 1 and not optional:
            node["by_cost"] = np.ptp(patterns.costs[columns]) > 0
            nodes["choice"][columns] = node_of[row]


def _add_places(nodes: Any, edges: Any) -> None:
    """An option's place is the row or sum that it shares with the most options of other choices."""
    is_shared = (nodes["choice"][edges.col] != NONE) & (nodes["choice"][edges.col] != edges.row)
    is_shared &= (nodes["kind"][edges.row] != OPERATION) & (edges.row < len(nodes) - 1)
    users, options = edges.row[is_shared], edges.col[is_shared]
    # A row in which a choice has several options, such as a budget, tells none of them apart.
    _, which, counts = np.unique(
        users.astype(int) * len(nodes) + nodes["choice"][options],
        return_inverse=True,
        return_counts=True,
    )
    users, options = users[counts[which] == 1], options[counts[which] == 1]
    order = np.lexsort((users, np.bincount(users, minlength=1)[users]))
    nodes["place"][options[order]] = users[order]
    sums = np.bincount(edges.col, nodes["kind"][edges.row] == SUM, len(nodes))
    nodes["is_probed"] = (nodes["choice"] != NONE) & (sums > 0) & (sums <= _FEW_SUMS)


def _spans(nodes: Any, name: str, holders: Ints) -> None:
    ends = np.bincount(holders, minlength=len(nodes)).cumsum()
    nodes[f"first_{name}"], nodes[f"last_{name}"] = np.append(0, ends[:-1]), ends


def _uses(nodes: Any, edges: Any, patterns: Patterns) -> Any:
    """A product of variables that only the objective has is no node to update, but two uses."""
    is_product = (nodes["kind"] == OPERATION) & (nodes["operation"] == OPERATIONS.index("times"))
    both = np.bincount(edges.row, edges.col, len(nodes)).astype(np.int64)
    uses = np.zeros(edges.nnz, USE)
    uses["node"], uses["weight"] = edges.row, edges.data
    uses["factor"] = np.where(is_product[edges.row], both[edges.row] - edges.col, NONE)
    products, *factors = patterns.program.cost_products
    is_direct = np.isin(edges.row, products[(nodes["kind"][factors] == VARIABLE).all(axis=0)])
    uses["weight"][is_direct] = patterns.costs[edges.row[is_direct]]
    _spans(nodes, "use", edges.col)
    nodes["first_product"] = nodes["first_use"]
    nodes["first_use"] += np.bincount(edges.col[is_direct], minlength=len(nodes))
    return uses[np.lexsort((nodes["kind"][edges.row], ~is_direct, edges.col))]  # and then rows


def _terms(nodes: Any, edges: Any, patterns: Patterns, node_of: Ints) -> Any:
    """An operation's are in the order of its arguments, and any other node's by their costs."""
    program, owned = patterns.program, []
    for column, (direction, rows) in patterns.computed.items():
        kept = [row for row in rows if node_of[row] != NONE]
        nodes["direction"][column], nodes["owner"][node_of[kept]] = direction, column
        nodes["curved"][column] = patterns.is_curved(column)
        owned += [(column, node_of[r], program.rows[r].weights.get(column, 0.0)) for r in kept]
    owners, their_rows, their_weights = np.array(owned).reshape(-1, 3).T
    is_pushed = (their_weights != 0) & (nodes["low"] < nodes["high"])[their_rows.astype(int)]
    prices = nodes["cost"][owners[is_pushed].astype(int)] / their_weights[is_pushed]
    nodes["price"][their_rows[is_pushed].astype(int)] = abs(prices)
    opened = np.flatnonzero(patterns.opener != NONE)
    holders = np.concatenate([edges.row, owners, patterns.opener[opened]]).astype(np.int64)
    terms = np.zeros(len(holders), TERM)
    terms["node"] = np.concatenate([edges.col, their_rows, opened])
    terms["weight"] = np.concatenate([edges.data, their_weights, np.ones(len(opened))])
    terms["opener"], terms["place"] = (nodes[name][terms["node"]] for name in ("opener", "place"))
    is_argument = nodes["kind"][holders] == OPERATION
    order = np.where(is_argument, terms["weight"], nodes["cost"][terms["node"]])
    _spans(nodes, "term", holders)
    return terms[np.lexsort((order, holders))]


def _starts(nodes: Any, patterns: Patterns, state: Any) -> Ints:
    own = nodes[: len(patterns.is_free)]
    is_option = (own["choice"] != NONE) & ~patterns.is_opener
    is_other = patterns.is_free & (own["direction"] == 0) & ~is_option & ~patterns.is_opener
    variables = patterns.is_opener, is_other & own["whole"], is_other & ~own["whole"]
    kinds = [np.unique(own["choice"][is_option]), *map(np.flatnonzero, variables)]
    ends = np.cumsum([0, *map(len, kinds)])
    state["first_start"], state["last_start"] = ends, np.append(ends[1:], ends[-1])
    is_partial = (own["kind"] == OPERATION) & (own["operation"] != OPERATIONS.index("times"))
    state["first_partial"] = ends[-1] + len(nodes) - len(own)
    broken = np.zeros(len(nodes) - len(own))
    return np.concatenate([*kinds, broken, np.flatnonzero(is_partial)]).astype(np.int64)
