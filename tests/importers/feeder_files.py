"""The bundled 33-bus feeder, written as MATPOWER and pandapower would have it."""

import json

import evplan

KV, MVA = 12.66, 10
TIES = [(8, 21), (18, 33)]
CONVERSION = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F, T, R, X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;  % it's in kV; [sic
mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (volts^2 / (mpc.baseMVA * 10^6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def _rows():
    case = evplan.load("ieee-33-bus")
    buses = case.buses[["bus", "load_kw", "load_kvar"]].to_numpy().tolist()
    branches = case.branches[["from_bus", "to_bus", "r_ohm", "x_ohm"]].to_numpy().tolist()
    return buses, [[*row, 1] for row in branches] + [[*tie, 2, 2, 0] for tie in TIES]


def matpower(*, in_ohms=False):
    """With `in_ohms`, the matrices hold ohms and kW, and need `CONVERSION` after them."""
    buses, branches = _rows()
    mw, pu = (1, 1) if in_ohms else (1e-3, MVA / KV**2)
    return "\n".join(
        [
            "function mpc = feeder",
            "mpc.version = '2';",
            f"mpc.baseMVA = {MVA};",
            "mpc.bus = [",
            *(
                f"{bus} {3 if bus == '1' else 1} {p * mw} {q * mw} 0 0 1 1 0 {KV} 1 1.1 0.9;"
                for bus, p, q in buses
            ),
            "];",
            "mpc.gen = [1 0 0 Inf -Inf 1 100 1 10 0];",
            "mpc.branch = [",
            *(f"{a}\t{b} {r * pu} {x * pu} 0 0 0 0 0 0 {on};" for a, b, r, x, on in branches),
            "];",
            "",
        ]
    )


def pandapower_tables():
    """Each table's rows by index. The ties are opened by switches."""
    buses, branches = _rows()
    return {
        "bus": {int(bus): {"vn_kv": KV, "in_service": True} for bus, _, _ in buses},
        "load": {
            at: {"bus": int(bus), "p_mw": p / 500, "q_mvar": q / 500, "scaling": 0.5}
            for at, (bus, p, q) in enumerate(buses)
        },
        "line": {
            at: {"from_bus": int(a), "to_bus": int(b), "length_km": 4, "parallel": 2}
            | {"r_ohm_per_km": r / 2, "x_ohm_per_km": x / 2}
            for at, (a, b, r, x, _) in enumerate(branches)
        },
        "switch": {
            at: {"bus": a, "element": at, "et": "l", "closed": bool(on)}
            for at, (a, _, _, _, on) in enumerate(branches)
        },
        "ext_grid": {0: {"bus": 1, "vm_pu": 1.0}},
    }


def pandapower(tables):
    def frame(rows):
        columns = list(dict.fromkeys(name for row in rows.values() for name in row))
        data = [[row.get(name) for name in columns] for row in rows.values()]
        split = {"columns": columns, "index": list(rows), "data": data}
        return {"_class": "DataFrame", "_object": json.dumps(split), "orient": "split"}

    net = {name: frame(rows) for name, rows in tables.items()} | {"f_hz": 50}
    return json.dumps({"_class": "pandapowerNet", "_object": net})
