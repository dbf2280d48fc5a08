"""A MATPOWER case as a grid. Its power is in MW, and its impedances are per unit on `baseMVA`."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from evplan.core import Floats, InputError
from evplan.importers.feeders.grid import Bus, Grid, Link

# --------------------------------------------------------------------------------------------------
# The values that a MATPOWER case file assigns, found without running it.
#
# Many cases list ohms and kW, and convert them in a few lines at their foot. So this reads
# assignments of arithmetic as well as of matrices, and refuses any other statement.


# What MATPOWER's idx_bus, idx_brch and idx_gen return, in their order, and their usual names.
_INDEXES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P "
        "LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 "
        "PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_PRECEDENCE = (("+", "-"), ("*", "/", ".*", "./"), ("^", ".^"))
_MOST_TOKENS = 200  # of one expression, which also bounds how deep it nests
_MOST_CELLS = 5_000_000

_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\[[^\[\]]*\]|\.[*/^]|\S", re.ASCII)
_SIGNED_NUMBER = re.compile(rf"[+-]?{_NUMBER}", re.ASCII)
_PIECE = re.compile(
    r"""(?<![\w\])'])'[^'\n]*'|"[^"\n]*"|[%#].*|\.\.\..*\n?|[^'"%#.\[\](){};,\n]+|[\s\S]"""
)


class _NotRead(Exception):
    """Why a statement is not understood."""


class Workspace:
    """A file's variables by their full names, such as `mpc.bus`. Each is a 2-D array."""

    def __init__(self, text: str, source: str) -> None:
        self.values: dict[str, Floats] = {}
        self.changed: set[str] = set()
        """The matrices that were worked on after they were listed."""
        self.struct = "mpc"
        for count, (line, statement) in enumerate(_statements(text, source)):
            if header := re.match(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?", statement):
                if count:
                    break
                self.struct = header[1] or self.struct
            elif statement in ("return", "end", "endfunction"):
                break
            else:
                try:
                    with np.errstate(all="ignore"):  # a value that is used is checked then
                        self._assign(statement)
                except (_NotRead, RecursionError) as why:
                    raise InputError(
                        f"{source}, line {line}: `{' '.join(statement[:60].split())}` is not read: "
                        f"{why}. The file is never run. If it is a MATPOWER case that needs to "
                        "be, save its values there with savecase('plain.m', loadcase(...))."
                    ) from None

    def _assign(self, statement: str) -> None:
        target, equals, value = (part.strip() for part in statement.partition("="))
        if statement == "define_constants":
            for names, columns in _INDEXES.values():
                self._define(names.split(), columns)
        elif re.fullmatch(r"clc|clear( all)?|close all", statement) and not self.values:
            pass
        elif not equals:
            raise _NotRead("it is not an assignment")
        elif target.startswith("[") and value.removesuffix("()") in _INDEXES:
            self._define(re.findall(r"\w+|~", target), _INDEXES[value.removesuffix("()")][1])
        elif not re.fullmatch(_NAME, target):
            self._assign_part(target, self.value_of(value))
        elif value.startswith(("'", '"', "{")) or value in ("struct", "struct()"):
            self.values.pop(target, None)  # a version, or the buses' names
        else:
            self.values[target] = self.value_of(value).copy()
            if sum(each.size for each in self.values.values()) > _MOST_CELLS:
                raise _NotRead(f"the case is past the limit of {_MOST_CELLS:,} numbers")

    def _define(self, names: list[str], columns: list[int]) -> None:
        self.values |= {n: np.full((1, 1), float(c)) for n, c in zip(names, columns, strict=False)}

    def _assign_part(self, target: str, value: Floats) -> None:
        expression = _Expression(target, self)
        if (name := expression.take()) not in self.values or expression.take() != "(":
            raise _NotRead("only a variable, or rows and columns of a matrix, can be assigned")
        part, matrix = expression.part_of(self.values[name]), self.values[name]
        if expression.take() or value.shape not in ((1, 1), matrix[part].shape):
            raise _NotRead("its two sides differ in size")
        matrix[part] = value
        self.changed.add(name)

    def value_of(self, text: str) -> Floats:
        expression = _Expression(text, self)
        value = expression.read()
        if rest := expression.take():
            raise _NotRead(f"'{rest:.20}' is not expected")
        return value

    def matrix(self, text: str) -> Floats:
        """What is between the brackets of a literal."""
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text)]
        rows = [row for row in rows if row]
        for number, row in enumerate(rows, start=1):
            if len(row) != len(rows[0]):
                raise _NotRead(f"row {number} has {len(row)} values, but row 1 has {len(rows[0])}")
        return np.array([[self._number(cell) for cell in row] for row in rows] or [[]], float)

    def _number(self, cell: str) -> float:
        if _SIGNED_NUMBER.fullmatch(cell):
            return float(cell)
        if (value := self.value_of(cell)).size != 1:
            raise _NotRead(f"'{cell:.20}' is not one number")
        return value.item()


class _Expression:
    """Recursive descent over numbers, matrices, their parts, arithmetic and a few functions."""

    def __init__(self, text: str, workspace: Workspace) -> None:
        self.workspace = workspace
        self.tokens: list[str] = _TOKEN.findall(text)[::-1]
        if len(self.tokens) > _MOST_TOKENS:
            raise _NotRead("it is too long")

    def take(self) -> str:
        return self.tokens.pop() if self.tokens else ""

    def _next_is(self, *tokens: str) -> bool:
        return bool(self.tokens) and self.tokens[-1] in tokens

    def _expect(self, token: str) -> None:
        if self.take() != token:
            raise _NotRead(f"'{token}' is missing")

    def read(self, level: int = 0) -> Floats:
        if level == len(_PRECEDENCE):
            return self._operand()
        if level == 2 and self._next_is("+", "-"):  # -2^2 is -4
            return self.read(level) if self.take() == "+" else -self.read(level)
        value = self.read(level + 1)
        while self._next_is(*_PRECEDENCE[level]):
            value = _applied(self.take(), value, self.read(level + 1))
        return value

    def _operand(self) -> Floats:
        token, known = self.take(), self.workspace.values
        if token in ("+", "-"):  # as in 10^-3
            return self._operand() * (1 if token == "+" else -1)
        if token == "(" or (token in _FUNCTIONS and token not in known and self.take() == "("):
            value = self.read()
            self._expect(")")
            return _FUNCTIONS.get(token, np.asarray)(value)
        if token in known:
            if self._next_is("(") and self.take():
                return known[token][self.part_of(known[token])]
            return known[token]
        if token.startswith("[") and token.endswith("]"):
            return self.workspace.matrix(token[1:-1])
        if _SIGNED_NUMBER.fullmatch(token) or token in ("Inf", "inf", "NaN", "nan", "pi"):
            return np.full((1, 1), np.pi if token == "pi" else float(token))
        raise _NotRead(f"'{token:.20}' is not a number or a known name" if token else "it is cut")

    def part_of(self, matrix: Floats) -> Any:
        """The numpy index for `rows, columns)`."""
        rows = self._positions(matrix.shape[0])
        self._expect(",")
        columns = self._positions(matrix.shape[1])
        self._expect(")")
        if len(rows) * len(columns) > matrix.size:
            raise _NotRead("it repeats rows or columns")
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> Any:
        if self._next_is(":") and self.take():
            return np.arange(size)
        ends = [self._position(size)]
        if self._next_is(":") and self.take():
            ends.append(self._position(size))
        if len(ends) == 2 and any(end.size != 1 for end in ends):
            raise _NotRead("a range needs two numbers")
        return np.arange(ends[0].item(), ends[1].item() + 1) if len(ends) == 2 else ends[0]

    def _position(self, size: int) -> Any:
        value = np.array([size]) if self._next_is("end") and self.take() else self.read().ravel()
        if not ((value >= 1) & (value <= size) & (value % 1 == 0)).all():
            raise _NotRead("it names a row or a column that the matrix lacks")
        return value.astype(int) - 1


def _applied(operator: str, left: Floats, right: Floats) -> Floats:
    by_element = {
        "*": 1 in (left.size, right.size),
        "/": right.size == 1,
        "^": left.size == right.size == 1,
    }
    if not by_element.get(operator, 1 in (left.size, right.size) or left.shape == right.shape):
        raise _NotRead(f"'{operator}' is not taken between matrices of these sizes")
    return _OPERATORS[operator[-1]](left, right)


def _statements(text: str, source: str) -> Iterator[tuple[int, str]]:
    """Each statement with the line it starts on, less comments and continuation marks."""
    pieces: list[str] = []
    depth, line, start = 0, 1, 1
    for found in _PIECE.finditer(_without_block_comments(text) + "\n"):
        piece = found[0]
        start = start if pieces else line
        line += piece.endswith("\n")
        depth += (piece in ("[", "(", "{")) - (piece in ("]", ")", "}"))
        if piece in (";", ",", "\n") and depth <= 0:
            if statement := "".join(pieces).strip():
                yield start, statement
            pieces, depth = [], 0
        elif not piece.startswith(("%", "#")):
            pieces.append(" " if piece.startswith("...") else piece)
    if "".join(pieces).strip():
        raise InputError(f"{source}, line {start}: a bracket is never closed. Is the file whole?")


def _without_block_comments(text: str) -> str:
    lines, depth = re.split(r"\r\n|\r|\n", text), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        lines[number] = "" if depth else line
        depth -= bool(depth) and line.strip() in ("%}", "#}")
    return "\n".join(lines)


# --------------------------------------------------------------------------------------------------
# From those values to a grid.


_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "dcline": "fbus tbus status",
    "baseMVA": "baseMVA",
}
_MAY_BE_INFINITE = {"area", "Va", "zone", "Qmax", "Qmin", "mBase", "rateA", "rateB", "rateC"}
_PV, _SLACK, _ISOLATED = 2, 3, 4

_Rows = list[dict[str, float]]


def read_matpower(text: str, grid: Grid) -> None:
    """Fill an empty grid from the text of a case file, of version 1 or 2."""
    case = Workspace(text, grid.source)
    buses, generators, branches, dc_lines, base = (_rows(case, n, grid.source) for n in _COLUMNS)
    if len(base) != 1 or base[0]["baseMVA"] < 1e-9:
        raise InputError(f"{grid.source}: baseMVA must be one number above 0.")
    types = _add_buses(grid, buses)
    _add_generators(grid, generators, types)
    for row in buses:
        if row["type"] == _SLACK and _id(row["bus_i"]) not in grid.slack_pu:
            grid.add_slack(_id(row["bus_i"]), row["Vm"])
    _add_branches(grid, branches, types, base[0]["baseMVA"])
    for number, row in enumerate(dc_lines, start=1):
        if row["status"] > 0:
            grid.cannot_hold("dcline", f"row {number} of dcline is a DC line")
    if not case.changed and (unit := re.search(r"%.*?\b(ohms?|kW)\b", text, re.IGNORECASE)):
        grid.warnings.append(
            f"A comment speaks of {unit[1]}, but no line converts anything, so loads were read in "
            "MW and impedances per unit, as MATPOWER would."
        )


def _rows(case: Workspace, name: str, source: str) -> _Rows:
    matrix = case.values.get(f"{case.struct}.{name}", case.values.get(name))
    if matrix is None or not matrix.size:
        if name in ("gen", "dcline"):
            return []
        raise InputError(
            f"{source}: has no {case.struct}.{name}. Give a MATPOWER case, or pandapower's JSON."
        )
    columns = _COLUMNS[name].split()
    if matrix.shape[1] < len(columns):
        raise InputError(
            f"{source}: {name} has {matrix.shape[1]} columns, but needs {', '.join(columns)}."
        )
    for row, at in np.argwhere(~(abs(matrix[:, : len(columns)]) <= 1e15)).tolist():
        if columns[at] not in _MAY_BE_INFINITE:
            raise InputError(
                f"{source}, row {row + 1} of {name}, column {columns[at]}: {matrix[row, at]} is "
                "not a number up to 1e15."
            )
    return [dict(zip(columns, row, strict=False)) for row in matrix.tolist()]


def _id(number: float) -> str:
    return f"{number:.15g}"


def _add_buses(grid: Grid, rows: _Rows) -> dict[str, float]:
    """Gives each bus's type, also of those that are isolated."""
    types: dict[str, float] = {}
    for number, row in enumerate(rows, start=1):
        bus, place = _id(row["bus_i"]), f"{grid.source}, row {number} of bus"
        if bus in types:
            raise InputError(f"{place}: bus {bus} is repeated. Give each its own number.")
        if row["type"] not in (1, _PV, _SLACK, _ISOLATED):
            raise InputError(f"{place}, column type: {row['type']:g} is not 1, 2, 3 or 4.")
        types[bus] = row["type"]
        if row["type"] == _ISOLATED:
            grid.left_out["buses out of service"] += 1
            continue
        grid.buses[bus] = Bus(row["baseKV"], row["Vmin"] or None, row["Vmax"] or None)
        grid.draw("loads", bus, complex(row["Pd"], row["Qd"]))
        grid.draw("shunts", bus, complex(row["Gs"], -row["Bs"]))
    return types


def _known(grid: Grid, number: float, types: dict[str, float], place: str) -> str:
    if (bus := _id(number)) not in types:
        raise InputError(f"{grid.source}, {place}: there is no bus {bus}.")
    return bus


def _add_generators(grid: Grid, rows: _Rows, types: dict[str, float]) -> None:
    for number, row in enumerate(rows, start=1):
        bus = _known(grid, row["bus"], types, f"row {number} of gen")
        if row["status"] <= 0 or types[bus] == _ISOLATED:
            grid.left_out["generators out of service"] += 1
        elif types[bus] == _SLACK:
            grid.add_slack(bus, row["Vg"])
        elif types[bus] == _PV:
            grid.cannot_hold("generators", f"the generator at bus {bus} controls its voltage")
        else:
            grid.draw("generators", bus, -complex(row["Pg"], row["Qg"]))


def _add_branches(grid: Grid, rows: _Rows, types: dict[str, float], base_mva: float) -> None:
    for number, row in enumerate(rows, start=1):
        name = f"row {number} of branch"
        start, end = (_known(grid, row[side], types, name) for side in ("fbus", "tbus"))
        if row["status"] not in (0, 1):
            raise InputError(f"{grid.source}, {name}: the status {row['status']:g} is not 0 or 1.")
        if not row["status"] or _ISOLATED in (types[start], types[end]):
            grid.left_out["branches open or out of service"] += 1
            continue
        impedance = complex(row["r"], row["x"]) / base_mva
        max_kva = 1000 * row["rateA"] if 0 < row["rateA"] < 1e9 else None
        ratio = row["ratio"] or 1
        grid.links.append(Link(name, start, end, impedance, max_kva, ratio, row["angle"]))
        for bus in (start, end):
            grid.draw("shunts", bus, -0.5j * row["b"] * base_mva)
