"""A model from the text of an `.lp`, `.mps` or `.nl` file, as a Pyomo model.

The variables are `integer[name]` and `continuous[name]`, and the constraints are `row[name]`.
HiGHS reads the first two formats. The third is read here, as no solver gives its expressions back.
"""

import math
import operator
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import InequalityExpression, LinearExpression
from scipy import sparse

from evplan.algebra.functions import FUNCTIONS
from evplan.algebra.lp import new_highs
from evplan.core import InputError

SUFFIXES = (".lp", ".mps", ".nl")


def model_of_text(path: str, text: str, names: Sequence[str] = (), rows: Sequence[str] = ()) -> Any:
    """`path` gives the format, and is named in errors. An `.nl` file has its names apart."""
    if Path(path).suffix.lower() == ".nl":
        return _NlFile(path, text).model(names, rows)
    return _through_highs(path, text)


def _new_model(path: str, names: Sequence[str], bounds: Any, whole: Any) -> tuple[Any, list[Any]]:
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"{path}: two variables have the name {twice[0]}.")
    m = pyo.ConcreteModel(Path(path).stem)
    for kind, domain, wanted in (("integer", pyo.Integers, True), ("continuous", pyo.Reals, False)):
        if own := [name for name, each in zip(names, whole, strict=True) if each == wanted]:
            m.add_component(kind, pyo.Var(own, within=domain, doc=f"the file's {kind} variables"))
    variables = [(m.integer if w else m.continuous)[n] for n, w in zip(names, whole, strict=True)]
    for var, (low, high) in zip(variables, bounds, strict=True):
        var.bounds = float(low), float(high)
    m.row = pyo.Constraint(pyo.Any, doc="the file's rows")
    return m, variables


def _add_row(m: Any, name: str, low: float, body: Any, high: float) -> None:
    if math.isfinite(low) or math.isfinite(high):
        name = name if name not in m.row else f"{name}#{len(m.row)}"
        m.row[name] = (low if low > -math.inf else None, body, high if high < math.inf else None)


def _linear(weights: Any, variables: Any, constant: float = 0.0) -> Any:
    coefficients = [float(each) for each in weights]
    return LinearExpression(
        constant=constant, linear_coefs=coefficients, linear_vars=list(variables)
    )


def _through_highs(path: str, text: str) -> Any:
    suffix, said = Path(path).suffix.lower(), list[str]()
    last = "END" if suffix == ".lp" else "ENDATA"
    if not re.search(rf"(?im)^\s*{last}\s*$", text):
        raise InputError(f"{path}: has no line {last}, so it seems to be cut short.")
    highs = new_highs(output_flag=True, log_to_console=False, small_matrix_value=1e-12)
    highs.cbLogging += lambda event: said.append(" ".join(event.message.split()))
    with tempfile.TemporaryDirectory() as scratch:
        (copy := Path(scratch, f"model{suffix}")).write_text(text, encoding="utf-8")
        status = highs.readModel(str(copy))
    faults = [each.replace(str(copy), path) for each in said if each.startswith(("ERROR", "WARN"))]
    # HiGHS only warns where it leaves out a part of the file.
    if status == highspy.HighsStatus.kError or any("ignor" in each.lower() for each in faults):
        raise InputError(
            f"{path}: HiGHS cannot read all of it. {' '.join(faults[:2])} It takes linear rows "
            "and a quadratic objective. Give other nonlinear rows in an .nl or a .py file, and "
            "special ordered sets in a .py file."
        )
    model = highs.getModel()
    lp, kinds = model.lp_, highspy.HighsVarType
    if not lp.num_col_:
        raise InputError(f"{path}: has no variables. Is it an {suffix[1:].upper()} file?")
    types = list(lp.integrality_) or [kinds.kContinuous] * lp.num_col_
    names = list(lp.col_names_) or [f"x{k}" for k in range(lp.num_col_)]
    if odd := [
        n for n, t in zip(names, types, strict=True) if t not in (kinds.kContinuous, kinds.kInteger)
    ]:
        raise InputError(f"{path}: {odd[0]} is semi-continuous. Write that with a binary.")
    bounds = zip(lp.col_lower_, lp.col_upper_, strict=True)
    m, variables = _new_model(path, names, bounds, [each == kinds.kInteger for each in types])
    by_column = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = sparse.csc_array(by_column, (lp.num_row_, lp.num_col_)).tocsr()
    row_names = list(lp.row_names_) or [""] * lp.num_row_
    for k, (name, low, high) in enumerate(
        zip(row_names, lp.row_lower_, lp.row_upper_, strict=True)
    ):
        own = slice(*matrix.indptr[k : k + 2])
        body = _linear(matrix.data[own], (variables[j] for j in matrix.indices[own]))
        _add_row(m, name or f"r{k}", low, body, high)
    cost, squares = _linear(lp.col_cost_, variables, lp.offset_), model.hessian_
    if squares.dim_:  # the lower triangle of Q, for the term x'Qx / 2
        lower = sparse.csc_array((squares.value_, squares.index_, squares.start_)).tocoo()
        entries = zip(lower.row.tolist(), lower.col.tolist(), lower.data.tolist(), strict=True)
        cost += sum(q / (1 + (i == j)) * variables[i] * variables[j] for i, j, q in entries if q)
    sense = pyo.maximize if lp.sense_ == highspy.ObjSense.kMaximize else pyo.minimize
    m.objective = pyo.Objective(expr=cost, sense=sense)
    return m


# --------------------------------------------------------------------------------------------------
# AMPL's .nl format, as D. M. Gay describes it in "Writing .nl Files" (Sandia, 2005).


def _less(strict: bool) -> Callable[[Any, Any], Any]:
    return lambda a, b: InequalityExpression((a, b), strict)


_UNARY = {
    13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10",
    43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin",
    52: "acosh", 53: "acos",
}  # fmt: skip
# By code: the number of arguments, which is 0 if the next line gives it, and the function.
_OPERATORS: dict[int, tuple[int, Callable[..., Any]]] = {
    0: (2, operator.add),
    1: (2, operator.sub),
    2: (2, operator.mul),
    3: (2, operator.truediv),
    5: (2, operator.pow),
    15: (1, abs),
    16: (1, operator.neg),
    21: (2, lambda a, b: pyo.Expr_if(a, pyo.Expr_if(b, 1, 0), 0)),
    22: (2, _less(True)),
    23: (2, _less(False)),
    24: (2, operator.eq),
    28: (2, lambda a, b: _less(False)(b, a)),
    29: (2, lambda a, b: _less(True)(b, a)),
    35: (3, pyo.Expr_if),
    54: (0, lambda *terms: sum(terms)),
    **{code: (1, getattr(pyo, name)) for code, name in _UNARY.items() if name in FUNCTIONS},
}


class _NlFile:
    def __init__(self, path: str, text: str) -> None:
        self._path, self._number = path, 0
        if not text.startswith("g"):
            kind = "a binary .nl file" if text.startswith("b") else "not an .nl file"
            raise InputError(f"{path}: is {kind}. Write one as text, with `write gNAME;` in AMPL.")
        self._is_whole = text.endswith("\n")
        self._lines: Iterator[str] = iter(text.splitlines())
        self._leaves: list[Any] = []

    def _fault(self, text: str) -> InputError:
        return InputError(f"{self._path}, line {self._number}: {text}")

    def _words(self, *, may_end: bool = False) -> list[str]:
        for line in self._lines:
            self._number += 1
            if words := line.partition("#")[0].split():
                return words
        if may_end:
            return []
        raise self._fault("the file ends too soon. It seems to be cut short.")

    def model(self, names: Sequence[str], rows: Sequence[str]) -> Any:
        try:
            return self._model(names, rows)
        except InputError:
            raise
        except (ValueError, LookupError, ArithmeticError, TypeError) as error:
            raise self._fault(f"is not as the .nl format has it ({error}).") from None

    def _model(self, names: Sequence[str], row_names: Sequence[str]) -> Any:
        self._words()
        header = [[*map(int, self._words()), 0, 0, 0] for _ in range(9)]
        (count, height, goals, _, _, logical, *_), nonzeros = header[0], header[6]
        for present, what in ((logical, "logical"), (header[1][2], "complementarity")):
            if present:
                raise InputError(f"{self._path}: has {what} constraints, which are not supported.")
        if goals != 1:
            raise InputError(f"{self._path}: the model needs one objective, and has {goals}.")
        if max(count, height) > operator.length_hint(self._lines):
            raise self._fault("the file is too short for its sizes. It seems to be cut short.")
        if names and (len(names), len(row_names)) != (count, height + 1 if row_names else 0):
            raise InputError(
                f"{self._path}: the .col and .row files beside it are of another model."
            )
        names = names or [f"x{k}" for k in range(count)]
        free = [(-math.inf, math.inf)] * count
        m, variables = _new_model(self._path, names, free, _integers(count, header))
        self._leaves = [*variables, *[None] * sum(header[8])]
        bodies: dict[str, list[Any]] = {"C": [0] * height, "O": [0]}
        limits, sense, entries, seen = [], pyo.minimize, Counter[str](), set[str]()
        while words := self._words(may_end=True):
            kind, numbers = words[0][0], [words[0][1:], *words[1:]]
            seen.add(kind)
            if kind in "CO":
                bodies[kind][int(numbers[0])] += self._expression()
                sense = pyo.maximize if kind == "O" and int(numbers[1]) else sense
            elif kind in "JG":
                entries[kind] += int(numbers[1])
                bodies["C" if kind == "J" else "O"][int(numbers[0])] += self._sum(int(numbers[1]))
            elif kind == "V":
                self._leaves[int(numbers[0])] = self._sum(int(numbers[1])) + self._expression()
            elif kind == "r":
                limits = [self._limits() for _ in range(height)]
            elif kind == "b":
                for var in variables:
                    var.bounds = self._limits()
            elif kind in "xdk":  # starting values, and a count that is only a help
                for _ in range(int(numbers[0])):
                    self._words()
            else:
                parts = {"S": f"the suffix {words[-1]}", "F": "an imported function"}
                part = parts.get(kind, f"a segment {kind}")
                raise self._fault(f"has {part}, which is not supported.")
        is_short = [entries["J"], entries["G"]] != nonzeros[:2] or len(limits) != height
        if is_short or not {"b", "O"} <= seen or not self._is_whole:
            raise self._fault("the file ends too soon. It seems to be cut short.")
        for k, (body, (low, high)) in enumerate(zip(bodies["C"], limits, strict=True)):
            _add_row(m, row_names[k] if row_names else f"r{k}", low, body + _linear([], []), high)
        m.objective = pyo.Objective(expr=bodies["O"][0], sense=sense)
        return m

    def _sum(self, count: int) -> Any:
        pairs = [(self._leaves[int(j)], float(w)) for j, w in (self._words() for _ in range(count))]
        return _linear((w for _, w in pairs if w), (var for var, w in pairs if w))

    def _limits(self) -> tuple[float, float]:
        kind, *numbers = self._words()
        given = [float(each) for each in numbers]
        sides = {"1": [-math.inf, *given], "2": [*given, math.inf], "3": [-math.inf, math.inf]}
        low, high = (sides | {"0": given, "4": given * 2})[kind]
        return low, high

    def _expression(self) -> Any:
        """An expression in prefix form. An explicit stack takes any depth."""
        waiting: list[tuple[int, Callable[..., Any], list[Any]]] = []
        while True:
            word = self._words()[0]
            if word[0] == "o":
                if int(word[1:]) not in _OPERATORS:
                    raise self._fault(f"has the operator {word}, which is not supported.")
                count, function = _OPERATORS[int(word[1:])]
                waiting.append((count or int(self._words()[0]), function, []))
                continue
            if word[0] not in "nv":
                raise self._fault(f"has '{word}' where an expression should be.")
            value = float(word[1:]) if word[0] == "n" else self._leaves[int(word[1:])]
            while waiting and len(waiting[-1][2]) + 1 == waiting[-1][0]:
                _, function, args = waiting.pop()
                value = function(*args, value)
            if not waiting:
                return value
            waiting[-1][2].append(value)


def _integers(count: int, header: list[list[int]]) -> Any:
    """Variables come in groups, by where they are nonlinear. Each ends with its integers."""
    (in_rows, in_goals, in_both, *_), (binary, whole, of_both, of_rows, of_goals, *_) = (
        header[3],
        header[5],
    )
    found = np.zeros(count, dtype=bool)
    ends = in_both, in_rows, max(in_rows, in_goals), count
    for end, last in zip(ends, (of_both, of_rows, of_goals, binary + whole), strict=True):
        found[end - last : end] = True
    return found.tolist()
